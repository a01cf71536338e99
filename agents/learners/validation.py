"""Scores an agent on held-out episodes as it trains, and keeps the best. Every learner uses this."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from semgym._internal.parallel import OnProgress
from semgym._internal.seeds import Purpose, generator
from semgym.errors import ResultWarning
from semgym.evaluation.budget import within_budget
from semgym.evaluation.evaluate import evaluate
from semgym.evaluation.intervals import mean_interval
from semgym.market.market import Market
from semgym.policy.saved import SavedAgent
from semgym.policy.training import TrainingRun

HELD_OUT_MARKETS = 48  # a family's training seeds below this score the agent, and aren't learned from
_VALIDATIONS = 20  # points on the learning curve, after the untrained agent's
_BUDGET_ARRIVALS = 20_000  # the most on which a validation fits the agent to its budget of violations
_FINAL_BUDGET_ARRIVALS = 200_000  # the same for the agent that training returns


class Validator:
    """Draws a run's learning curve, and saves its best agent so far.

    Attributes:
        model_seed: A seed for the learner's model and envs.
        held_out_seed: The seed of the held-out episodes.
        best: The best agent so far, once one has been validated.
    """

    def __init__(self, run: TrainingRun, steps: int, report: OnProgress | None) -> None:
        self._run = run
        self._steps = steps
        self._report = report

        # The seeds are derived, so that training never sees the episodes that the run's own seed evaluates on.
        rng = generator(run.seed, Purpose.TRAINING)
        self.model_seed, self.held_out_seed = rng.integers(2**31, 2**32 - 2**16, 2).tolist()

        # A short run on a family holds out fewer markets, so that validation doesn't outweigh training.
        markets = 1 if run.market else min(HELD_OUT_MARKETS, 4 + steps // 2000)
        self._held_out = [run.draw(seed) for seed in range(markets)]

        self._curve: list[tuple[int, float]] = []  # each validation's steps and mean score
        self._last_validated = -np.inf  # in steps
        self._best_scores = np.full(markets, -np.inf)
        self.best: SavedAgent

    def on_progress(self, done: int, current_agent: Callable[[], SavedAgent]) -> None:
        """Report that ``done`` steps are done, and validate the agent if that is due."""
        if done >= self._last_validated + self._steps / _VALIDATIONS:
            self._last_validated = done
            self._validate(current_agent())
        if self._report:
            self._report(min(done / self._steps, 1))

    @contextmanager
    def validating_at_end(self, current_agent: Callable[[], SavedAgent]) -> Iterator[None]:
        """Validate the agent once more when training ends, or at Ctrl-C."""
        try:
            yield
        except KeyboardInterrupt:
            self._validate(current_agent())
            raise
        self._validate(current_agent())

        # Fit the best agent to its budget again, on more episodes, none of which helped to choose it.
        fresh_seed = self.held_out_seed + 2**32
        self.best = self._within_budget(self.best, min(self._steps, _FINAL_BUDGET_ARRIVALS), fresh_seed)

    def _validate(self, agent: SavedAgent) -> None:
        agent = self._within_budget(agent, min(self._steps // 10, _BUDGET_ARRIVALS), self.held_out_seed)
        scores = self._scores(agent)
        if self._replaces_best(scores):
            self.best = agent
            self._best_scores = scores

        self._curve.append((agent.steps, float(scores.mean())))
        self.best = replace(self.best, curve=np.array(self._curve))
        if self._run.path:
            self.best.save(self._run.path)

    def _within_budget(self, agent: SavedAgent, arrivals: int, seed: int) -> SavedAgent:
        """The agent, with a penalty that keeps it within the run's budget of violations if there is one."""
        budget = self._run.max_violations
        return agent if budget is None else within_budget(agent, self._held_out, budget, arrivals, seed)

    def _scores(self, agent: SavedAgent) -> np.ndarray:
        """The agent's mean reward on each held-out market."""
        scores = []
        for i, (market, reward) in enumerate(self._held_out):
            with warnings.catch_warnings():  # an untrained agent asks for what it can't have
                warnings.simplefilter("ignore", ResultWarning)
                result = evaluate(agent, market, self._episodes(market), self.held_out_seed + i, reward=reward)
            scores.append(np.nan_to_num(result.interval("reward").mean))
        return np.array(scores)

    def _episodes(self, market: Market) -> int:
        """Enough episodes for about 20,000 arrivals in a run's only market, or 200 in each market of a family."""
        arrivals = max(market.arrivals_per_period.sum(), 1)
        if self._run.market:
            return int(np.clip(20_000 / arrivals, 20, 1000))
        return int(np.clip(200 / arrivals, 2, 20))

    def _replaces_best(self, scores: np.ndarray) -> bool:
        if self._run.market or not self._curve:
            return scores.mean() >= self._best_scores.mean()
        # On a family, scores are noisier than late progress, so the latest agent is kept unless it is clearly worse.
        return mean_interval(scores - self._best_scores).high >= 0
