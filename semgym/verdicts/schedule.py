"""Shares the audit's time among its inquiries."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from semgym._internal.deadline import OutOfTime, clock, seconds_compiling, time_limit
from semgym._internal.parallel import Arrays, Workers, progress_bar
from semgym.verdicts.counterexample import PROPERTIES
from semgym.verdicts.examination import Examination, Task, play_round

_GROWTH = 2  # a round is expected to take this much longer than the inquiry's last


@dataclass
class _Line:
    """One inquiry's claim on the time."""

    examination: Examination
    property: str
    most_rounds: float = math.inf
    spent: float = 0.0  # seconds
    last: float = 0.0  # those of its last round

    def next_task(self) -> Task | None:
        has_rounds_left = self.examination.inquiries[self.property].rounds < self.most_rounds
        return self.examination.next_task(self.property) if has_rounds_left else None


def within_time(examinations: Sequence[Examination], seconds: float, workers: Workers) -> None:
    """Run rounds until every inquiry is settled or the time is up. The inquiry that has had least time goes next."""
    with progress_bar("audit", 1, workers.progress) as show_done:
        began = clock()
        try:
            with time_limit(seconds):
                for examination in examinations:
                    examination.prepare()
        except OutOfTime:
            return

        lines = [_Line(examination, name) for examination in examinations for name in PROPERTIES]
        _run(lines, seconds - (clock() - began), workers, show_done)


def for_rounds(examinations: Sequence[Examination], rounds: Sequence[int], workers: Workers) -> None:
    """Give each inquiry the number of rounds that it had in an earlier audit, however long they take."""
    for examination in examinations:
        examination.prepare()
    counts = iter(rounds)
    lines = [_Line(examination, name, next(counts)) for examination in examinations for name in PROPERTIES]
    with progress_bar("audit", 1, workers.progress) as show_done:
        _run(lines, math.inf, workers, show_done)


def _run(lines: list[_Line], seconds: float, workers: Workers, show_done: Callable[[float], None]) -> None:
    quiet_workers = replace(workers, progress=False)
    tasks = {number: task for number, line in enumerate(lines) if (task := line.next_task())}
    used = 0.0

    while tasks and used < seconds:
        # An abandoned round mustn't be saved, so with a checkpoint each round runs to its end.
        left = math.inf if workers.checkpoint else seconds - used
        wave = sorted(tasks, key=lambda i: lines[i].spent + _GROWTH * lines[i].last)[: workers.at_once]
        began = time.monotonic()
        results = quiet_workers.map(_timed_round, [(tasks[i], left) for i in wave], "audit")
        used += max(time.monotonic() - began - max(float(each["compiling"]) for each in results), 0)

        for i, result in zip(wave, results):
            line, task = lines[i], tasks.pop(i)
            if "abandoned" not in result:
                line.examination.add(task, result)
                line.last = float(result["seconds"])
                line.spent += line.last
                tasks |= {i: following} if (following := line.next_task()) else {}
        show_done(max(used / seconds, 1 - len(tasks) / len(lines)))


def _timed_round(job: tuple[Task, float]) -> Arrays:
    """``play_round``, which may also end with "abandoned" at the time limit, or with a "refusal" by the policy."""
    task, seconds = job
    began = clock()
    compiling_before = seconds_compiling()
    try:
        with time_limit(seconds):
            result = play_round(task)
    except OutOfTime:
        result = {"abandoned": np.array(True)}
    except Exception as error:  # a policy may meet a larger market with any error
        if task.round.n == 1:
            raise
        result = {"refusal": np.array(f"{type(error).__name__}: {error}".rstrip("."))}
    return result | {
        "seconds": np.array(clock() - began),
        "compiling": np.array(seconds_compiling() - compiling_before),
    }
