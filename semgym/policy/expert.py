"""Lets a mechanism play the envs in which one step places one arrival, to give demonstrations or a warm start."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from semgym._internal.seeds import policy_seed
from semgym._internal.streams import new_streams
from semgym.errors import InputError, warn, whole
from semgym.market.files import MarketLike
from semgym.market.forecast import NO_FORECAST, Believed, load_forecast
from semgym.market.market import Market
from semgym.policy.base import Policy, ask
from semgym.policy.env_copies import EnvCopy, copies_of, require_latest
from semgym.policy.player import MechanismPlayer, Player
from semgym.policy.refit import refit
from semgym.policy.registry import make_policy
from semgym.policy.stream_expert import StreamExpert, needs_stream_expert
from semgym.simulator.lotteries import draw
from semgym.simulator.queue import NOBODY
from semgym.simulator.situation import Occupants, Situation
from semgym.simulator.state import STREAMS
from semgym.simulator.supply import occupants_now


class _Mechanism(NamedTuple):
    """A policy for one market and reward. Copies that play the same market share one, each in a slot of its own."""

    market: Market
    reward: Any
    policy: Policy


@dataclass
class _Plan:
    """The placements that were drawn for those who are left in one copy's period."""

    moment: tuple[Any, ...]  # at which they can be made, from ``_moment``
    counts: np.ndarray  # (E,)
    lottery: np.ndarray  # (E,) that they were drawn from
    edge: int  # along which the arrival whose turn it is goes


