"""The witness of a failure: something that happens under a policy, in words and names that a reader can check."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from semgym._internal.printing import SafeToPrint, encodable
from semgym.errors import InputError, one_of, whole
from semgym.evaluation.audits import greedy_violations
from semgym.evaluation.trades import smallest_trade
from semgym.incentives.judge import ROUNDOFF
from semgym.incentives.lies import Report, truth_of, truths
from semgym.incentives.witness import braced, falsehood
from semgym.market.files import MarketLike, load_market
from semgym.market.forecast import load_forecast
from semgym.market.market import Market
from semgym.market.rankings import Names, format_ranking, parse_ranking, write_ranking
from semgym.market.rewards import Reward
from semgym.market.stays import read_stay, write_stay
from semgym.policy.protocol import PolicyLike
from semgym.policy.spec import adapt
from semgym.verdicts.evidence import Evidence
from semgym.verdicts.questions import Cases, EnvyCases, Episodes, Leads, LyingCases, efficiency_gaps, in_parts
from semgym.verdicts.subject import Subject

PROPERTIES = ("greedy", "envy_free", "efficient", "sp1")


@dataclass(frozen=True)
class Counterexample(SafeToPrint):
    """Something that happens under a policy, and that shows it to lack a property. Printing it describes it."""

    property: str  # "greedy", "envy_free", "efficient" or "sp1"
    description: str  # what happens, in words
    facts: dict[str, Any]  # the same as names and numbers, such as the episode, the agent's type and her chances
    arguments: dict[str, Any]  # with which ``counterexample`` finds it again, besides the policy and the market

    def __str__(self) -> str:
        return encodable(self.description)


def counterexample(
    policy: PolicyLike,
    market: MarketLike,
    property: str,
    n: int = 1,
    episodes: int = 32,
    seed: int = 0,
    *,
    type: str | None = None,
    period: int = 0,
    rival: str | None = None,
    rival_period: int | None = None,
    lie: Any = None,
    stay: int | str | None = None,
    reward: Reward = "rank",
    forecast: MarketLike | None = None,
    allow_pickle: bool = False,
) -> Counterexample | None:
    """Play a few episodes to show that a policy lacks a property. ``audit`` prints the call for each of its failures.

    Args:
        policy: Anything that ``evaluate`` accepts.
        market: The market at size 1.
        property: ``"greedy"`` or ``"efficient"``, to find the first violation or trade in the episodes; or
            ``"envy_free"`` or ``"sp1"``, to measure the case that the next arguments name.
        n: The market size to play.
        episodes: How many episodes.
        seed: Seeds the episodes and the policy.
        type: The type of the agent who envies or lies.
        period: The period in which she arrives.
        rival: The type that she envies.
        rival_period: The period in which the rival arrives. The default is her own period.
        lie: The ranking that she reports, written as in a market file. The default is her true ranking.
        stay: The stay that she claims: a number of periods, or the name of a type. The default is her true stay.
        reward: The reward that the policy maximises.
        forecast: The market, at size 1, whose arrivals the policy expects, or ``"none"``.
        allow_pickle: Whether to load files that can run code, such as a stable-baselines3 archive.

    Returns:
        The counterexample, or None if these episodes show none.
    """
    market = load_market(market)
    spec = adapt(policy, market, load_forecast(forecast, market), reward, allow_pickle)
    arguments: dict[str, Any] = {
        "n": whole(n, "n"),
        "episodes": whole(episodes, "episodes"),
        "seed": whole(seed, "seed", 0),
    }
    if one_of(property, PROPERTIES, "property") in ("greedy", "efficient"):
        return find_counterexample(Subject(spec), property, arguments)

    if type is None or (property == "envy_free" and rival is None):
        raise InputError("name the agent's type with type=, and for envy her rival's with rival=.")
    later = period if rival_period is None else rival_period
    if not whole(period, "period", 0) <= whole(later, "rival_period", 0) < market.periods:
        raise InputError(f"the market's periods are 0 to {market.periods - 1}, and a rival can't come before her.")

    case = {"type": type, "period": period, "rival": rival, "rival_period": rival_period, "lie": lie, "stay": stay}
    arguments |= {name: value for name, value in case.items() if value is not None}
    return find_counterexample(Subject(spec).probed(), property, arguments)


def find_counterexample(subject: Subject, property: str, arguments: dict[str, Any]) -> Counterexample | None:
    """``counterexample``, for checked arguments."""
    n, count, seed = (arguments[name] for name in ("n", "episodes", "seed"))
    if property == "greedy":
        return first_violation(Episodes(subject, n, count, seed), arguments)
    if property == "efficient":
        return _first_trade(Episodes(subject, n, count, seed), arguments)

    cases = _named_cases(subject.spec.market, property, arguments)
    if len(cases) == 0:  # she wants nothing
        return None
    found = [
        cases.leads(Episodes(subject, n, part.episodes, part.seed), np.arange(len(cases)), part.repeats)
        for part in in_parts(count, seed, subject.draws)
    ]
    own, lead, outcomes = (np.concatenate([each[i] for each in found], axis=-2) for i in range(3))
    return _largest_lead(subject.spec.market, cases, Leads(own, lead, outcomes, found[0].is_one_period), arguments)


def case_arguments(market: Market, cases: Cases, number: int) -> dict[str, Any]:
    """The arguments of ``counterexample`` that name one of the cases."""
    k = cases.type.item(number)
    arguments: dict[str, Any] = {"type": market.types[k], "period": cases.period.item(number)}
    if isinstance(cases, EnvyCases):
        arguments["rival"] = market.types[cases.rival[number]]
        if cases.rival_period[number] != cases.period[number]:
            arguments["rival_period"] = cases.rival_period.item(number)

    if isinstance(cases, LyingCases):
        ranking, stay = cases.reports[cases.lie[number]]
        if ranking != market.rankings[k]:
            arguments["lie"] = write_ranking(ranking, Names(market.objects))
        if market.stays and stay and stay != market.stays[k]:
            is_fixed = isinstance(write_stay(stay), int)
            arguments["stay"] = write_stay(stay) if is_fixed else market.types[market.stays.index(stay)]
    return arguments


def _named_cases(market: Market, property: str, arguments: dict[str, Any]) -> Cases:
    """The agent and the rival or the lie that the arguments name, with a case for each of her upper contour sets."""
    k = market.type_number(arguments["type"])
    ranks = np.arange(len(market.rankings[k]) - 1)
    period = np.full(len(ranks), arguments["period"])
    agent = period, np.full(len(ranks), k), ranks, "", ""

    if property == "envy_free":
        rival = np.full(len(ranks), market.type_number(arguments["rival"]))
        return EnvyCases(*agent, rival, np.full(len(ranks), arguments.get("rival_period", arguments["period"])))

    ranking, stay = truth_of(market, k)
    if "lie" in arguments:
        ranking = parse_ranking(arguments["lie"], Names(market.objects))
    if claimed := arguments.get("stay"):
        if stay is None:
            raise InputError("this market has no stays, so nobody can claim one. Leave out stay=.")
        stay = truths(market)[market.type_number(claimed)].stay if isinstance(claimed, str) else read_stay(claimed)
    return LyingCases(*agent, np.zeros_like(ranks), (Report(ranking, stay),))


def first_violation(episodes: Episodes, arguments: dict[str, Any]) -> Counterexample | None:
    """The first arrival who prefers an object that was still free when her period ended."""
    market, trace = episodes.market, episodes.trace
    violations = greedy_violations(market, trace)
    if not violations.any():
        return None

    episode = int(np.flatnonzero(violations)[0])
    supply_after = trace.supply_after(market)[episode]
    graph = market.graph
    for _, period, edge, _ in trace.placed[trace.placed[:, 0] == episode].tolist():
        k = graph.edge_type.item(edge)
        best = graph.best_class_in_stock(k, supply_after[period]).item(0)
        if graph.edge_class[best] < graph.edge_class[edge]:
            break

    got, preferred = _object_name(market, edge), _object_name(market, best)
    facts = {"episode": episode, "env_seed": trace.seeds.item(episode), "period": period, "type": market.types[k]}
    description = (
        f"At n = {arguments['n']:,}, in period {period} of episode {episode}, an agent of {_typed(market, k)} gets "
        f"{got}, though {preferred} is still free when the period ends."
    )
    return Counterexample("greedy", description, facts | {"got": got, "preferred": preferred}, arguments)


def _first_trade(episodes: Episodes, arguments: dict[str, Any]) -> Counterexample | None:
    market, trace = episodes.market, episodes.trace
    gaps = efficiency_gaps(episodes)[0].ravel()
    for episode in np.flatnonzero(gaps > ROUNDOFF).tolist():
        if trade := smallest_trade(market, trace, episode):
            break
    else:
        return None

    graph = market.graph
    moves = []
    phrases = []
    for period, held, gets in sorted(trade, key=lambda move: graph.edge_rank[move.gets] - graph.edge_rank[move.held]):
        k = graph.edge_type.item(held)
        old, new = _object_name(market, held), _object_name(market, gets)
        moves.append({"period": period, "type": market.types[k], "from": old, "to": new})
        liking = "better" if graph.edge_rank[gets] < graph.edge_rank[held] else "as good"
        phrases.append(
            f"an agent of type {market.types[k]} from period {period} gets {new} instead of {old} ({liking})"
        )

    facts = {"episode": episode, "env_seed": trace.seeds.item(episode), "gap": gaps.item(episode), "moves": moves}
    description = (
        f"At n = {arguments['n']:,}, episode {episode} has a gap of {gaps[episode]:.3f}. In one trade that hurts "
        f"nobody, {'; '.join(phrases)}."
    )
    return Counterexample("efficient", description, facts, arguments)


def _largest_lead(market: Market, cases: Cases, leads: Leads, arguments: dict[str, Any]) -> Counterexample | None:
    """The upper contour set on which the rival or the lie is furthest ahead."""
    evidence = Evidence.of(leads.figures(), leads.outcomes[..., None])
    on_average, where_ahead = np.where(evidence.episodes > 0, evidence.mean, 0).T
    rank = int(np.maximum(on_average, where_ahead).argmax())
    own, lead = leads.own[..., rank], leads.lead[..., rank]

    # If some episodes hide what the others show, describe only those in which the other estimate shows a lead.
    is_counted = is_measured = ~np.isnan(lead)
    if on_average[rank] < where_ahead[rank] / 2:
        is_counted = lead[::-1] > ROUNDOFF
    if not is_counted.any() or lead[is_counted].mean() <= ROUNDOFF:
        return None
    share = is_counted.sum() / is_measured.sum()
    chance = float(own[is_counted].mean())
    better_chance = min(chance + float(lead[is_counted].mean()), 1.0)

    k = cases.type.item(0)
    objects = [market.objects[x] for tied in market.rankings[k][: rank + 1] for x in tied]
    facts = {name: value for name, value in arguments.items() if name not in ("n", "episodes", "seed")}
    facts |= {"objects": objects, "chance": chance, "better_chance": better_chance, "share_of_episodes": float(share)}

    when = f"At n = {arguments['n']:,}" + (f", in {share:.0%} of episodes" if share < 1 else "")
    agent = f"{when}, an agent of {_typed(market, k)} in period {arguments['period']}"
    if isinstance(cases, LyingCases):
        lie = falsehood(market, k, cases.reports[0])
        text = f"{agent} {lie}. Her chance of {braced(objects)} goes from {chance:.3f} to {better_chance:.3f}."
        return Counterexample("sp1", text, facts, arguments)

    rival = f"type {arguments['rival']} in period {arguments.get('rival_period', arguments['period'])}"
    text = f"{agent} has a chance of {chance:.3f} of {braced(objects)}. An agent of {rival} has {better_chance:.3f}."
    return Counterexample("envy_free", text, facts, arguments)


def _typed(market: Market, k: int) -> str:
    return f"type {market.types[k]} ({format_ranking(market.rankings[k], market.objects)})"


def _object_name(market: Market, edge: int) -> str:
    return (*market.objects, "nothing")[market.graph.edge_object[edge]]
