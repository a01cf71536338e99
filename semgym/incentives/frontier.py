"""What reward costs: each policy's greedy violations, envy and incentives, beside the exact frontier."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from semgym._internal.parallel import Workers
from semgym._internal.printing import Publishable
from semgym.errors import InputError, whole
from semgym.evaluation.budget import Penalisable, within_budget
from semgym.evaluation.comparison import compare, default_episodes, named
from semgym.evaluation.intervals import Interval, ratio_interval
from semgym.evaluation.optima.envelope import Vertex, checked_budget
from semgym.evaluation.optima.optimum import exact_frontier
from semgym.evaluation.optima.programme import refusal
from semgym.incentives.laboratory import misreport
from semgym.incentives.lies import evenly_spaced
from semgym.incentives.measurement import Incentives
from semgym.market.families.arrays import Instance
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.policy.protocol import Policies, PolicyLike
from semgym.policy.registry import make_policy
from semgym.policy.setting import Setting, settings_document
from semgym.policy.training import train

POLICIES = ("sem", "sd-rtb", "fluid-lp", "lookahead-unconstrained", "generalist", "generalist-unconstrained")
_AFFORDABLE_UPDATES = 50_000_000  # for each of the curve's few dozen programmes
_EPISODES_PER_ENVY_EPISODE = 20  # envy is slow to measure, so it gets fewer episodes
_ENVY_DRAWS = 400
_BUDGET_ARRIVALS = 4000  # on which the generalist is fitted to each budget
_LYING_PERIODS = 3  # searched for lies
_LOTTERY_DRAWS = 40  # behind each estimated lottery in that search


class Point(NamedTuple):
    """One policy's measures."""

    reward: Interval  # per arrival
    reward_less_sem: Interval  # its reward less SEM's on the same episodes
    greedy_violations: Interval  # per arrival
    envy: Interval  # as ``evaluate`` measures it
    max_gain: Interval | None  # from lying, as ``misreport`` measures it; None if lying was left out


@dataclass(frozen=True, repr=False)
class Frontier(Publishable):
    """What ``frontier`` returns. Printing it gives its table.

    Attributes:
        market: The market that was played.
        seed: The seed of the episodes, the policies and the training.
        episodes: The number of episodes from which each policy's reward was estimated.
        curve: The exact frontier, as (violations, reward) points per arrival. Each point is the optimal policy for some
            limit on greedy violations. Randomising between two neighbouring policies gives the line between their
            points.
        no_curve: The reason why ``curve`` is empty, or None if the curve was computed.
        points: Each policy's reward, greedy violations, envy and gain from lying, by the policy's name.
        partial: For each policy whose search for lies was incomplete, a description of what the search left out.
        settings: For each policy, the ``Setting`` (env, wrappers and normalisation) in which it was evaluated.
    """

    market: Market
    seed: int
    episodes: int
    curve: list[Vertex]
    no_curve: str | None
    points: dict[str, Point]
    partial: dict[str, str]
    settings: dict[str, Setting] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as the dictionary that ``semgym frontier --json`` prints."""
        points = {
            name: {measure: None if each is None else each.to_dict() for measure, each in point._asdict().items()}
            for name, point in self.points.items()
        }
        return {
            "seed": self.seed,
            "episodes": self.episodes,
            "curve": [vertex._asdict() for vertex in self.curve],
            "no_curve": self.no_curve,
            "settings": settings_document(self.settings),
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
    """Measure the trade-off between reward and greedy violations, and each policy's envy and incentive to lie.

    Args:
        market: The market to play.
        policies: A list of policies, or a mapping from names to policies. A policy is anything that ``evaluate``
            accepts.
        budgets: Limits on the number of greedy violations per arrival. For each limit, a learned policy that keeps
            within the limit is added to ``policies``.
        episodes: How many episodes. The default is 1,000, or fewer for a large market.
        seed: Seeds the episodes, the policies and the training.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        algo: The algorithm that trains the policy for each budget. By default, nothing is trained. Each such policy is
            then ``generalist-unconstrained``, with a penalty on greedy violations that is just large enough to keep it
            within the budget.
        steps: The number of training steps for each budget, if ``algo`` is given.
        lying_draws: The number of episodes on which to search for profitable lies. The same number of fresh episodes
            measure the lies that were found. 0 skips the search.
        allow_pickle: Whether to load files that can run code, such as a stable-baselines3 archive.
        workers: A ``Workers`` that spreads the work over cores or a cluster. By default, it runs in this process.

    Returns:
        Each policy's measures, and the exact frontier if it can be computed in a few seconds.
    """
    market = load_market(market)
    budgets = [checked_budget(budget) for budget in budgets]
    if not market.arrivals_per_period.any():
        raise InputError("nobody arrives in this market, so it has no reward per arrival.")
    episodes = default_episodes(market) if episodes is None else whole(episodes, "episodes")

    entrants = named(policies)
    for budget in budgets:
        name = f"{algo or 'generalist'}, budget {budget:g}"
        entrants[name] = _learner_within_budget(market, reward, budget, algo, steps, seed, workers)

    options: dict[str, Any] = {"reward": reward, "allow_pickle": allow_pickle, "workers": workers}
    played = compare(market, entrants, episodes, seed, ceilings=False, **options)
    envy_episodes = max(episodes // _EPISODES_PER_ENVY_EPISODE, 2)
    audited = compare(
        market, entrants, envy_episodes, seed, metrics="envy", ceilings=False, envy_draws=_ENVY_DRAWS, **options
    )
    lying = _lying(market, entrants, lying_draws, seed, options) if whole(lying_draws, "lying_draws", 0) else {}

    points = {}
    for name in entrants:
        violations = ratio_interval(played.values(name, "greedy_violations"), played.reference.arrivals)
        points[name] = Point(
            reward=played.interval(name, "reward"),
            reward_less_sem=played.difference(name, "reward"),
            greedy_violations=violations.within(0, 1),
            envy=audited.interval(name, "envy"),
            max_gain=lying[name].max_gain if lying else None,
        )

    no_curve = refusal(market, True, _AFFORDABLE_UPDATES)
    curve = [] if no_curve else exact_frontier(market, reward)
    partial = {name: incentives.partial for name, incentives in lying.items() if incentives.partial}
    return Frontier(market, seed, episodes, curve, no_curve, points, partial, played.settings)


def _learner_within_budget(
    market: Market,
    reward: Reward,
    budget: float,
    algo: str | None,
    steps: int | None,
    seed: int,
    workers: Workers | None,
) -> PolicyLike:
    """An agent that ``algo`` trains under the budget, or else the unconstrained generalist made to keep it."""
    if algo:
        return train(market, algo, steps=steps, seed=seed, reward=reward, max_violations=budget, workers=workers)

    policy = make_policy("generalist-unconstrained", market, reward=reward)
    assert isinstance(policy, Penalisable)
    held_out_seed = seed + 2**32
    return within_budget(policy, [Instance(market, reward)], budget, _BUDGET_ARRIVALS, held_out_seed)


def _lying(
    market: Market, policies: Mapping[str, PolicyLike], draws: int, seed: int, options: dict[str, Any]
) -> dict[str, Incentives]:
    """Each policy's incentives to lie, in a few of the periods that have arrivals."""
    busy_periods = np.flatnonzero(market.arrivals_per_period)
    periods = evenly_spaced(busy_periods.tolist(), _LYING_PERIODS)
    study = misreport(market, policies, [1], draws, seed, periods=periods, lottery_draws=_LOTTERY_DRAWS, **options)
    return {name: by_size[1] for name, by_size in study.policies.items()}
