"""Runs independent tasks here, on several cores or on a Dask cluster, and keeps finished ones for a later run.

A task carries its own seeds and is cut to the same size whoever runs it, so results don't depend on the workers.
"""

import pickle
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from semgym import __version__
from semgym.digest import digest
from semgym.errors import ClusterError, InputError
from semgym.storage import PathLike, read_arrays, write_arrays

Arrays = dict[str, np.ndarray]
OnProgress = Callable[[float], None]  # takes the share of a task that is done
Report = OnProgress  # its name in release 0.1.0
_CHECKPOINT_FORMAT = 1


@dataclass(frozen=True)
class Workers:
    """Where work runs.

    Args:
        jobs: A number of processes, or -1 for one per core.
        scheduler: A Dask scheduler's address, in place of ``jobs``.
        checkpoint: A folder that keeps each finished task, so that the same call resumes.
        progress: Whether to show a bar on a terminal.
    """

    jobs: int = 1
    scheduler: str | None = None
    checkpoint: PathLike | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, int) or not (self.jobs == -1 or 1 <= self.jobs <= 1024):
            raise InputError(f"jobs must be from 1 to 1024, or -1 for every core, not {self.jobs!r}.")
        if self.scheduler and self.jobs != 1:
            raise InputError("give jobs or a scheduler, not both: the cluster has its own workers.")

    def map(self, work: Callable[..., Arrays], tasks: Sequence[Any], label: str, reports: bool = False) -> list[Arrays]:
        """``work`` done on each of ``tasks``, in order, under a bar called ``label``.

        With ``reports``, work done in this process also gets an ``OnProgress``.
        """
        files = self._files(work, tasks)
        results = {i: read_arrays(file) for i, file in enumerate(files) if file and file.exists()}
        todo = {i: task for i, task in enumerate(tasks) if i not in results}
        with _bar(label, len(tasks), self.progress and bool(todo)) as show:
            show(len(results))
            if self.scheduler and todo:
                finished = _on_cluster(work, todo, self.scheduler)
            elif self.jobs != 1 and len(todo) > 1:
                finished = _on_cores(work, todo, self.jobs)
            else:
                extra = [lambda share: show(len(results) + share)] if reports else []
                finished = ((i, work(task, *extra)) for i, task in todo.items())
            with closing(finished):  # type: ignore[type-var]
                for i, result in finished:
                    if file := files[i]:
                        write_arrays(file, result)
                    results[i] = result
                    show(len(results))
        return [results[i] for i in range(len(tasks))]

    def _files(self, work: Callable[..., Arrays], tasks: Sequence[Any]) -> Sequence[Path | None]:
        if self.checkpoint is None:
            return [None] * len(tasks)
        try:
            Path(self.checkpoint).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.checkpoint}: can't be a checkpoint folder: {error.strerror}.") from None
        known: dict[int, tuple[object, bytes]] = {}
        keys = [digest((__version__, work.__module__, work.__name__, task), known=known) for task in tasks]
        return [Path(self.checkpoint, f"v{_CHECKPOINT_FORMAT}-{key}.npz") for key in keys]


def _numbered(work: Callable[..., Arrays], i: int, task: Any) -> tuple[int, Arrays]:
    return i, work(task)


def _on_cores(work: Callable[..., Arrays], todo: dict[int, Any], jobs: int) -> Iterator[tuple[int, Arrays]]:
    import joblib

    # No memory mapping: it makes arrays read-only, which numba would compile again for.
    pool = joblib.Parallel(jobs, return_as="generator_unordered", max_nbytes=None)
    try:
        yield from pool(joblib.delayed(_numbered)(work, i, task) for i, task in todo.items())
    except pickle.PicklingError:
        raise InputError(
            "this policy can't be sent to other processes. Give it by name or path, or use one job."
        ) from None


def _run_pickled(payload: bytes) -> tuple[int, Arrays]:
    return _numbered(*pickle.loads(payload))


def _on_cluster(work: Callable[..., Arrays], todo: dict[int, Any], address: str) -> Iterator[tuple[int, Arrays]]:
    try:
        import cloudpickle
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            "A scheduler needs Dask, which semgym's cluster extra installs. "
            "In a checkout run `pip install '.[cluster]'`; elsewhere, `pip install 'dask[distributed]'`."
        ) from None
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        # As bytes, so that Dask doesn't take a task's dataclasses apart in search of futures.
        payloads = [cloudpickle.dumps((work, i, task)) for i, task in todo.items()]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")  # its advice is for Dask's own callers
                futures = client.map(_run_pickled, payloads, pure=False)
            for future in as_completed(futures, loop=client.loop):
                yield future.result()
                future.release()
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError | KilledWorker):
                raise
            lost = "its workers kept dying" if isinstance(error, KilledWorker) else "the scheduler stopped answering"
            raise ClusterError(
                f"the Dask cluster at {address} was lost: {lost}. "
                "With --checkpoint, the same command picks up where it stopped."
            ) from None


@contextmanager
def _bar(label: str, total: int, shown: bool) -> Iterator[Callable[[float], None]]:
    if not shown:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(label, total=total)
        yield lambda done: progress.update(task, completed=done)
