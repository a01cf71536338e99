"""Training examples from the exact optimum: states of a market, each with the true price of every placement."""

import math
from typing import NamedTuple

import numpy as np

from semgym.envs.interface import rows_of
from semgym.evaluation.optima.grids import Grid, Holdings
from semgym.evaluation.optima.programme import value_tables, whole_grid
from semgym.market.families.arrays import Instance
from semgym.market.market import Market
from semgym.market.rewards import edge_utility
from semgym.policy.networks.prices import PriceNetwork, scaled_gains
from semgym.simulator.queue import new_queue
from semgym.simulator.situation import Situation
from semgym.simulator.state import COUNT, OBJECT, TYPE, State, new_state
from semgym.simulator.stepper import Stepper

from .examples import STATIC_KEYS, Examples, learned_from, stacked

_MOST_UPDATES = 150_000_000  # states × edges × periods, which take about a tenth of a second
_SEVERAL_LAWS_COST = 8  # an update takes this many times as long with several laws of stay
_STATES_WITH_INFLOW = 12_000  # with inflow, supply is capped so that the states stay near this many
_LOWEST_CAP = 6  # levels of an object's supply
_FEWEST_EXAMPLES, _MOST_EXAMPLES = 24, 256  # from one market
_FEWEST_EPISODES = 8
_MOST_NOISE = 0.3  # the standard deviation of the noise in a choice, with gains scaled to 1
_CLASS_PENALTY = 1e3  # outweighs any gain, so that a greedy choice never takes a worse class


class _PricedState(NamedTuple):
    now: Situation  # of all the episodes
    episode: int  # this state's row in ``now``
    prices: np.ndarray  # (laws, X) the exact cost of giving one unit of each object under each law of stay


def exact_levels(market: Market) -> list[int] | None:
    """How many levels of each object the dynamic programme needs, or None if it can't be solved quickly."""
    dynamics = market.dynamics
    if not market.has_lone_arrivals or market.mix_concentration is not None:
        return None
    if dynamics.has_stays and (dynamics.has_inflow or not dynamics.has_geometric_stays):
        return None

    levels = (market.supply + 1).tolist()
    cost = 1
    if dynamics.has_stays:
        holdings = Holdings(market)
        levels = holdings.levels
        cost = _SEVERAL_LAWS_COST if len(holdings.hazards) > 1 else 1
    elif dynamics.has_inflow:
        cap = max(int(_STATES_WITH_INFLOW ** (1 / len(levels))), _LOWEST_CAP, *levels)
        levels = np.minimum(market.supply + 2 + np.ceil(dynamics.inflow.sum(0)), cap).astype(int).tolist()

    updates = math.prod(levels) * len(market.graph.edge_type) * market.periods
    return levels if cost * updates <= _MOST_UPDATES else None


def exact_examples(
    instance: Instance, levels: list[int], network: PriceNetwork, greedy: bool, interface_class: type,
    rng: np.random.Generator,
) -> Examples:  # fmt: skip
    """States that a slightly noisy optimal policy meets, as this interface shows them, each with its exact prices."""
    market = instance.market
    graph = market.graph
    gains, _ = scaled_gains(graph, edge_utility(*instance))
    values = value_tables(market, gains, np.inf if greedy else 0.0, levels)
    grid = whole_grid(market, np.array(levels))
    holdings = Holdings(market) if market.dynamics.has_stays else None

    # The more the dynamic programme cost, the more examples are taken from it.
    cost = values[0].size * market.periods * len(grid.fall) ** 2
    wanted = int(np.clip(cost**0.5 / 3, _FEWEST_EXAMPLES, _MOST_EXAMPLES))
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
        now = Situation.of(stepper.state, market, None)
        numbers = holdings.states(_held(holdings, stepper.state)) if holdings else now.supply @ grid.strides
        prices = _unit_values(grid, values[period + 1].ravel(), numbers)
        stocked = now.supply > 0
        states += [_PricedState(now, i, prices[:, i]) for i in np.flatnonzero(stocked.any(1)).tolist()]

        types = now.arrivals.argmax(1)
        scores = worth[types] + noise * rng.normal(size=(episodes, graph.objects + 1))
        scores[:, :-1] -= np.where(stocked, prices[grid.law[types], range(episodes)], np.inf)
        is_chosen = graph.edge_object == scores.argmax(1)[:, None]
        stepper.assign(now.arrivals[:, graph.edge_type] * is_chosen)
        stepper.advance()

    kept = [states[i] for i in rng.permutation(len(states))[:wanted]]
    prices = np.array([each.prices[grid.law] for each in kept], np.float32)
    return Examples(_observed(instance, kept, network, interface_class), {"prices": prices})


def _held(holdings: Holdings, state: State) -> np.ndarray:
    """(B, X, laws) the units in use."""
    held = np.zeros((*state.supply.shape, len(holdings.hazards)), np.int64)
    for table, cohorts, size in zip(held, state.occupancy.cohorts, state.occupancy.sizes):
        np.add.at(table, (cohorts[:size, OBJECT], holdings.law[cohorts[:size, TYPE]]), cohorts[:size, COUNT])
    return held


def _unit_values(grid: Grid, value: np.ndarray, states: np.ndarray) -> np.ndarray:
    """(laws, B, X) what each of the ``states`` loses when a unit of each object is taken. It is 0 out of stock."""
    falls = grid.fall[:, np.arange(len(grid.strides)), grid.level[states]]
    return value[states, None] - value[states[:, None] - falls * grid.strides]


def _observed(
    instance: Instance, states: list[_PricedState], network: PriceNetwork, interface_class: type
) -> dict[str, np.ndarray]:
    """The states as the interface would show them with nobody waiting."""
    market, reward = instance
    interface = interface_class(market, market, reward, greedy=False)
    if not states:
        return interface.padding.blank(0)

    state = new_state(market, market, len(states), advances=False)
    for row, (now, episode, _) in enumerate(states):
        state.period[row] = now.period
        state.supply[row] = now.supply[episode]
        now.write_occupants(episode, state, row)

    interface.open_period(state)
    queue = new_queue(interface.offers, interface.greedy, len(states))
    queue.mask[:] = 1
    shown = interface.observe(state, queue, slice(None))

    observations = stacked([learned_from(rows_of(shown, row), network) for row in range(len(states))])
    return observations | {key: shown[key][:1].copy() for key in STATIC_KEYS}
