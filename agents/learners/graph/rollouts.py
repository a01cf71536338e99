"""Training examples for the policy gradient: the network's own choices, each with how well its rollout did."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from semgym.envs.graph_episodes import GraphEpisodes, MarketSource
from semgym.envs.graph_interface import Observations, Padding
from semgym.market.families.arrays import Instance
from semgym.market.rewards import edge_utility
from semgym.policy.networks.prices import PriceNetwork, scaled_gains

from ...graph.network import TEMPERATURE
from .examples import STATIC_KEYS, Examples, learned_from, stacked

_ROLLOUTS = 6  # of each episode, on the same arrivals
_MOST_EXAMPLES = 512  # from one episode
_SAME_RETURN = 1e-9  # rollouts whose returns are this close teach nothing


class _Decision(NamedTuple):
    rollout: int  # which rollout made it
    observation: Observations  # from ``learned_from``
    action: int  # the object chosen, or X for the outside option
    log_chance: float  # with which the action was sampled


def rollout_examples(
    instance: Instance, network: PriceNetwork, greedy: bool, interface_class: type, rng: np.random.Generator
) -> Examples:
    """Play one episode several times on the same arrivals. Each rollout's baseline is the mean return of the others."""
    decisions: list[_Decision] = []

    def sample_and_record(observations: Observations) -> np.ndarray:
        masks = observations["action_mask"]
        actions = masks.argmax(1)
        for i in np.flatnonzero(masks.sum(1) > 1).tolist():  # only a real choice is an example
            observation = {key: table[i] for key, table in observations.items()}
            logits = network.scores(observation, masks[i] > 0) / TEMPERATURE
            actions[i] = np.argmax(logits + rng.gumbel(size=len(logits)))  # a sample from the softmax

            log_chance = logits[actions[i]] - np.logaddexp.reduce(logits)
            decisions.append(_Decision(i, learned_from(observation, network), actions[i], log_chance))
        return actions

    batch = GraphEpisodes(MarketSource(instance), greedy, _ROLLOUTS, interface_class)
    first_observations, returns = _play(batch, int(rng.integers(2**63)), sample_and_record)

    market = instance.market
    _, scale = scaled_gains(market.graph, edge_utility(*instance))
    advantages = (returns - returns.mean()) * _ROLLOUTS / (_ROLLOUTS - 1) / scale
    if not (decisions and np.ptp(advantages) > _SAME_RETURN):
        return Examples(Padding(len(market.types), len(market.objects)).blank(0), {})

    kept = [decisions[i] for i in rng.permutation(len(decisions))[:_MOST_EXAMPLES]]
    observations = stacked([each.observation for each in kept])
    observations |= {key: first_observations[key][:1] for key in STATIC_KEYS}
    targets = {
        "action": np.array([each.action for each in kept]),
        "log_chance": np.array([each.log_chance for each in kept]),
        "advantage": advantages[[each.rollout for each in kept]],
    }
    return Examples(observations, targets)


def _play(
    batch: GraphEpisodes, seed: int, act: Callable[[Observations], np.ndarray]
) -> tuple[Observations, np.ndarray]:
    """Step the rollouts of one episode side by side. Returns their first observations and total rewards."""
    for i in range(_ROLLOUTS):
        batch.seed(i, np.random.default_rng(seed))
    first_observations, _ = batch.reset(np.ones(_ROLLOUTS, bool))

    observations = first_observations
    returns = np.zeros(_ROLLOUTS)
    terminated = np.zeros(_ROLLOUTS, bool)
    while not terminated.all():  # on the same arrivals, the rollouts all end together
        observations, rewards, terminated, _ = batch.step_all(act(observations), restart=terminated)
        returns += rewards
    return first_observations, returns
