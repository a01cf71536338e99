"""SemGym/Matching-v0."""

from typing import Any

import numpy as np
from gymnasium import spaces

from semgym._internal.compiler.jit import direct, kernel
from semgym._internal.limits import LIMITS, check_limit
from semgym.envs.interface import Info, PeriodInterface
from semgym.envs.period import PeriodEnv
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.simulator.lotteries import ration, read_table
from semgym.simulator.state import State

_UNBOUNDED = 2 * LIMITS["units of an object"]
_REPAIRS = ("repaired", "malformed", "unacceptable", "oversubscribed")
_TOTAL, _MALFORMED, _UNACCEPTABLE, _OVERSUBSCRIBED = range(len(_REPAIRS))


class MatchingInterface(PeriodInterface):
    """Shows exact counts, and reads a table of lotteries."""

    reads_history = False
    info_types = dict.fromkeys(_REPAIRS, float)

    def __init__(self, market: Market, believed: Market, reward: Reward) -> None:
        check_limit("cells in a table", len(market.types) * (len(market.objects) + 1), "types × objects")
        super().__init__(market, believed, reward)

    def observation_space(self) -> spaces.Space[Any]:
        market = self.market
        objects = len(market.objects)
        most_arrivals = _UNBOUNDED if market.process == "poisson" else max(int(market.arrivals_per_period.max()), 1)
        most_units = _UNBOUNDED if market.dynamics.has_inflow else np.maximum(market.supply, 1)

        parts: dict[str, Any] = {
            "period": spaces.Discrete(market.periods + 1),
            "arrivals": spaces.Box(0, most_arrivals, (len(market.types),), np.int64),
            "supply": spaces.Box(0, most_units, (objects,), np.int64),
        }
        if market.dynamics.has_stays:
            parts["in_use"] = spaces.Box(0, most_units, (objects,), np.int64)
            parts["expected_returns"] = spaces.Box(0, _UNBOUNDED, (market.dynamics.window, objects), np.float64)
        return spaces.Dict(**parts)

    def action_space(self) -> spaces.Space[Any]:
        return spaces.Box(0, 1, (self.graph.types, self.graph.objects + 1), np.float64)

    def observe(self, state: State) -> Any:
        observation = {"period": state.period.copy(), "arrivals": state.waiting.copy(), "supply": state.supply.copy()}
        returns = state.occupancy.returns
        if len(returns):
            # A forecast may have a window of another length than the market's, which the space has.
            window = self.market.dynamics.window
            shown = np.zeros((len(returns), window, self.graph.objects))
            shown[:, : returns.shape[1]] = returns[:, :window]
            observation |= {"in_use": state.units - state.supply, "expected_returns": shown}
        return observation

    def decode(self, state: State, actions: np.ndarray) -> tuple[np.ndarray, Info]:
        lotteries = np.empty((len(actions), len(self.utility)))
        repairs = np.empty((len(_REPAIRS), len(actions)))
        _read_tables(self.graph, actions, state.waiting, state.supply, lotteries, repairs)
        return lotteries, {name: repairs[row] for row, name in enumerate(_REPAIRS)}


@direct
@kernel
def _read_tables(
    graph: Graph, tables: np.ndarray, arrivals: np.ndarray, supply: np.ndarray, lotteries: np.ndarray,
    repairs: np.ndarray,
) -> None:  # fmt: skip
    for i in range(len(tables)):
        lottery, malformed, unacceptable = read_table(graph, tables[i], arrivals[i])
        oversubscribed = ration(graph, lottery, arrivals[i], supply[i])
        for e in range(len(lottery)):
            lotteries[i, e] = lottery[e]

        repairs[_TOTAL, i] = malformed + unacceptable + oversubscribed
        repairs[_MALFORMED, i] = malformed
        repairs[_UNACCEPTABLE, i] = unacceptable
        repairs[_OVERSUBSCRIBED, i] = oversubscribed


class MatchingEnv(PeriodEnv):
    """An env in which each step is one period, and the action gives each type a lottery over the objects.

    Any mechanism can be written as a policy for this env, whether or not the mechanism is greedy.

    Observation: a Dict of exact counts. ``period`` is the current period, and equals T after the last step.
    ``arrivals`` (K,) counts the period's arrivals of each type. ``supply`` (X,) counts each object's free units,
    including the units that are new or were returned in this period. A market with stays (agents leave and return their
    units) adds two keys. ``in_use`` (X,) counts the units in use, and ``expected_returns`` (W, X) is how many of those
    units are expected back in each of the next W periods.

    Action: a float64 (K, X+1) array of each type's probability of each object. The last column is the outside option,
    which means going unplaced. The env accepts any finite array, and repairs it by three rules:

    1. Negative entries become 0, and each row is scaled to sum to 1. A row of zeros means the outside option.
    2. The probability of an unacceptable object moves to the outside option.
    3. If an object's expected demand exceeds its supply, every type's probability of that object shrinks in proportion,
       and the difference moves to the outside option.

    NaN, infinity or a wrong shape raises ``InputError`` and leaves the env unchanged. After the repairs, the env
    samples all the arrivals' placements jointly, by dependent rounding.

    Reward: the sum of the rewards of the period's arrivals. The episode terminates after T steps.

    Info: ``assignment`` is a (K, X+1) array of how many agents of each type got each object. ``malformed``,
    ``unacceptable`` and ``oversubscribed`` are the expected numbers of arrivals affected by rules 1, 2 and 3.
    ``repaired`` is the sum of those three numbers.

    Arguments: ``market`` is a scenario's name, a path, a mapping or a ``Market``. ``n`` multiplies the market's
    arrivals and supply. ``reward`` is "rank", "placement" or a K × X table of utilities. ``render_mode`` is "ansi" or
    "rgb_array". ``forecast`` is the market whose arrivals the observations expect, or "none". ``log`` is a ``Log`` of
    real arrivals, which every episode then replays.
    """

    interface_class = MatchingInterface
