"""Graph-v0's observation, which is a market as padded tables, and its actions."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from semgym._internal.limits import LIMITS, check_limit
from semgym.envs.interface import PaddedInterface, Rows
from semgym.envs.outlook import Forecast, Forecaster, look_ahead
from semgym.errors import InputError
from semgym.market.forecast import Believed, foretold_types
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility, extend_reward
from semgym.simulator.queue import NOBODY, Queue
from semgym.simulator.state import State

Observations = dict[str, np.ndarray]
_MOST_COUNT = float(LIMITS["periods"] * LIMITS["units of an object"])
_MOST_REWARD = float(np.finfo(np.float32).max) / 4


class Padding(NamedTuple):
    """How many types and objects an observation has room for."""

    types: int
    objects: int

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each float32 table in an observation."""
        types, objects = self
        return {
            "arrival": (types,),
            "waiting": (types,),
            "supply": (objects,),
            "in_use": (objects,),
            "ranks": (types, objects + 1),
            "rewards": (types, objects + 1),
            "forecast": (types, 3),
            "inflow": (objects, 2),
            "summary": (2,),
        }

    def space(self) -> spaces.Dict:
        check_limit("cells in a table", self.types * (self.objects + 1), "types × objects")
        bounds = {
            "arrival": (0, 1),
            "ranks": (-1, self.objects),
            "rewards": (-_MOST_REWARD, _MOST_REWARD),
            **dict.fromkeys(("summary", "crowding", "staying"), (0, 1)),
        }
        boxes: dict[str, Any] = {
            key: spaces.Box(*bounds.get(key, (0, _MOST_COUNT)), shape, np.float32)
            for key, shape in self.shapes().items()
        }
        return spaces.Dict(action_mask=spaces.MultiBinary(self.objects + 1), **boxes)

    def blank(self, copies: int) -> Observations:
        """A batch of observations that are all zeros."""
        check_limit("cells in a table", copies * self.types * (self.objects + 1), "copies × types × objects")
        tables = {key: np.zeros((copies, *shape), np.float32) for key, shape in self.shapes().items()}
        return {"action_mask": np.zeros((copies, self.objects + 1), np.int8), **tables}

    def has_room(self, market: Market) -> bool:
        return len(market.types) <= self.types and len(market.objects) <= self.objects

    def require_room(self, market: Market) -> None:
        if not self.has_room(market):
            raise InputError(
                f"the market has {len(market.types)} types and {len(market.objects)} objects, and the observation has "
                f"room for {self.types} and {self.objects}. Make the env with a larger max_types or max_objects."
            )


