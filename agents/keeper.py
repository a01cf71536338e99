"""What every learner shares: held-out scores, the saved best agent, and isolation from global state."""

import random
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch

from semgym.errors import ResultWarning
from semgym.evaluation.budget import within_budget
from semgym.evaluation.evaluate import evaluate
from semgym.evaluation.intervals import mean_interval
from semgym.parallel import OnProgress
from semgym.policy.saved import SavedAgent
from semgym.policy.trainers import TrainingRun

HELD_OUT = 48  # a family's training seeds below this score the agent, and aren't learned from
_CHECKS = 20  # points on the learning curve, after the untrained one


class Keeper:
    """Scores the agent on held-out episodes as it learns, and keeps the best.

    On a family, scores are noisier than late progress, so the latest agent is kept unless it is clearly worse.
    """

    def __init__(self, run: TrainingRun, steps: int, report: OnProgress | None) -> None:
        self._run = run
        self._steps = steps
        self._report = report
        # Derived seeds, so that training never sees the episodes that the same seed evaluates on.
        self.model_seed, self.held_out_seed = (
            np.random.default_rng([run.seed, 3]).integers(2**31, 2**32 - 2**16, 2).tolist()
        )
        self._markets = [run.draw(seed) for seed in range(1 if run.market else min(HELD_OUT, 4 + steps // 2000))]
        self._curve: list[tuple[int, float]] = []
        self._checked = -np.inf
        self._best_scores = np.full(len(self._markets), -np.inf)
        self.best: SavedAgent

    def _scores(self, agent: SavedAgent) -> np.ndarray:
        scores = []
        for i, (market, reward) in enumerate(self._markets):
            arrivals = max(market.arrivals_per_period.sum(), 1)
            episodes = np.clip(20_000 / arrivals, 20, 1000) if self._run.market else np.clip(200 / arrivals, 2, 20)
            with warnings.catch_warnings():  # an untrained agent asks for what it can't have
                warnings.simplefilter("ignore", ResultWarning)
                result = evaluate(agent, market, int(episodes), self.held_out_seed + i, reward=reward)
            scores.append(np.nan_to_num(result.interval("reward").mean))
        return np.array(scores)

    def check(self, agent: SavedAgent) -> None:
        if (budget := self._run.max_violations) is not None:
            agent = within_budget(agent, self._markets, budget, min(self._steps // 10, 20_000), self.held_out_seed)
        scores = self._scores(agent)
        if self._run.market or not self._curve:
            is_kept = scores.mean() >= self._best_scores.mean()
        else:
            is_kept = mean_interval(scores - self._best_scores).high >= 0
        if is_kept:
            self.best = agent
            self._best_scores = scores
        self._curve.append((agent.steps, float(scores.mean())))
        self.best = replace(self.best, curve=np.array(self._curve))
        if self._run.path:
            self.best.save(self._run.path)

    def pass_by(self, done: int, agent: Callable[[], SavedAgent]) -> None:
        """Check the agent if one is due after ``done`` steps."""
        if done >= self._checked + self._steps / _CHECKS:
            self._checked = done
            self.check(agent())
        if self._report:
            self._report(min(done / self._steps, 1))

    @contextmanager
    def watching(self, agent: Callable[[], SavedAgent]) -> Iterator[None]:
        """Check the agent once more when training ends, or at Ctrl-C."""
        try:
            yield
        except KeyboardInterrupt:
            self.check(agent())
            raise
        self.check(agent())
        if (budget := self._run.max_violations) is not None:  # again, on more episodes, and none that chose it
            self.best = within_budget(
                self.best, self._markets, budget, min(self._steps, 200_000), self.held_out_seed + 2**32
            )


@contextmanager
def isolated() -> Iterator[None]:
    """One thread, so that results don't depend on the cores; and put back the global generators that get seeded."""
    threads, python, numpy = torch.get_num_threads(), random.getstate(), np.random.get_state()  # noqa: NPY002
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)  # weights that fade to nothing would otherwise slow every product
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002
