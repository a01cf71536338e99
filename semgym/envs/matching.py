"""SemGym/Matching-v0."""

from typing import Any

import numpy as np
from gymnasium import spaces

from semgym.envs.base import MarketEnv
from semgym.envs.transition import checked_action, place, ration, read_table, tabulate
from semgym.envs.world import DRAWS, State, World, admit, build_world, new_state, next_period, start_episode, stream_of
from semgym.jit import direct, kernel
from semgym.limits import LIMITS, check_limit
from semgym.market.files import MarketLike
from semgym.market.graph import Graph
from semgym.market.rewards import Reward, edge_utility


class MatchingEnv(MarketEnv):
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

    def __init__(
        self, market: MarketLike = "two-homes", n: int = 1, reward: Reward = "rank", render_mode: str | None = None
    ) -> None:
        super().__init__(market, n, render_mode)
        played = self.market
        self._shape = types, columns = len(played.types), len(played.objects) + 1
        check_limit("cells in a table", types * columns, "types × objects")
        self._world = build_world(played)
        self._utility = edge_utility(played, reward)
        self.state = new_state(played, 1)
        unbounded = 2 * LIMITS["units of an object"]
        arrivals = unbounded if played.process == "poisson" else max(int(played.arrivals_per_period.max()), 1)
        supply = unbounded if played.dynamics.has_inflow else np.maximum(played.supply, 1)
        parts: dict[str, Any] = {
            "period": spaces.Discrete(played.periods + 1),
            "arrivals": spaces.Box(0, arrivals, (types,), np.int64),
            "supply": spaces.Box(0, supply, (columns - 1,), np.int64),
        }
        if played.dynamics.has_stays:
            parts["in_use"] = spaces.Box(0, supply, (columns - 1,), np.int64)
            parts["expected_returns"] = spaces.Box(0, unbounded, self.state.occupancy.returns.shape[1:], np.float64)
        self.observation_space = spaces.Dict(**parts)
        self.action_space = spaces.Box(0, 1, self._shape, np.float64)

    def _observation(self) -> dict[str, Any]:
        state = self.state
        seen = {"period": state.period[0], "arrivals": state.waiting[0].copy(), "supply": state.supply[0].copy()}
        if len(state.occupancy.units):
            seen["in_use"] = state.occupancy.units[0] - state.supply[0]
            seen["expected_returns"] = state.occupancy.returns[0].copy()
        return seen

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._begin(seed, options)
        start_episode(self._world, self.state, 0)
        return self._observation(), _info(np.zeros(self._shape, np.int64), 0.0, 0.0, 0.0)

    def step(self, action: Any) -> tuple[dict[str, Any], float, bool, bool, dict[str, Any]]:
        self._require_running()
        table = checked_action(action, self._shape)
        assignment = np.zeros(self._shape, np.int64)
        reward, self._running, malformed, unacceptable, oversubscribed = _step(
            self._world, self.market.graph, self._utility, self.state, table, assignment
        )
        if self.render_mode:
            self._placements = self._placements.then(assignment)
        info = _info(assignment, malformed, unacceptable, oversubscribed)
        return self._observation(), reward, not self._running, False, info


def _info(assignment: np.ndarray, malformed: float, unacceptable: float, oversubscribed: float) -> dict[str, Any]:
    return {
        "assignment": assignment,
        "repaired": np.float64(malformed + unacceptable + oversubscribed),
        "malformed": np.float64(malformed),
        "unacceptable": np.float64(unacceptable),
        "oversubscribed": np.float64(oversubscribed),
    }


@direct
@kernel
def _step(
    world: World, graph: Graph, utility: np.ndarray, state: State, table: np.ndarray, assignment: np.ndarray
) -> tuple[float, bool, float, float, float]:
    arrivals = state.waiting[0]
    supply = state.supply[0]
    first = 0
    lottery, malformed, unacceptable = read_table(graph, table, arrivals)
    oversubscribed = ration(graph, lottery, arrivals, supply)
    counts = place(graph, lottery, arrivals, supply, state.streams, stream_of(first, DRAWS))
    admit(state, first, counts)
    reward = tabulate(graph, counts, utility, assignment)
    return reward, next_period(world, state, first), malformed, unacceptable, oversubscribed