class Expert:
    """A mechanism adapted to choose an action for one arrival at a time. Make an ``Expert`` with ``semgym.expert``."""

    def __init__(
        self, policy: str | Policy | type[Policy], env: Any, forecast: Market | None, seed: int | None
    ) -> None:
        self._given = policy
        self._env = env
        self._forecast = forecast
        self._rng = np.random.default_rng(None if seed is None else policy_seed(whole(seed, "seed", 0)))
        self._streams = new_streams(self._rng, STREAMS)

        self._mechanisms: dict[int, _Mechanism] = {}  # by slot (the copy's number in a vector), as are the next two
        self._episodes: dict[int, tuple[int, int]] = {}  # which episode the policy is in, and its latest period
        self._plans: dict[int, _Plan] = {}

        # A policy that doesn't fit is refused at once.
        (copy, *_), _ = copies_of(env)
        guarantees = self._mechanism(0, copy).policy.guarantees
        if copy.interface.greedy and guarantees and not guarantees.greedy:
            warn(
                "the expert may refuse an arrival, but its env is greedy and gives her the best class in stock anyway. "
                "Make the env with greedy=False."
            )

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Any]:  # fmt: skip
        """Return the action for the env's latest observation, with the interface of a stable-baselines3 model.

        Args:
            observation: The env's latest observation, or a vector env's batch of them.
            state: The recurrent state, which is returned unchanged.
            episode_start: Ignored. The expert detects the start of an episode from the env.
            deterministic: Ignored. A mechanism's randomness is part of its definition, and can't be turned off.
            action_masks: Ignored. The expert always chooses an action that the env allows.

        Returns:
            The action, or a batch of them, and ``state``.
        """
        copies, is_vector = self._copies(observation)
        actions = np.array([copy.action_of(self._object(slot, copy)) for slot, copy in enumerate(copies)])
        return (actions if is_vector else actions[0]), state

    def action_values(self, observation: Any) -> np.ndarray:
        """Return each action's Q-value. The expert must be ``optimal`` or ``optimal-unconstrained``.

        Args:
            observation: The env's latest observation, or a vector env's batch of them.

        Returns:
            For each action, the arrival's reward plus the expected reward of the rest of the episode under the expert.
            An action that the env masks is worth -inf. A vector env has a row for each copy.
        """
        copies, is_vector = self._copies(observation)
        values = np.array([self._values(slot, copy) for slot, copy in enumerate(copies)])
        return values if is_vector else values[0]

    def _copies(self, observation: Any) -> tuple[list[EnvCopy], bool]:
        copies, is_vector = copies_of(self._env)
        require_latest(observation, self._env, copies, is_vector)
        return copies, is_vector

    def _mechanism(self, slot: int, copy: EnvCopy) -> _Mechanism:
        market = copy.interface.market
        reward = copy.interface.reward
        for known in (self._mechanisms.get(slot), *self._mechanisms.values()):
            if known and known.reward is reward and (known.market is market or known.market == market):
                self._mechanisms[slot] = known
                return known

        policy = self._new_policy(market, reward)
        self._mechanisms[slot] = _Mechanism(market, reward, policy)
        return self._mechanisms[slot]

    def _new_policy(self, market: Market, reward: Any) -> Policy:
        if isinstance(self._given, Policy):
            if self._forecast is not None:
                raise InputError(
                    "a policy object already has its forecast. Pass forecast= to make_policy, or use a name."
                )
            return refit(self._given, market, warn=True)

        policy: Any = self._given
        if isinstance(policy, str | type):
            seed = int(self._rng.integers(2**63))
            policy = make_policy(
                policy, market, forecast=self._forecast or self._env_forecast(), seed=seed, reward=reward
            )
        if not isinstance(policy, Policy):
            raise InputError(
                f"an expert is a built-in mechanism or a Policy, and this is a {type(policy).__name__}. "
                "A saved agent or a model plays its own env with its own predict."
            )
        return policy

    def _env_forecast(self) -> Market | None:
        """What the env itself was told to expect, if that isn't the truth."""
        believed = copies_of(self._env)[0][0].interface.believed
        return believed if isinstance(believed, Believed) else None

    def _ready(self, slot: int, copy: EnvCopy) -> Policy:
        """The copy's policy, which has been told if a new episode has begun."""
        policy = self._mechanism(slot, copy).policy

        episode, period = self._episodes.get(slot, (None, 0))
        if episode != copy.episode or copy.period < period:
            policy.slot = slot
            policy.begin_episode(slot)
        self._episodes[slot] = copy.episode, copy.period
        return policy

    def _object(self, slot: int, copy: EnvCopy) -> int:
        """What the arrival whose turn it is gets. Asking twice gives the same answer."""
        graph = copy.interface.graph
        if copy.arrival == NOBODY:
            return graph.objects

        player = MechanismPlayer(copy.interface.market, self._ready(slot, copy), slot)
        moment = _moment(copy, copy.present, copy.supply)
        plan = self._plans.get(slot)
        if plan and plan.moment == moment and graph.edge_type[plan.edge] == copy.arrival:
            return graph.edge_object.item(plan.edge)

        # If the last arrival got what was drawn for her, the rest of that draw still stands.
        counts = _rest_of(plan, copy, moment) if plan else None
        if plan is None or counts is None:
            lottery = self._lottery(player, copy, copy.present)
            counts = draw(graph, lottery, copy.present, self._streams, 0)
        else:
            lottery = plan.lottery

        edge = self._allowed_edge(player, copy, counts, lottery)
        self._plans[slot] = _Plan(moment, counts, lottery, edge)
        return graph.edge_object.item(edge)

    def _lottery(self, player: Player, copy: EnvCopy, arrivals: np.ndarray) -> np.ndarray:
        now = _situation(copy, player.believed, arrivals)
        return player.lotteries(now, self._streams)[0][0]

    def _allowed_edge(self, player: Player, copy: EnvCopy, counts: np.ndarray, lottery: np.ndarray) -> int:
        """One of the placements that were drawn for her type, if the env allows any.

        A greedy env makes her take her best class in stock, even if the mechanism meant it for somebody behind her.
        She then takes one of those objects: by her lottery, or else as she would alone, or else the first.
        """
        graph = copy.interface.graph
        is_allowed = (graph.edge_type == copy.arrival) & (copy.mask[graph.edge_object] > 0)
        weights = is_allowed * counts
        if not weights.any():
            weights = is_allowed * lottery
        if not weights.any():
            weights = is_allowed * self._lottery(player, copy, copy.present - copy.waiting)
        if not weights.any():
            return int(is_allowed.argmax())

        edges = np.flatnonzero(weights)
        return int(self._rng.choice(edges, p=weights[edges] / weights.sum()) if len(edges) > 1 else edges[0])

    def _values(self, slot: int, copy: EnvCopy) -> np.ndarray:
        policy: Any = self._ready(slot, copy)
        if not hasattr(policy, "action_values"):
            raise InputError(
                f"{type(policy).__name__} has no action values. Only optimal and optimal-unconstrained know them."
            )

        def values_for_her(period: int, _: np.ndarray, supply: np.ndarray) -> np.ndarray:
            return policy.action_values(period, copy.arrival, copy.waiting, supply)

        by_object = np.zeros(len(copy.mask))
        if copy.arrival != NOBODY:
            by_object = ask(policy, _situation(copy, policy.believed, copy.present), slot, values_for_her)

        values = np.full(copy.interface.last_action + 1, -np.inf)
        for x in np.flatnonzero(copy.mask).tolist():
            values[copy.action_of(x)] = by_object[x]
        return values


