"""Training examples from the exact optimum: states of a market, each with the true price of every object."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from semgym.envs.graph_view import GraphView, Padding
from semgym.envs.world import build_world
from semgym.evaluation.episodes import advance_all, start
from semgym.evaluation.optimum import value_tables
from semgym.families.arrays import Instance
from semgym.market.market import Market
from semgym.market.rewards import edge_utility
from semgym.networks.prices import scaled_gains

from .examples import STATIC_KEYS, Examples

_MOST_UPDATES = 150_000_000  # states × edges × periods, which take about a tenth of a second
_STATES_WITH_INFLOW = 12_000  # with inflow, supply is capped so that the states stay near this many
_LOWEST_CAP = 6  # levels of an object's supply
_FEWEST_EXAMPLES, _MOST_EXAMPLES = 24, 256  # from one market
_FEWEST_EPISODES = 8
_MOST_NOISE = 0.3  # the standard deviation of the noise in a choice, with gains scaled to 1
_CLASS_PENALTY = 1e3  # outweighs any gain, so that a greedy choice never takes a worse class


class _Period(NamedTuple):
    """The start of one period in B episodes."""

    number: int  # from 0
    waiting: np.ndarray  # (B, K) the type that arrived, if any did
    supply: np.ndarray  # (B, X) the free units
    in_use: np.ndarray | None  # (B, X) with stays, the occupied units
    returns: np.ndarray | None  # with stays, each episode's expected returns of those units


class _PricedState(NamedTuple):
    period: _Period  # of all the episodes
    episode: int  # this state's row in ``period``
    prices: np.ndarray  # (X,) the exact value of one unit of each object


def exact_levels(market: Market) -> list[int] | None:
    """How many levels of each object's supply the dynamic programme needs, or None if it can't be solved quickly."""
    dynamics = market.dynamics
    if market.process != "fixed" or market.arrivals_per_period.max() > 1 or market.mix_concentration is not None:
        return None
    if dynamics.has_stays and (dynamics.has_inflow or dynamics.shared_hazard is None):
        return None

    levels = market.supply + 1
    if dynamics.has_inflow:
        cap = max(int(_STATES_WITH_INFLOW ** (1 / len(levels))), _LOWEST_CAP, *levels)
        levels = np.minimum(levels + 1 + np.ceil(dynamics.inflow.sum(0)), cap).astype(int)

    updates = math.prod(levels.tolist()) * len(market.graph.edge_type) * market.periods
    return levels.tolist() if updates <= _MOST_UPDATES else None


def exact_examples(instance: Instance, levels: list[int], greedy: bool, rng: np.random.Generator) -> Examples:
    """States that a slightly noisy optimal policy meets, each with the exact value of a unit of each object."""
    market = instance.market
    graph = market.graph
    gains, _ = scaled_gains(graph, edge_utility(*instance))
    values = value_tables(market, gains, np.inf if greedy else 0.0, levels)

    # The more the dynamic programme cost, the more examples are taken from it.
    wanted = int(np.clip((values[0].size * market.periods) ** 0.5 / 3, _FEWEST_EXAMPLES, _MOST_EXAMPLES))
    episodes = max(_FEWEST_EPISODES, math.ceil(wanted / market.periods))
    seeds = rng.integers(2**63, size=episodes).tolist()
    noise = _MOST_NOISE * rng.random((episodes, 1)) ** 2

    worth = graph.dense(gains - _CLASS_PENALTY * graph.edge_rank if greedy else gains, -np.inf)
    states: list[_PricedState] = []

    def record_and_choose(period: _Period) -> np.ndarray:
        prices = _unit_values(values[period.number + 1], period.supply)
        stocked = period.supply > 0
        states.extend(_PricedState(period, i, prices[i]) for i in np.flatnonzero(stocked.any(1)).tolist())

        scores = worth[period.waiting.argmax(1)] + noise * rng.normal(size=(episodes, graph.objects + 1))
        scores[:, :-1] -= np.where(stocked, prices, np.inf)
        return np.where(period.waiting.any(1), scores.argmax(1), graph.objects)

    _play(market, seeds, levels, record_and_choose)
    return _observed(instance, [states[i] for i in rng.permutation(len(states))[:wanted]])


def _unit_values(value: np.ndarray, supply: np.ndarray) -> np.ndarray:
    """(B, X) what ``value``, a table over every supply, loses with one unit of each object. It is 0 out of stock."""
    strides = np.array(value.strides) // value.itemsize
    here = (supply @ strides)[:, None]
    one_fewer = here - strides * (supply > 0)
    return value.ravel()[here] - value.ravel()[one_fewer]


def _play(market: Market, seeds: list[int], levels: list[int], choose: Callable[[_Period], np.ndarray]) -> None:
    """Step one episode for each seed, side by side. ``choose`` gives each arrival's object, or X for none."""
    graph = market.graph
    has_stays = market.dynamics.has_stays
    edge_of = graph.dense(np.arange(len(graph.edge_type)))
    world = build_world(market)
    state = start(world, market, seeds)

    for number in range(market.periods - 1):  # in the last period, every price is 0
        # New units past the dynamic programme's top level are lost.
        np.minimum(state.supply, np.array(levels) - 1, out=state.supply)
        in_use = state.occupancy.units - state.supply if has_stays else None
        returns = state.occupancy.returns.copy() if has_stays else None
        choices = choose(_Period(number, state.waiting.copy(), state.supply.copy(), in_use, returns))

        state.supply[:] -= choices[:, None] == np.arange(graph.objects)
        if has_stays:
            edges = edge_of[state.waiting.argmax(1), choices]
            state.occupancy.admitted[np.arange(len(seeds)), edges] = state.waiting.sum(1)
        advance_all(world, state)


def _observed(instance: Instance, states: list[_PricedState]) -> Examples:
    """The states as Graph-v0 would show them with nobody waiting, and their prices."""
    market = instance.market
    view = GraphView(*instance, Padding(len(market.types), len(market.objects)))
    observations = view.padding.blank(len(states))
    view.start(observations, slice(1))

    nobody = np.zeros(0, np.int64)
    all_allowed = np.ones(len(market.objects) + 1)
    for row, (period, episode, _) in enumerate(states):
        in_use = None if period.in_use is None else period.in_use[episode]
        returns = None if period.returns is None else period.returns[episode]
        forecast = view.forecaster.after(nobody, np.zeros(period.number + 1), in_use, returns)
        supply = period.supply[episode]
        view.observe(observations, row, forecast, arrival=-1, waiting=nobody, supply=supply, mask=all_allowed)

    for key in STATIC_KEYS:
        observations[key] = observations[key][:1].copy()
    prices = np.array([state.prices for state in states], np.float32).reshape(observations["supply"].shape)
    return Examples(observations, {"prices": prices})
