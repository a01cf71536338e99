"""The misreport laboratory: what an agent gains by lying to each policy, as the market grows.

``plan`` chooses the lies to try, ``measurement`` finds and measures the worst, and ``nash`` finds where lying settles.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from semgym._internal.limits import check_limit
from semgym._internal.parallel import Workers
from semgym._internal.printing import Publishable
from semgym._internal.seeds import episode_seeds
from semgym.errors import InputError, whole
from semgym.evaluation.comparison import adapt_entries, named
from semgym.evaluation.convergence import checked_sizes
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.measurement import Incentives, measure, of_training_seeds
from semgym.incentives.nash import Game, LyingEquilibrium, solve_game
from semgym.incentives.plan import checked_agents, default_draws, plan_search
from semgym.incentives.trials import Trial
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility
from semgym.policy.protocol import Policies
from semgym.policy.setting import Setting, settings_document


@dataclass(frozen=True, repr=False)
class MisreportStudy(Publishable):
    """What ``misreport`` returns. Printing it gives its tables.

    ``policies[name][n]`` holds the ``Incentives`` of the policy ``name`` at market size n.
    """

    market: Market  # the base market, whose arrivals and supply are multiplied by each size
    seed: int  # the seed of the episodes and the policies
    draws: int  # the number of episodes used to search for lies; the same number of fresh episodes measured the lies
    epsilon: float  # the tolerance of the test for strategy-proofness (SP1); see ``Incentives``
    coalition: float  # the share of the arrivals of the liar's type and period who told the same lie
    policies: dict[str, dict[int, Incentives]]  # the results, by policy name and then by market size
    # the env, wrappers and normalisation with which each policy was evaluated
    settings: dict[str, Setting] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as the dictionary that ``semgym misreport --json`` prints."""
        results = {name: {str(n): each.to_dict() for n, each in sizes.items()} for name, sizes in self.policies.items()}
        arguments = {name: getattr(self, name) for name in ("seed", "draws", "epsilon", "coalition")}
        return {**arguments, "settings": settings_document(self.settings), "policies": results}


def misreport(
    market: MarketLike,
    policies: Policies = ("sem", "boston"),
    sizes: Iterable[int] = (1, 10, 100),
    draws: int | None = None,
    seed: int = 0,
    *,
    epsilon: float = 0.01,
    coalition: float = 0.0,
    types: Sequence[str] = (),
    periods: Sequence[int] = (),
    lottery_draws: int | None = None,
    reward: Reward = "rank",
    equilibrium: bool = False,
    strategic_share: float = 0.5,
    allow_pickle: bool = False,
    workers: Workers | None = None,
) -> MisreportStudy:
    """Measure what an agent gains by lying to each policy, as the market grows.

    Args:
        market: The base market, whose arrivals and supply are multiplied by each size.
        policies: A list of policies, or a mapping from names to policies. A policy is anything that ``evaluate``
            accepts. In a mapping, a list of agents is treated as one method trained with several seeds.
        sizes: The market sizes to try. Size n has n times the arrivals and the supply.
        draws: The number of episodes on which to search for lies. The same number of fresh episodes measure the lies
            that were found. The default is 300, or 30 for a market in which the search is slow.
        seed: Seeds the episodes and the policies.
        epsilon: The tolerance of the test for strategy-proofness (SP1), which ``Incentives`` describes. With
            ``equilibrium``, it is also the gain that a lie must exceed to be adopted.
        coalition: The share of the arrivals of the liar's type and period who tell the same lie. With 0, she lies
            alone.
        types: The names of the true types to try as liars. By default all types are tried, unless that would be too
            slow. The result then says that the search was partial.
        periods: The periods in which to try lies. By default all periods are tried, with the same exception as
            ``types``.
        lottery_draws: The number of samples from which each lottery is estimated, for a policy that returns random
            outcomes rather than probabilities. The default depends on the market's size.
        reward: The reward that the policies maximise. With ``equilibrium``, it is also the agents' true utility.
        equilibrium: Whether to also search for an approximate Nash equilibrium of the game in which every arrival may
            lie.
        strategic_share: With ``equilibrium``, the share of the arrivals who may lie in a second game, which measures
            how much the honest arrivals lose. 0 or 1 skips the second game.
        allow_pickle: Whether to load files that can run code, such as a stable-baselines3 archive.
        workers: A ``Workers`` that spreads the work over cores or a cluster. By default, it runs in this process.

    Returns:
        For each policy and size, the measures of the incentive to lie, with examples of profitable lies.
    """
    market = load_market(market)
    if draws is not None:
        check_limit("episodes", whole(draws, "draws", 2))
    if not (0 < epsilon <= 1 and 0 <= coalition <= 1):
        raise InputError(f"epsilon must be in (0, 1] and coalition in [0, 1], not {epsilon} and {coalition}.")
    if not 0 <= strategic_share <= 1:
        raise InputError(f"the strategic share must be from 0 to 1, not {strategic_share}.")
    edge_utility(market, reward)  # refuses a reward that doesn't fit the market
    type_numbers, periods = checked_agents(market, types, periods)

    replicas = {n: market.replica(n) for n in checked_sizes(sizes)}
    specs = adapt_entries(named(policies), market, None, reward, allow_pickle)
    seed = whole(seed, "seed", 0)
    if lottery_draws:
        lottery_draws = whole(lottery_draws, "lottery_draws", 2)
    workers = workers or Workers()

    # Plan each search, for each training seed of each policy at each size.
    runs = [(name, spec, n) for name, group in specs.items() for spec in group for n in replicas]
    counterfactuals = [Counterfactual(spec, replicas[n], lottery_draws) for _, spec, n in runs]
    plans = [plan_search(what_if, type_numbers, periods) for what_if in counterfactuals]
    draws = draws or min(default_draws(market, candidates) for candidates, _ in plans)
    seeds = episode_seeds(seed, 2 * draws)

    measured = []
    for (name, _, n), what_if, (candidates, partial) in zip(runs, counterfactuals, plans):
        trial = Trial.of(what_if, candidates, seeds, epsilon, coalition)
        measured.append(measure(trial, what_if, workers, f"{name} at n = {n}", partial))

    if equilibrium:
        games = [
            Game.of(each, type_numbers, periods, epsilon, draws, seed, strategic_share) for each in counterfactuals
        ]
        solved = map(LyingEquilibrium.from_arrays, workers.map(solve_game, games, "equilibria"))
        measured = [replace(incentives, equilibrium=found) for incentives, found in zip(measured, solved)]

    by_seed = defaultdict(list)
    for (name, _, n), incentives in zip(runs, measured):
        by_seed[name, n].append(incentives)
    results = {name: {n: of_training_seeds(by_seed[name, n]) for n in replicas} for name in specs}

    settings = {name: group[0].setting for name, group in specs.items()}
    return MisreportStudy(market, seed, draws, epsilon, coalition, results, settings)