def _moment(copy: EnvCopy, present: np.ndarray, supply: np.ndarray) -> tuple[Any, ...]:
    return copy.episode, copy.period, present.tobytes(), supply.tobytes()


def _rest_of(plan: _Plan, copy: EnvCopy, moment: tuple[Any, ...]) -> np.ndarray | None:
    """What is left of the plan, if the env has taken just one step and made the planned placement. Otherwise None."""
    graph = copy.interface.graph
    if plan.moment[:2] != moment[:2] or not plan.counts[plan.edge]:
        return None

    placed = np.arange(len(plan.counts)) == plan.edge
    present = copy.present + np.bincount(graph.edge_type, placed).astype(np.int64)
    supply = copy.supply + graph.by_object(placed).astype(np.int64)
    return plan.counts - placed if _moment(copy, present, supply) == plan.moment else None


def _situation(copy: EnvCopy, believed: Market, arrivals: np.ndarray) -> Situation:
    """What a policy may know, if these ``arrivals`` are those who are left in the period."""
    state = copy.state
    i = copy.row
    occupants = None
    if copy.interface.market.dynamics.has_stays:
        occupants = Occupants.of(believed, copy.period, [occupants_now(copy.interface.graph, state, i)])

    # A policy's history covers only earlier periods. So if it is asked again within a period, those who were already
    # served are counted in the period before. In the first period they are left out.
    counts = state.period_counts[i, None, : copy.period].astype(float)
    counts[:, -1:] += state.period_counts[i, copy.period] - arrivals.sum()
    arrived = state.arrived[i] - (arrivals if copy.period else state.arrived[i])
    return Situation(copy.period, arrivals[None], copy.supply[None], arrived[None], counts, None, occupants)


def expert(
    policy: str | Policy | type[Policy], env: Any, *, forecast: MarketLike | None = None, seed: int | None = 0
) -> Expert:
    """Turn a mechanism into an expert policy for ``Sequential-v0``, ``Graph-v0``, ``Graph-v1`` or ``Stream-v0``.

    The expert reads the env's state, but only the parts that the mechanism is allowed to know. It never reads a later
    period's arrivals or an agent's leaving date. It samples the mechanism's placements for a whole period, and returns
    them one arrival at a time. If the env is stepped with a different action, the expert runs the mechanism again on
    the period's remaining arrivals. The expert can therefore also label the states that another policy visits.

    On a history, the expert is asked about each arrival alone, and must be asked about every arrival in turn.

    >>> import gymnasium as gym
    >>> env = gym.make("SemGym/Sequential-v0", market="upper-triangular")
    >>> observation, _ = env.reset(seed=0)
    >>> int(expert("sem", env).predict(observation)[0])  # o4, which no later arrival accepts
    4

    Args:
        policy: A built-in policy's name, such as ``"sem"``, ``"optimal"``, ``"lookahead"`` or ``"generalist"``; a
            ``Policy`` subclass; or a ``Policy`` object that was made for the env's market.
        env: The env, which may be wrapped. A vector env must run in this process, and must come from
            ``gymnasium.make_vec`` or be a ``MarketVecEnv`` or a ``DummyVecEnv``.
        forecast: The market whose arrivals the mechanism expects, or ``"none"``. The default is the env's own.
        seed: The seed of the mechanism's randomness. With None, the seed comes from the operating system.

    Returns:
        An ``Expert``, which has stable-baselines3's ``predict`` method.
        If the policy is ``optimal`` or ``optimal-unconstrained``, its ``action_values`` method works too.
    """
    (copy, *_), _ = copies_of(env)
    if needs_stream_expert(policy, copy):
        if forecast is not None and forecast != NO_FORECAST:
            raise InputError("this policy learns from the arrivals so far and the env's past, and takes no forecast.")
        return StreamExpert(policy, env, seed)  # type: ignore[return-value]
    return Expert(policy, env, load_forecast(forecast, copy.interface.market), seed)
