"""The misreport laboratory.

A *cell* is a true type in a period. In each, every lie meets the same histories and the same other arrivals as the
truth. The best of many noisy lies looks better than it is, so one set of draws searches, and a fresh set measures
what the search chose.
"""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from semgym.errors import InputError, whole
from semgym.evaluation.comparison import named
from semgym.evaluation.convergence import checked_sizes
from semgym.evaluation.episodes import episode_seeds
from semgym.evaluation.evaluate import warn_of_repairs
from semgym.evaluation.intervals import Interval, mean_interval, share_interval
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.judge import ROUNDOFF, best_of
from semgym.incentives.nash import Game, LyingEquilibrium, solve_game
from semgym.incentives.trials import BEST_GAIN, CASES, DOMINATED, LITERAL, WITHIN_EPSILON, Cell, Trial, run_trial
from semgym.incentives.witness import Witness
from semgym.limits import check_limit
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.market.rewards import Reward, edge_utility
from semgym.parallel import Arrays, Workers
from semgym.policy.adapters import adapt
from semgym.policy.protocol import Policies
from semgym.printing import Printable

MEASURES = ("sp1_probability", "sp1_literal", "max_gain", "informed_gain", "dominance_rate")
_CHUNK = 100  # draws in a task
_BUDGET = 7_000_000  # reports × periods × (edges + 2,000) for one draw, before the search narrows unasked
_SEARCHES = {
    "complete": "",
    "nearby": "only truncations, swaps, and broken or added ties were tried",
    "types": "only the market's own types were tried, as the policy takes no other reports",
}


@dataclass(frozen=True)
class Incentives:
    """One policy at one size. Each measure is for the cell, and the lie, that the search found worst."""

    sp1_probability: Interval  # the truth dominates the lie to within epsilon, or their lotteries are within epsilon
    sp1_literal: Interval  # the same with exact dominance, as the paper prints it; it needn't tend to 1 under SEM
    max_gain: Interval  # the most that one lie adds to an upper contour set, averaged over the others
    informed_gain: Interval  # the same when she chooses her lie knowing the others' reports
    dominance_rate: Interval  # how often some lie strictly dominates the truth
    witness: Witness | None  # the lie behind max_gain
    informed_witnesses: list[Witness]  # for each type that can gain, its best few cases; largest first
    partial: str  # what the search left out; empty if nothing
    lottery_draws: int | None  # draws behind each lottery, where they had to be estimated
    draws: dict[str, np.ndarray] = field(repr=False)  # the fresh draws behind the last three measures
    equilibrium: LyingEquilibrium | None = None  # if it was asked for

    def to_dict(self) -> dict[str, Any]:
        """Its part of the study's document."""
        return {
            **{name: getattr(self, name).to_dict() for name in MEASURES},
            "witness": self.witness and asdict(self.witness),
            "informed_witnesses": [asdict(witness) for witness in self.informed_witnesses],
            "partial_search": self.partial or None,
            "lottery_draws": self.lottery_draws,
        } | ({"equilibrium": self.equilibrium.to_dict()} if self.equilibrium else {})


@dataclass(frozen=True, repr=False)
class MisreportStudy(Printable):
    """What ``misreport`` returns: ``policies[name][n]`` for each policy and size. Printing it gives its tables."""

    market: Market
    seed: int
    draws: int
    epsilon: float
    coalition: float
    policies: dict[str, dict[int, Incentives]]

    layout = "semgym.report.incentive_tables:misreport_parts"

    def to_dict(self) -> dict[str, Any]:
        """The document that ``semgym misreport --json`` prints."""
        results = {name: {str(n): each.to_dict() for n, each in sizes.items()} for name, sizes in self.policies.items()}
        settings = {name: getattr(self, name) for name in ("seed", "draws", "epsilon", "coalition")}
        return {**settings, "policies": results}


