"""Runs independent tasks in this process, on several cores or on a Dask cluster, with optional checkpoints.

A task carries its own seeds and is cut to the same size whoever runs it, so results don't depend on the workers.
"""

import os
import pickle
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from semgym import __version__
from semgym._internal.digest import digest
from semgym._internal.storage import PathLike, read_arrays, write_arrays
from semgym.errors import ClusterError, InputError

Arrays = dict[str, np.ndarray]
OnProgress = Callable[[float], None]  # takes the share of a task that is done
_Finished = Generator[tuple[int, Arrays], None, None]  # each task's number and result, in the order of finishing
_CHECKPOINT_FORMAT = 1
_MOST_JOBS = 1024
_CONNECTION_TIMEOUT = 15  # seconds


@dataclass(frozen=True)
class Workers:
    """Says whether work runs in this process, on several cores or on a Dask cluster, and whether it is checkpointed.

    Args:
        jobs: A number of processes, or -1 for one per core.
        scheduler: A Dask scheduler's address, in place of ``jobs``.
        checkpoint: A folder in which each finished task's result is saved. Repeating an interrupted call with the same
            folder resumes the work.
        progress: Whether to show a progress bar on a terminal.
    """

    jobs: int = 1
    scheduler: str | None = None
    checkpoint: PathLike | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, int) or not (self.jobs == -1 or 1 <= self.jobs <= _MOST_JOBS):
            raise InputError(f"jobs must be from 1 to {_MOST_JOBS}, or -1 for every core, not {self.jobs!r}.")
        if self.scheduler and self.jobs != 1:
            raise InputError("give either --jobs or --scheduler. A cluster has its own workers.")

    @property
    def at_once(self) -> int:
        """How many tasks are worth starting together."""
        if self.scheduler:
            return _MOST_JOBS
        return (os.cpu_count() or 1) if self.jobs == -1 else self.jobs

    def map(self, work: Callable[..., Arrays], tasks: Sequence[Any], label: str, reports: bool = False) -> list[Arrays]:
        """Call ``work`` on each of ``tasks``, and return the results in order. ``label`` is the progress bar's title.

        If ``reports`` is True and a task runs in this process, ``work`` gets an ``OnProgress`` callback as a second
        argument, with which it can report the fraction of the task that is done.
        """
        checkpoints = self._checkpoint_files(work, tasks)
        results = {number: read_arrays(file) for number, file in checkpoints.items() if file.exists()}
        todo = {number: task for number, task in enumerate(tasks) if number not in results}

        with progress_bar(label, len(tasks), shown=self.progress and bool(todo)) as show_done:

            def on_progress(share: float) -> None:
                show_done(len(results) + share)

            show_done(len(results))
            with closing(self._run(work, todo, on_progress if reports else None)) as finished:
                for number, result in finished:
                    if number in checkpoints:
                        write_arrays(checkpoints[number], result)
                    results[number] = result
                    show_done(len(results))

        return [results[number] for number in range(len(tasks))]

    def _run(self, work: Callable[..., Arrays], todo: dict[int, Any], on_progress: OnProgress | None) -> _Finished:
        if self.scheduler and todo:
            return _on_cluster(work, todo, self.scheduler)
        if self.jobs != 1 and len(todo) > 1:
            return _on_cores(work, todo, self.jobs)
        return _in_this_process(work, todo, on_progress)

    def _checkpoint_files(self, work: Callable[..., Arrays], tasks: Sequence[Any]) -> dict[int, Path]:
        """Each task's file, by the task's number. A file is named after a digest of all that its result depends on."""
        if self.checkpoint is None:
            return {}
        try:
            Path(self.checkpoint).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.checkpoint}: can't be a checkpoint folder: {error.strerror}.") from None

        known: dict[int, tuple[object, bytes]] = {}  # so that what the tasks share is digested only once
        keys = [digest((__version__, work.__module__, work.__name__, task), known=known) for task in tasks]
        return {number: Path(self.checkpoint, f"v{_CHECKPOINT_FORMAT}-{key}.npz") for number, key in enumerate(keys)}


def _in_this_process(work: Callable[..., Arrays], todo: dict[int, Any], on_progress: OnProgress | None) -> _Finished:
    for number, task in todo.items():
        result = work(task) if on_progress is None else work(task, on_progress)
        yield number, result


def _run_numbered(work: Callable[..., Arrays], number: int, task: Any) -> tuple[int, Arrays]:
    return number, work(task)


def _on_cores(work: Callable[..., Arrays], todo: dict[int, Any], jobs: int) -> _Finished:
    import joblib

    # No memory mapping: it makes arrays read-only, which numba would compile again for.
    pool = joblib.Parallel(jobs, return_as="generator_unordered", max_nbytes=None)
    try:
        yield from pool(joblib.delayed(_run_numbered)(work, number, task) for number, task in todo.items())
    except pickle.PicklingError:
        raise InputError(
            "this policy can't be sent to other processes. Give it by name or path, or use one job."
        ) from None


def _run_pickled(payload: bytes) -> tuple[int, Arrays]:
    return _run_numbered(*pickle.loads(payload))


def _on_cluster(work: Callable[..., Arrays], todo: dict[int, Any], address: str) -> _Finished:
    try:
        import cloudpickle
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask, which semgym's cluster extra installs. "
            "In a checkout run `pip install '.[cluster]'`; elsewhere, `pip install 'dask[distributed]'`."
        ) from None

    try:
        client = Client(address, timeout=_CONNECTION_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None

    with client:
        # Tasks are sent as bytes, so that Dask doesn't take a task's dataclasses apart in search of futures.
        payloads = [cloudpickle.dumps((work, number, task)) for number, task in todo.items()]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")  # its advice is for Dask's own callers
                futures = client.map(_run_pickled, payloads, pure=False)
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
                future.release()
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError | KilledWorker):
                raise  # the task itself failed
            reason = "its workers kept dying" if isinstance(error, KilledWorker) else "the scheduler stopped answering"
            raise ClusterError(
                f"the Dask cluster at {address} was lost: {reason}. "
                "With --checkpoint, the same command picks up where it stopped."
            ) from None


@contextmanager
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes how many of the ``total`` tasks are done."""
    if not shown:
        yield lambda done: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task(label, total=total)
        yield lambda done: progress.update(bar, completed=done)
