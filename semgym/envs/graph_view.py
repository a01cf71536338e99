"""Graph-v0's observation: a market as padded tables."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from semgym.envs.outlook import Forecast, Forecaster, look_ahead
from semgym.errors import InputError
from semgym.limits import LIMITS, check_limit
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility, extend_reward

Observations = dict[str, np.ndarray]
_MOST = float(LIMITS["periods"] * LIMITS["units of an object"])  # on any count
_MOST_REWARD = float(np.finfo(np.float32).max) / 4


class Padding(NamedTuple):
    types: int
    objects: int

    def space(self) -> spaces.Dict:
        types, objects = self
        check_limit("cells in a table", types * (objects + 1), "types × objects")

        def box(*shape: int, low: float = 0, high: float = _MOST) -> spaces.Box:
            return spaces.Box(low, high, shape, np.float32)

        return spaces.Dict(
            action_mask=spaces.MultiBinary(objects + 1),
            arrival=box(types, high=1),
            waiting=box(types),
            supply=box(objects),
            in_use=box(objects),
            ranks=box(types, objects + 1, low=-1, high=objects),
            rewards=box(types, objects + 1, low=-_MOST_REWARD, high=_MOST_REWARD),
            forecast=box(types, 3),
            inflow=box(objects, 2),
            summary=box(2, high=1),
        )

    def blank(self, copies: int) -> Observations:
        types, objects = self
        check_limit("cells in a table", copies * types * (objects + 1), "copies × types × objects")
        shapes = {"arrival": (types,), "waiting": (types,), "supply": (objects,), "in_use": (objects,)}
        shapes |= dict.fromkeys(("ranks", "rewards"), (types, objects + 1))  # type: ignore[arg-type]
        shapes |= {"forecast": (types, 3), "inflow": (objects, 2), "summary": (2,)}  # type: ignore[dict-item]
        rows = {key: np.zeros((copies, *shape), np.float32) for key, shape in shapes.items()}
        return {"action_mask": np.zeros((copies, objects + 1), np.int8), **rows}


class GraphView:
    """Writes one market's observations into rows of a batch. ``market`` is as the forecast has it."""

    def __init__(self, market: Market, reward: Reward, padding: Padding) -> None:
        self.market = market
        self.padding = padding
        self.forecaster = Forecaster(market)
        self._types = len(market.types)
        self._objects = len(market.objects)
        if self._types > padding.types or self._objects > padding.objects:
            raise InputError(
                f"the market has {self._types} types and {self._objects} objects, and the observation has room for "
                f"{padding.types} and {padding.objects}. Make the env with a larger max_types or max_objects."
            )
        graph = market.graph
        utility = edge_utility(market, extend_reward(reward, market))
        if np.abs(utility).max() > _MOST_REWARD:
            raise InputError(
                f"Graph-v0 observes rewards in single precision, so they must be under {_MOST_REWARD:.0e}."
            )
        cells = graph.edge_type, np.where(graph.edge_object < graph.objects, graph.edge_object, padding.objects)
        self._ranks = np.full((padding.types, padding.objects + 1), -1, np.float32)
        self._rewards = np.zeros_like(self._ranks)
        self._ranks[cells] = graph.edge_rank
        self._rewards[cells] = utility

    def start(self, out: Observations, rows: int | slice) -> None:
        """Write what never changes in an episode, and clear the rest."""
        for table in out.values():
            table[rows] = 0
        out["ranks"][rows] = self._ranks
        out["rewards"][rows] = self._rewards

    def observe(
        self, out: Observations, i: int, forecast: Forecast, arrival: int, waiting: np.ndarray, supply: np.ndarray,
        mask: np.ndarray,
    ) -> None:  # fmt: skip
        """``waiting`` may leave out the last types, and ``arrival`` is -1 for nobody."""
        types, objects = self._types, self._objects
        outlook = look_ahead(forecast, waiting, float(supply.sum()))
        out["arrival"][i] = 0
        out["arrival"][i, arrival] = arrival >= 0
        out["waiting"][i, : len(waiting)] = waiting
        out["supply"][i, :objects] = supply
        out["in_use"][i, :objects] = outlook.in_use
        out["forecast"][i, :types] = outlook.demand
        out["inflow"][i, :objects] = outlook.inflow
        out["summary"][i] = outlook.summary
        out["action_mask"][i, :objects] = mask[:-1]
        out["action_mask"][i, -1] = mask[-1]

    def unpadded(self, action: int, best: int) -> int:
        """The market's own number for an action. One that names no object becomes ``best``, as a masked one would."""
        if action == self.padding.objects:
            return self._objects
        return action if action < self._objects else best