def misreport(
    market: MarketLike,
    policies: Policies = ("sem", "boston"),
    sizes: Iterable[int] = (1, 10, 100),
    draws: int = 300,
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
        market: The market at size 1.
        policies: Anything that ``evaluate`` takes, in a list or by name in a mapping.
        sizes: The replicas to try.
        draws: Episodes to search for lies on. As many fresh ones measure them.
        seed: Seeds the episodes and the policies.
        epsilon: The tolerance of the SP1 event.
        coalition: The share of her type's arrivals in her period who tell the same lie.
        types: The true types to try, by name. By default all, unless the result says that the search was partial.
        periods: The periods to try, likewise.
        lottery_draws: Draws behind each lottery that has to be estimated. The default depends on the size.
        reward: What the policies maximise, and the agents' true utilities at the equilibrium.
        equilibrium: Whether to find, too, where lying settles when everybody may lie.
        strategic_share: The share who may lie in a second such game, which shows what the honest lose. 0 leaves it out.
        allow_pickle: Whether to load files that can run code, such as a stable-baselines3 archive.
        workers: Where the work runs. By default, here.

    Returns:
        The measures and the witnesses for each policy and size.
    """
    market = load_market(market)
    check_limit("episodes", whole(draws, "draws", 2))
    if not (0 < epsilon <= 1 and 0 <= coalition <= 1):
        raise InputError(f"epsilon must be in (0, 1] and coalition in [0, 1], not {epsilon} and {coalition}.")
    if not 0 <= strategic_share <= 1:
        raise InputError(f"the strategic share must be from 0 to 1, not {strategic_share}.")
    edge_utility(market, reward)
    chosen = [market.type_number(name) for name in types]
    games = []
    if any(whole(period, "period", 0) >= market.periods for period in periods):
        raise InputError(f"the market's periods are 0 to {market.periods - 1}.")
    replicas = {n: market.replica(n) for n in checked_sizes(sizes)}
    specs = {name: adapt(policy, market, None, reward, allow_pickle) for name, policy in named(policies).items()}
    seeds = episode_seeds(whole(seed, "seed", 0), 2 * draws)
    results = dict[str, dict[int, Incentives]]()
    for name, spec in specs.items():
        for n, replica in replicas.items():
            what_if = Counterfactual(spec, replica, lottery_draws and whole(lottery_draws, "lottery_draws", 2))
            cells, partial = plan_search(what_if, chosen, periods)
            trial = Trial(spec, replica, cells, seeds, epsilon, coalition, what_if.lottery_draws)
            measured = _measure(trial, workers or Workers(), f"{name} at n = {n}")
            estimated = what_if.lottery_draws if what_if.estimated else None
            results.setdefault(name, {})[n] = Incentives(**measured, partial=partial, lottery_draws=estimated)
            games.append(Game(trial._replace(seeds=seeds[:0]), draws, seed, strategic_share))
    if equilibrium:
        found = iter((workers or Workers()).map(solve_game, games, "equilibria"))
        for sizes_found in results.values():
            for n, each in sizes_found.items():
                sizes_found[n] = replace(each, equilibrium=LyingEquilibrium.from_arrays(next(found)))
    return MisreportStudy(market, seed, draws, epsilon, coalition, results)


def plan_search(what_if: Counterfactual, types: Sequence[int], periods: Sequence[int]) -> tuple[list[Cell], str]:
    """The cells to try, and what that leaves out. Over budget: four periods, then the commonest types."""
    market = what_if.market
    arriving = what_if.market.mass > 0
    all_types, all_periods = np.flatnonzero(arriving.any(0)), np.flatnonzero(arriving.any(1))
    times = np.unique(periods) if periods else all_periods
    kinds = list(types) or all_types[np.argsort(-market.mass.sum(0)[all_types], kind="stable")].tolist()
    affordable = _BUDGET / (len(market.graph.edge_type) + 2000)
    lies = dict[int, tuple[Ranking, ...]]()
    reports = set[Ranking]()
    for k in kinds:
        own = tuple(what_if.lies(k)) or (market.rankings[k],)
        reports.update(own)
        if not periods and len(times) > 4 and len(reports) * len(times) > affordable:
            times = times[np.linspace(0, len(times) - 1, 4).round().astype(int)]
        if lies and not types and len(reports) * len(times) > affordable and what_if.search == "nearby":
            break
        lies[k] = own if len(own) <= 300 else own[:: -(-len(own) // 300)]
        if not types and len(lies) == 50:
            break
    cells = [Cell(k, int(t), lies[k]) for t in times for k in sorted(lies) if arriving[t, k]]
    if not cells:
        raise InputError("none of those types can arrive in those periods.")
    omitted = [_SEARCHES[what_if.search]] if what_if.search != "complete" else []
    if any(len(what_if.lies(k)) > len(own) for k, own in lies.items()):
        omitted.append("at most 300 lies of each type were tried")
    for what, tried, total in (("types", lies, all_types), ("periods", times, all_periods)):
        if len(set(tried) & set(total.tolist())) < len(total):
            omitted.append(f"{len(tried)} of {len(total)} {what} were tried")
    return cells, "; ".join(omitted)


def _run(trial: Trial, workers: Workers, label: str) -> list[Arrays]:
    chunks = [trial._replace(seeds=trial.seeds[first : first + _CHUNK]) for first in range(0, len(trial.seeds), _CHUNK)]
    return workers.map(run_trial, chunks, label)


def _measure(trial: Trial, workers: Workers, label: str) -> dict[str, Any]:
    market = trial.market
    cells = trial.cells
    half = len(trial.seeds) // 2
    search = _run(trial._replace(seeds=trial.seeds[:half]), workers, f"{label}: searching")
    warn_of_repairs(label, float(np.mean([part["repaired"] for part in search])), "period")
    gains, fails = (
        [np.sum([part[f"{key}{i}"] for part in search], 0) / half for i in range(len(cells))]
        for key in ("gain", "fails")
    )
    rows = [np.concatenate([part[f"draws{i}"] for part in search]) for i in range(len(cells))]
    gainer = int(np.argmax([each.max() for each in gains]))
    lie, contour = best_of(gains[gainer])

    def likeliest_to_fail(event: int) -> Cell:
        """Of lies that fail equally often, the one that gains most."""
        scores = [
            (fails[i][event, r], gains[i][r].max(), i, r) for i in range(len(cells)) for r in range(len(gains[i]))
        ]
        *_, i, r = max(scores)
        return cells[i]._replace(lies=cells[i].lies[r : r + 1])

    informed, dominated = (
        cells[int(np.argmax([each[:, column].sum() for each in rows]))] for column in (BEST_GAIN, DOMINATED)
    )
    chosen = [
        cells[gainer]._replace(lies=cells[gainer].lies[lie : lie + 1]),
        likeliest_to_fail(WITHIN_EPSILON),
        informed,
        dominated,
        likeliest_to_fail(LITERAL),
    ]
    fresh = _run(trial._replace(cells=chosen, seeds=trial.seeds[half:]), workers, f"{label}: measuring")
    first, informed_rows, dominated_rows = (
        np.concatenate([part[key] for part in fresh]) for key in ("first0", "draws2", "draws3")
    )
    chances = first[:, :, contour]
    if gains[gainer][lie, contour] <= 0:  # no lie gained in the search, so she tells the truth
        chances = chances[:, [0, 0]]
    gain = np.where(np.abs(chances[:, 1] - chances[:, 0]) < ROUNDOFF, 0, chances[:, 1] - chances[:, 0])
    witness = Witness.of(
        market, *cells[gainer][:2], chosen[0].lies[0], contour, chances.mean(0), every_set=first.mean(0)
    )
    return {
        "sp1_probability": share_interval(np.arange(half) >= sum(part["fails1"][WITHIN_EPSILON, 0] for part in fresh)),
        "sp1_literal": share_interval(np.arange(half) >= sum(part["fails4"][LITERAL, 0] for part in fresh)),
        "max_gain": _at_least_zero(mean_interval(gain)),
        "informed_gain": _at_least_zero(mean_interval(informed_rows[:, BEST_GAIN])),
        "dominance_rate": share_interval(dominated_rows[:, DOMINATED] > 0),
        "witness": witness if gain.mean() > 0 else None,
        "informed_witnesses": _best_cases(market, cells, search),
        "draws": {
            "gain": gain,
            "informed_gain": informed_rows[:, BEST_GAIN],
            "dominated": dominated_rows[:, DOMINATED],
        },
    }


def _at_least_zero(interval: Interval) -> Interval:
    """She can always tell the truth."""
    return Interval(*(max(value, 0.0) for value in interval))


def _best_cases(market: Market, cells: list[Cell], search: list[Arrays]) -> list[Witness]:
    found: dict[int, dict[str, Witness]] = {}
    for i, (k, period, lies) in enumerate(cells):
        for row in np.concatenate([part[f"cases{i}"] for part in search]):
            draw, others, supply, rest = np.split(row, np.cumsum([6, len(market.types), len(market.objects)]))
            gain, _, lie, contour, *chances = draw
            if gain > 0:
                witness = Witness.of(
                    market, k, period, lies[int(lie)], int(contour), chances, others, supply, rest.reshape(2, -1)
                )
                found.setdefault(k, {})[str(witness)] = witness

    def largest_first(witnesses: Iterable[Witness]) -> list[Witness]:
        return sorted(witnesses, key=lambda each: round(each.truthful_chance - each.lying_chance, 9))

    return largest_first(witness for cases in found.values() for witness in largest_first(cases.values())[:CASES])
