"""Training examples from the exact optimum: states of a market, each with the true price of every object."""

import math
from typing import NamedTuple

import numpy as np

from semgym.envs.graph_interface import GraphInterface
from semgym.episodes.queue import new_queue
from semgym.episodes.situation import Situation
from semgym.episodes.state import new_state
from semgym.episodes.stepper import Stepper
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


class _PricedState(NamedTuple):
    now: Situation  # of all the episodes
    episode: int  # this state's row in ``now``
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
    stepper = Stepper(market, episodes)
    stepper.start_from(seeds)

    states = []
    for period in range(market.periods - 1):  # in the last period, every price is 0
        # New units past the dynamic programme's top level are lost.
        np.minimum(stepper.state.supply, np.array(levels) - 1, out=stepper.state.supply)
        now = Situation.of(stepper.state, None)
        prices = _unit_values(values[period + 1], now.supply)
        stocked = now.supply > 0
        states += [_PricedState(now, i, prices[i]) for i in np.flatnonzero(stocked.any(1)).tolist()]

        scores = worth[now.arrivals.argmax(1)] + noise * rng.normal(size=(episodes, graph.objects + 1))
        scores[:, :-1] -= np.where(stocked, prices, np.inf)
        is_chosen = graph.edge_object == scores.argmax(1)[:, None]
        stepper.assign(now.arrivals[:, graph.edge_type] * is_chosen)
        stepper.advance()

    return _observed(instance, [states[i] for i in rng.permutation(len(states))[:wanted]])


def _unit_values(value: np.ndarray, supply: np.ndarray) -> np.ndarray:
    """(B, X) what ``value``, a table over every supply, loses with one unit of each object. It is 0 out of stock."""
    strides = np.array(value.strides) // value.itemsize
    here = (supply @ strides)[:, None]
    one_fewer = here - strides * (supply > 0)
    return value.ravel()[here] - value.ravel()[one_fewer]


def _observed(instance: Instance, states: list[_PricedState]) -> Examples:
    """The states as Graph-v0 would show them with nobody waiting, and their prices."""
    market, reward = instance
    state = new_state(market, market, len(states), advances=False)
    for row, (now, episode, _) in enumerate(states):
        state.period[row] = now.period
        state.supply[row] = now.supply[episode]
        if now.occupants is not None:
            state.units[row] = now.supply[episode] + now.occupants.in_use[episode]
            state.occupancy.returns[row] = now.occupants.returns[episode]

    interface = GraphInterface(market, market, reward, greedy=False)
    interface.open_period(state)
    queue = new_queue(interface.offers, interface.greedy, len(states))
    queue.mask[:] = 1
    observations = interface.observe(state, queue, slice(None))

    for key in STATIC_KEYS:
        observations[key] = observations[key][:1].copy()
    prices = np.array([each.prices for each in states], np.float32).reshape(observations["supply"].shape)
    return Examples(observations, {"prices": prices})
