"""Callbacks for your own stable-baselines3 training."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from stable_baselines3.common.callbacks import BaseCallback

from semgym.errors import InputError, whole
from semgym.evaluation.evaluate import evaluate
from semgym.evaluation.intervals import Interval
from semgym.evaluation.results import summarise
from semgym.market.files import MarketLike, load_market
from semgym.market.rewards import Reward
from semgym.policy.protocol import Model

from .learners.isolation import isolated

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "reward_less_sem": "Reward per arrival, minus SEM's",
    "greedy_violations": "Greedy violations per episode",
    "efficiency_gap": "Efficiency gap",
}


class CompareCallback(BaseCallback):
    """Scores a model against SEM as it trains, always on the same episodes.

    The model is scored when training starts, every ``eval_freq`` steps, and when training ends. Each score is logged
    under ``semgym/``, as ``reward``, ``reward_less_sem``, ``greedy_violations`` and ``efficiency_gap``. Scoring changes
    neither the training env nor any random generator, so the model trains as it would without the callback.

    Args:
        market: The market to score on.
        episodes: How many episodes.
        eval_freq: The steps between two scores, counted over all the envs.
        seed: Seeds the episodes. To report a model that you chose by this curve, score it again with another seed.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        verbose: 1 also prints each score.
        **settings: The arguments of ``semgym.Model``, such as ``greedy``, if the model's env doesn't tell them.

    Attributes:
        curve: For each number of steps, each logged measure with its 95% confidence interval.
    """

    def __init__(
        self, market: MarketLike, episodes: int = 200, eval_freq: int = 10_000, seed: int = 0, reward: Reward = "rank",
        verbose: int = 0, **settings: Any,
    ) -> None:  # fmt: skip
        super().__init__(verbose)
        self.curve: dict[int, dict[str, Interval]] = {}
        self._market = load_market(market)
        self._eval_freq = whole(eval_freq, "eval_freq")
        self._declared = Model("sem", **settings)
        self._options: dict[str, Any] = {"episodes": episodes, "seed": seed, "reward": reward}
        self._sem = evaluate("sem", self._market, **self._options)
        self._scored_at = 0

    def _on_training_start(self) -> None:
        self._score()

    def _on_step(self) -> bool:
        if self.num_timesteps - self._scored_at >= self._eval_freq:
            self._score()
        return True

    def _on_training_end(self) -> None:
        self._score()  # the last update comes after the last step

    def _score(self) -> None:
        was_training = self.model.policy.training
        with isolated():
            result = evaluate(replace(self._declared, policy=self.model), self._market, **self._options)
        self.model.policy.set_training_mode(was_training)

        scores = {name: result.interval(name) for name in ("reward", "greedy_violations", "efficiency_gap")}
        scores["reward_less_sem"] = summarise([result], "reward", less=[self._sem])
        self._scored_at = self.model.num_timesteps
        self.curve[self._scored_at] = scores

        for name, interval in scores.items():
            self.logger.record(f"semgym/{name}", interval.mean)
        self.logger.dump(self._scored_at)
        if self.verbose:
            print(f"{self._scored_at:,} steps: the reward minus SEM's is {scores['reward_less_sem']}")

    def plot(self) -> "Figure":
        """Return a Matplotlib figure of the learning curves, each beside SEM's level."""
        from semgym.report.plots.figures import draw
        from semgym.report.plots.studies import curve_plot

        if not self.curve:
            raise InputError("there is no curve yet. Pass the callback to model.learn() first.")
        plots = []
        for name, title in _TITLES.items():
            sem = 0.0 if name == "reward_less_sem" else self._sem.interval(name).mean
            plots.append(curve_plot(title, {steps: scores[name] for steps, scores in self.curve.items()}, sem))
        return draw(plots)
