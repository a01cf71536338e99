"""What reward costs: each policy's greedy violations, envy and incentives, beside the exact frontier."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from semgym.errors import InputError, whole
from semgym.evaluation.budget import Reluctant, checked_budget, within_budget
from semgym.evaluation.comparison import compare, default_episodes, named
from semgym.evaluation.envelope import Vertex
from semgym.evaluation.intervals import Interval, ratio_interval
from semgym.evaluation.optimum import exact_frontier, refusal
from semgym.families.arrays import Instance
from semgym.incentives.laboratory import misreport
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.parallel import Workers
from semgym.policy.protocol import Policies, PolicyLike
from semgym.policy.registry import make_policy
from semgym.policy.trainers import train
from semgym.printing import Printable

POLICIES = ("sem", "sd-rtb", "fluid-lp", "lookahead-unconstrained", "generalist", "generalist-unconstrained")
_AFFORDABLE_UPDATES = 50_000_000  # for each of the curve's few dozen programmes
_LYING_PERIODS = 3


class Point(NamedTuple):
    """One policy. Reward and violations are per arrival."""

    reward: Interval
    reward_less_sem: Interval
    greedy_violations: Interval
    envy: Interval
    max_gain: Interval | None  # from lying, as ``misreport`` measures it


@dataclass(frozen=True, repr=False)
class Frontier(Printable):
    """What ``frontier`` returns. Printing it gives its table.

    Attributes:
        curve: The best policies under each budget, as (violations, reward). Mixing neighbours gives the lines between.
        no_curve: Why the curve is empty, if it is.
        points: Each policy, by name.
        partial: What the search for lies left out, by policy.
    """

    market: Market
    seed: int
    episodes: int
    curve: list[Vertex]
    no_curve: str | None
    points: dict[str, Point]
    partial: dict[str, str]

    layout = "semgym.report.incentive_tables:frontier_parts"

    def to_dict(self) -> dict[str, Any]:
        """The document that ``semgym frontier --json`` prints."""
        points = {
            name: {measure: each and each.to_dict() for measure, each in point._asdict().items()}
            for name, point in self.points.items()
        }
        curve = {"curve": [vertex._asdict() for vertex in self.curve], "no_curve": self.no_curve}
        return {
            "seed": self.seed,
            "episodes": self.episodes,
            **curve,
            "policies": points,
            "partial_search": self.partial,
        }


def frontier(
    market: MarketLike,
    policies: Policies = POLICIES,
    budgets: Iterable[float] = (0.01, 0.03),
    episodes: int | None = None,
    seed: int = 0,
    *,
    reward: Reward = "rank",
    algo: str | None = None,
    steps: int | None = None,
    lying_draws: int = 30,
    allow_pickle: bool = False,
    workers: Workers | None = None,
) -> Frontier:
    """Set policies' rewards against their greedy violations, with their envy and what lying to them gains.

    Args:
        market: The market to play.
        policies: Anything that ``evaluate`` takes, in a list or by name in a mapping.
        budgets: Violations per arrival. For each, a learner that keeps to it is added.
        episodes: How many episodes. The default is 1,000, or fewer for a large market.
        seed: Seeds the episodes, the policies and the training.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        algo: The algorithm that trains those learners. By default they are ``generalist-unconstrained``, made just
            reluctant enough to refuse.
        steps: Training steps for each.
        lying_draws: Draws for the search for lies, and as many to measure them. 0 leaves lying out.
        allow_pickle: Whether to load files that can run code, such as a stable-baselines3 archive.
        workers: Where the work runs. By default, here.

    Returns:
        The exact curve, where it takes seconds, and each policy's point.
    """
    market = load_market(market)
    limits = [checked_budget(budget) for budget in budgets]
    if not market.arrivals_per_period.any():
        raise InputError("nobody arrives in this market, so it has no reward per arrival.")
    episodes = default_episodes(market) if episodes is None else whole(episodes, "episodes")
    options: dict[str, Any] = {"reward": reward, "allow_pickle": allow_pickle, "workers": workers}
    entered = named(policies)
    for budget in limits:
        name = f"{algo or 'generalist'}, budget {budget:g}"
        entered[name] = _learner(market, reward, budget, algo, steps, seed, workers)
    played = compare(market, entered, episodes, seed, ceilings=False, **options)
    audited = compare(
        market, entered, max(episodes // 20, 2), seed, metrics="envy", ceilings=False, envy_draws=400, **options
    )
    lying = _lying(market, entered, lying_draws, seed, options) if whole(lying_draws, "lying_draws", 0) else {}
    points = {
        name: Point(
            played.interval(name, "reward"),
            played.difference(name, "reward"),
            ratio_interval(played.values(name, "greedy_violations"), played.reference.arrivals).within(0, 1),
            audited.interval(name, "envy"),
            lying[name].max_gain if lying else None,
        )
        for name in entered
    }
    no_curve = refusal(market, True, _AFFORDABLE_UPDATES)
    partial = {name: each.partial for name, each in lying.items() if each.partial}
    return Frontier(
        market, seed, episodes, [] if no_curve else exact_frontier(market, reward), no_curve, points, partial
    )


def _learner(
    market: Market,
    reward: Reward,
    budget: float,
    algo: str | None,
    steps: int | None,
    seed: int,
    workers: Workers | None,
) -> PolicyLike:
    if algo:
        return train(market, algo, steps=steps, seed=seed, reward=reward, max_violations=budget, workers=workers)
    policy = make_policy("generalist-unconstrained", market, reward=reward)
    held_out = seed + 2**32
    assert isinstance(policy, Reluctant)
    return within_budget(policy, [Instance(market, reward)], budget, 4000, held_out)


def _lying(
    market: Market, policies: Mapping[str, PolicyLike], draws: int, seed: int, options: dict[str, Any]
) -> dict[str, Any]:
    busy = np.flatnonzero(market.arrivals_per_period)
    periods = np.unique(busy[np.linspace(0, len(busy) - 1, _LYING_PERIODS).round().astype(int)]).tolist()
    study = misreport(market, policies, [1], draws, seed, periods=periods, lottery_draws=40, **options)
    return {name: sizes[1] for name, sizes in study.policies.items()}