class GraphInterface(PaddedInterface):
    """Shows the graph of the types that a policy may know. An action is an object's number, or last the outside option.

    The forecast's types come first, in its order. Any other type has a row from the period in which it first arrives.
    Those rows are sorted by what they hold, so that their order says nothing of the types still to come.

    ``padding`` is the (types, objects) that the tables have room for. With None they fit the known types exactly.
    """

    padding_class = Padding
    by_type = ("arrival", "waiting", "ranks", "rewards", "forecast")  # the tables that have a row for each type

    def __init__(
        self, market: Market, believed: Market, reward: Reward, greedy: bool, padding: tuple[int, int] | None = None
    ) -> None:
        self.padding = self.padding_class(*(padding or (len(believed.types), len(believed.objects))))
        self.padding.require_room(believed)
        super().__init__(market, believed, reward, greedy, self.padding.objects)
        self.reads_history = believed.mix_concentration is not None or isinstance(believed, Believed)
        self.shows_only_the_present = not (self.reads_history or market.dynamics.has_stays or believed.stays)
        self._forecaster = Forecaster(believed)
        self._fixed_tables = self._ranks_and_rewards(extend_reward(reward, believed))
        self._out = self.padding.blank(0)

        self._fits_exactly = padding is None
        self._foretold = np.array(foretold_types(believed), np.int64)
        self._shows_all = np.array_equal(self._foretold, np.arange(len(believed.types)))
        self._others = np.zeros(0, np.int64) if self._shows_all else self._unforetold_by_content()

    def _unforetold_by_content(self) -> np.ndarray:
        believed = self.believed
        stays = believed.stays or [()] * len(believed.types)
        rewards = self._fixed_tables["rewards"]
        others = np.setdiff1d(np.arange(self.graph.types), self._foretold).tolist()
        return np.array(sorted(others, key=lambda k: (believed.rankings[k], stays[k], rewards[k].tobytes())), np.int64)

    def _ranks_and_rewards(self, reward: Reward) -> Observations:
        graph = self.believed.graph
        utility = self.utility if self.believed is self.market else edge_utility(self.believed, reward)
        if np.abs(utility).max() > _MOST_REWARD:
            raise InputError(
                f"a graph env observes rewards in single precision, so they must be under {_MOST_REWARD:.0e}."
            )

        ranks = np.full((self.padding.types, self.padding.objects + 1), -1, np.float32)
        rewards = np.zeros_like(ranks)
        columns = np.where(graph.edge_object < graph.objects, graph.edge_object, self.padding.objects)
        ranks[graph.edge_type, columns] = graph.edge_rank
        rewards[graph.edge_type, columns] = utility
        return {"ranks": ranks, "rewards": rewards}

    def observation_space(self) -> spaces.Dict:
        return self.padding.space()

    def open_period(self, state: State) -> None:
        self._in_use = state.units - state.supply if len(state.occupancy.returns) else None
        self._forecasts: dict[int, Forecast] = {}  # by episode, each worked out when it is first shown

    def _history(self, state: State, i: int) -> tuple[np.ndarray, np.ndarray]:
        """Episode i's arrivals so far, by the believed market's types and by period."""
        arrived = np.zeros(len(self.believed.types))
        arrived[: self.graph.types] = state.arrived[i]
        return arrived, state.period_counts[i, : state.period[i] + 1]

    def _forecast(self, state: State, i: int) -> Forecast:
        if i not in self._forecasts:
            occupants = () if self._in_use is None else (self._in_use[i], state.occupancy.returns[i])
            self._forecasts[i] = self._forecaster.after(*self._history(state, i), *occupants)
        return self._forecasts[i]

    def observe(self, state: State, queue: Queue, rows: Rows) -> Observations:
        episodes = np.arange(len(queue.current))[rows].tolist()
        tables = self._with_every_type(state, queue, episodes)
        if self._shows_all:
            return tables

        known = [np.append(self._foretold, self._others[state.arrived[i, self._others] > 0]) for i in episodes]
        room = max(1, *map(len, known)) if self._fits_exactly else self.padding.types
        shown = {}
        for key in self.by_type:
            shown[key] = np.full((len(episodes), room, *tables[key].shape[2:]), -(key == "ranks"), np.float32)
            for row, types in enumerate(known):
                shown[key][row, : len(types)] = tables[key][row, types]
        return tables | shown

    def _with_every_type(self, state: State, queue: Queue, episodes: list[int]) -> Observations:
        if len(self._out["supply"]) != len(episodes):
            self._out = self.padding.blank(len(episodes))
            for key, table in self._fixed_tables.items():
                self._out[key][:] = table

        out = self._out
        types = len(self.believed.types)
        objects = self.graph.objects
        for row, i in enumerate(episodes):
            arrival = queue.current.item(i)
            out["arrival"][row] = 0
            out["arrival"][row, arrival] = arrival != NOBODY
            out["waiting"][row, : self.graph.types] = state.waiting[i]
            out["supply"][row, :objects] = state.supply[i]
            out["action_mask"][row, :objects] = queue.mask[i, :-1]
            out["action_mask"][row, -1] = queue.mask[i, -1]

            outlook = look_ahead(self._forecast(state, i), state.waiting[i], float(state.supply[i].sum()))
            out["in_use"][row, :objects] = outlook.in_use
            out["forecast"][row, :types] = outlook.demand
            out["inflow"][row, :objects] = outlook.inflow
            out["summary"][row] = outlook.summary

        return out
