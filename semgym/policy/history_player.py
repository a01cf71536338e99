"""Plays any policy on a history. Whatever its kind, the policy gets only Stream-v0's observations and the past."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from semgym._internal.parallel import Arrays
from semgym.envs.catalog import GRAPHS, STREAM, built_in_id
from semgym.envs.interface import checked_choices
from semgym.envs.stream_driver import HistoryDriver, history_driver
from semgym.errors import InputError, warn
from semgym.market.history import History
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.policy.actor import Actor
from semgym.policy.adapters.env_recipe import EnvRecipe
from semgym.policy.adapters.find_env import EnvDefaults
from semgym.policy.base import Policy
from semgym.policy.networks.stream_rules import StreamRule
from semgym.policy.player import Player
from semgym.policy.protocol import Model, PolicyLike
from semgym.policy.setting import Setting
from semgym.policy.spec import PolicySpec, adapt, name_of, preloaded, warned_at_entry
from semgym.policy.stream_mechanism import StreamMechanism
from semgym.simulator.history import HistoryStepper


@dataclass(frozen=True, eq=False)
class HistorySpec:
    """A policy with a history to play, in a form that can go to another process."""

    spec: PolicySpec  # for the history's premises
    declared: Model | None  # for a policy that was written for markets, which is adapted again to each forecast
    history: History
    past: History | None
    setting: Setting
    allow_pickle: bool

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def takes_batches(self) -> bool:
        return self.declared is None and self.spec.takes_batches and not isinstance(self.spec.env, EnvRecipe)

    def play(self, seeds: np.ndarray) -> Arrays:
        """The (episodes, N) object that each arrival is "given", and how many actions each episode "repaired"."""
        if self.declared is not None:
            return self._drive(Actor(self.mechanism(), (), takes_batches=False), False, seeds)

        spec = self.spec.made(self.history.premises, None, seeds.item(0))
        actor = Actor(spec.policy, spec.preprocessing, spec.takes_batches)
        if isinstance(spec.env, EnvRecipe):
            episodes = [self._step_env(spec.env, actor, seed) for seed in seeds.tolist()]
            return {key: np.concatenate([each[key] for each in episodes]) for key in episodes[0]}
        return self._drive(actor, bool(spec.setting.greedy), seeds)

    def mechanism(self) -> StreamMechanism:
        return StreamMechanism(self._player_for, self.history, self.past, self.spec.reward)

    def _player_for(self, told: Market) -> Player:
        assert self.declared is not None
        if self.spec.make:
            return self.spec.player(told)
        with warned_at_entry():
            return adapt(self.declared, told, None, self.spec.reward, self.allow_pickle).player(told)

    def _drive(self, actor: Actor, greedy: bool, seeds: np.ndarray) -> Arrays:
        copies = len(seeds) if actor.batched else 1
        driver = history_driver(self.history, self.spec.reward, greedy, copies, self.past, records=True)
        given = []
        repaired = np.zeros(len(seeds))

        for first in range(0, len(seeds), copies):
            for i in range(copies):
                driver.seed(i, np.random.default_rng(seeds.item(first + i)))
            actor.restart()
            actor.reseed(seeds.item(first))
            driver.start()
            for _ in range(len(self.history)):
                actions = actor.act_on_batch(driver.observations(), driver.queue.mask)
                driver.step(checked_choices(actions, copies, driver.interface.last_action))
                repaired[first : first + copies] += driver.queue.outcome["repaired"]
            given.append(driver.stepper.cursor.given.copy())
        return {"given": np.concatenate(given), "repaired": repaired}

    def _step_env(self, recipe: EnvRecipe, actor: Actor, seed: int) -> Arrays:
        """Play an episode through the env's own ``step``. If a wrapper ends it early, the rest go unplaced."""
        stepper = HistoryStepper(self.history, 1, self.past, records=True)
        stepper.cursor.given[:] = len(self.history.objects)
        env = recipe.build(stepper, self.spec.reward)
        driver: HistoryDriver = env.unwrapped._driver  # type: ignore[attr-defined]
        action_masks = env.get_wrapper_attr("action_masks")

        actor.restart()
        actor.reseed(seed)
        observation, _ = env.reset(seed=seed)
        repaired = 0.0
        is_over = False
        while not is_over:
            observation, _, terminated, truncated, _ = env.step(actor.act(observation, action_masks()))
            repaired += driver.queue.outcome["repaired"].item()
            is_over = terminated or truncated
        return {"given": stepper.cursor.given, "repaired": np.array([repaired])}


def adapt_to_history(
    policy: PolicyLike, history: History, past: History | None, reward: Reward, allow_pickle: bool = False
) -> HistorySpec:
    """``adapt``, for a history. A callable that doesn't name its env plays Stream-v0."""
    declared = preloaded(policy, allow_pickle)
    if isinstance(declared.policy, Policy):
        raise InputError("a Policy object was made for a market. For a history, pass its class or its name.")

    spec = adapt(declared, history.premises, None, reward, allow_pickle, EnvDefaults(env=STREAM, past=past))
    forecast = "none" if past is None else "past"
    entry = partial(HistorySpec, spec, history=history, past=past, allow_pickle=allow_pickle)
    made = spec.made(history.premises)

    if made.plays_streams:
        _warn_if_trained_on(made.policy, history, name_of(policy))
        return entry(None, setting=replace(spec.setting, forecast=forecast))
    if made.env is None or built_in_id(spec.setting.env) in GRAPHS:
        return entry(declared, setting=Setting("Stream-v0", False, forecast=forecast))
    raise InputError(
        f"{name_of(policy)} plays {spec.setting.env}, whose observations belong to one market. On a history, a model "
        "must play Stream-v0, Graph-v0 or Graph-v1."
    )


def _warn_if_trained_on(policy: object, history: History, name: str) -> None:
    rule = getattr(policy, "network", None)
    if not (isinstance(rule, StreamRule) and rule.trained_on):
        return
    objects, ending = rule.trained_on
    if objects == history.objects and history.overlaps(ending):
        warn(
            f"{name} was trained on arrivals that don't all come before this history, so its score may flatter it. "
            "Train and score with the same split (--split)."
        )
