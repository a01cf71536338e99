"""Learns prices from a history by evolution strategies (Salimans, Ho, Chen, Sidor and Sutskever, 2017).

Each generation plays mirrored pairs of nearby networks, and moves towards the better of each pair. A pair shares one
episode, which is a window of the history with scaled capacities, so that a short history gives many markets.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from semgym._internal.parallel import OnProgress
from semgym._internal.seeds import Purpose, generator
from semgym.envs.catalog import STREAM
from semgym.envs.stream_driver import history_driver
from semgym.errors import InputError
from semgym.market.history import History
from semgym.policy.networks.stream_rules import PRICE_WEIGHTS, StreamRule, total_rewards
from semgym.policy.saved import SavedAgent
from semgym.policy.training import TrainingRun

from ..pretrained import learned_prices

_PAIRS = 32
_NOISE = 0.04
_LEARNING_RATE = 0.01
_CAPACITIES = 0.8, 1.15
_WINDOW = 2000  # arrivals, or more if that covers too few stays
_WINDOW_IN_STAYS = 12
_VALIDATIONS = 20
_VALIDATION_ARRIVALS = 100_000
_WORK = 2e10  # of a default run, in the units of ``_default_steps``
_MOST_PASSES = 30_000  # over a short history, in a default run


def train(run: TrainingRun, report: OnProgress | None = None) -> SavedAgent:
    """Train on ``run.history``, from the shipped prices, and return the agent that did best on the whole of it."""
    history = run.history
    if history is None or run.env_id not in (None, STREAM):
        raise InputError("the algorithm prices learns from a history, in Stream-v0.")
    start = (run.start or learned_prices()).network
    if not isinstance(start, StreamRule) or len(start.weights) != PRICE_WEIGHTS:
        raise InputError("the agent to go on from must be one that was trained on a history.")

    reward = "rank" if run.reward is None else run.reward
    window = window_for(history)
    driver = history_driver(history, reward, run.greedy, window=window, capacities=_CAPACITIES)
    steps = run.steps or _default_steps(history)
    generations = max(steps // (2 * _PAIRS * window), 1)

    rng = generator(run.seed, Purpose.TRAINING)
    keeper = _Keeper(run, history, rng)
    keeper.consider(start.weights, 0)
    search = Search(start.weights, generations, rng)
    try:
        for done in range(1, generations + 1):
            search.advance(lambda weights, keys: total_rewards(driver, weights, keys))
            if done * _VALIDATIONS // generations > (done - 1) * _VALIDATIONS // generations:
                keeper.consider(search.weights, done * 2 * _PAIRS * window)
            if report:
                report(done / generations)
    except KeyboardInterrupt:
        keeper.consider(search.weights, search.done * 2 * _PAIRS * window)
        raise
    return keeper.best


class Search:
    """Evolution strategies with Adam, whose learning rate falls to 0 over so many ``generations``."""

    def __init__(
        self, weights: np.ndarray, generations: int, rng: np.random.Generator, learning_rate: float = _LEARNING_RATE
    ) -> None:
        self.weights = weights
        self.done = 0
        self._generations = generations
        self._rng = rng
        self._learning_rate = learning_rate
        self._mean, self._square = np.zeros((2, len(weights)))

    def advance(self, play: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> None:
        """Make one generation. ``play`` takes rows of weights and their episodes' keys, and returns total rewards."""
        directions = self._rng.normal(size=(_PAIRS, len(self.weights)))
        keys = self._rng.integers(2**63, size=_PAIRS)
        up, down = (play(self.weights + sign * _NOISE * directions, keys) for sign in (1, -1))
        gradient = (up - down) @ directions / ((up + down).sum() or 1)

        self._mean += 0.1 * (gradient - self._mean)
        self._square += 0.01 * (gradient**2 - self._square)
        rate = self._learning_rate * (1 - self.done / self._generations)
        self.done += 1
        mean = self._mean / (1 - 0.9**self.done)
        size = np.sqrt(self._square.mean() / (1 - 0.99**self.done))  # one for all, so that idle weights don't drift
        self.weights = self.weights + rate * mean / (size or 1)


class _Keeper:
    """Draws the learning curve, and saves the best agent so far."""

    def __init__(self, run: TrainingRun, history: History, rng: np.random.Generator) -> None:
        self._run = run
        self._history = history
        self._arrivals = min(len(history), _VALIDATION_ARRIVALS)
        self._driver = history_driver(history, run.reward or "rank", run.greedy, window=self._arrivals)
        self._keys = rng.integers(2**63, size=int(np.clip(_VALIDATION_ARRIVALS // self._arrivals, 2, 20)))
        self._curve: list[tuple[int, float]] = []
        self.best: SavedAgent

    def consider(self, weights: np.ndarray, steps: int) -> None:
        totals = total_rewards(self._driver, np.tile(weights, (len(self._keys), 1)), self._keys)
        score = float(totals.mean() / self._arrivals)

        rule = StreamRule(weights, (self._history.objects, self._history.ending))
        agent = self._run.agent(STREAM, rule, steps)
        if all(score >= earlier for _, earlier in self._curve):
            self.best = agent

        self._curve.append((agent.steps, score))
        self.best = replace(self.best, curve=np.array(self._curve))
        if self._run.path:
            self.best.save(self._run.path)


def window_for(history: History) -> int:
    """The arrivals in a training episode. Where few leave, the end of the history matters, so it is played whole."""
    stays = np.where(history.lengths > 0, history.lengths, history.span)
    in_one_stay = stays.mean() * len(history) / history.span
    return int(min(max(_WINDOW, _WINDOW_IN_STAYS * in_one_stay), len(history)))


def _default_steps(history: History) -> int:
    """As many steps as take about the same time for any history. A step's cost grows with the objects and the stays."""
    objects = len(history.objects)
    looked_ahead = (
        history.lengths.mean() + history.span / len(history) if history.stays else history.span / len(history)
    )
    cost = 15 + 6 * objects + 0.15 * (objects + 4) * looked_ahead
    return int(min(_WORK / cost, _MOST_PASSES * len(history)))
