"""SemGym/Matching-v0."""

from typing import Any

import numpy as np
from gymnasium import spaces

from semgym.envs.interface import Info, PeriodInterface
from semgym.envs.period import PeriodEnv
from semgym.episodes.lotteries import ration, read_table
from semgym.episodes.state import State
from semgym.jit import direct, kernel
from semgym.limits import LIMITS, check_limit
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.market.rewards import Reward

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
    """One step is one period, and the action gives each type a lottery. Any mechanism fits, greedy or not.

    Observation: exact counts. ``period`` (T after the last step), ``arrivals`` (K,) and ``supply`` (X,), which
    includes the period's new and returned units. With stays, also ``in_use`` (X,) and ``expected_returns`` (W, X): how
    many of those are expected back in each of the next W periods.

    Action: a float64 (K, X+1) table whose last column is the outside option. Any finite table is playable:

    1. Negative entries become 0 and each row is scaled to sum to 1. An empty row means the outside option.
    2. The chance of an unacceptable object goes to the outside option.
    3. Where an object is oversubscribed, everyone's chance of it shrinks in proportion, to the outside option's gain.

    NaN, infinity or a wrong shape raises ``InputError`` and changes nothing. The lotteries are then drawn together
    by dependent rounding.

    Reward: the sum over the period's arrivals. The episode terminates after T steps.

    Info: ``assignment``, the (K, X+1) counts; ``malformed``, ``unacceptable`` and ``oversubscribed``, the arrivals
    (in expectation) whom each of the three rules touched; and ``repaired``, their sum.

    Arguments: ``market`` (a scenario's name, a path, a mapping or a Market), ``n`` (its replica), ``reward`` ("rank",
    "placement" or a K × X utility table) and ``render_mode`` ("ansi" or "rgb_array").
    """

    interface_class = MatchingInterface
