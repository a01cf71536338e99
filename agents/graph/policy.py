"""The price network as a policy for sb3-contrib's MaskablePPO on the graph envs."""

from collections.abc import Mapping
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from semgym.envs.outlook import TOTAL
from semgym.errors import InputError
from semgym.policy.networks.design import ROUNDS, WIDTH
from semgym.policy.networks.prices import PriceNetwork

from .network import TEMPERATURE, PriceModule


class _Features(BaseFeaturesExtractor):
    """The whole network, as a features extractor. Its features are each action's logit, and then the state's value."""

    def __init__(
        self, observation_space: spaces.Dict, greedy: bool, width: int, rounds: int, reads_hints: bool = False
    ) -> None:
        actions = int(spaces.flatdim(observation_space["action_mask"]))
        super().__init__(observation_space, features_dim=actions + 1)
        self.prices = PriceModule(greedy, width, rounds, reads_hints)
        self.critic = nn.Sequential(nn.Linear(width, width), nn.ReLU(), nn.Linear(width, 1))

    def forward(self, observation: Mapping[str, Tensor]) -> Tensor:
        _, scores, states = self.prices(observation)
        is_masked = observation["action_mask"] == 0

        # The value is what each unit will fetch, and what the arrival's best choice adds to that.
        units = observation["supply"] + observation["inflow"][..., TOTAL]
        surplus = scores.detach().masked_fill(is_masked, -1).amax(1)
        value = (self.critic(states)[..., 0] * units).sum(1) + surplus
        reward_scale = observation["rewards"].abs().amax((1, 2))

        logits = (scores / TEMPERATURE).masked_fill(is_masked, -1e8)
        return torch.column_stack([logits, value * reward_scale])


class _Split(nn.Module):
    """Hands the logits to the actor and the value to the critic."""

    def forward_actor(self, features: Tensor) -> Tensor:
        return features[:, :-1]

    def forward_critic(self, features: Tensor) -> Tensor:
        return features[:, -1:]

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)


class GraphPolicy(MaskableActorCriticPolicy):
    """A policy for ``MaskablePPO(GraphPolicy, env)`` whose weights don't depend on the market's size or order.

    ``semgym.evaluate`` plays such a model on any market. Its ``policy_kwargs`` are:

    Args:
        greedy: Whether the network reads each type's best classes, as suits a greedy env, or all her rewards.
        width: The size of each object's state.
        rounds: The rounds of price adjustment.
        reads_hints: Whether it starts from message passing and, with stays, from a plan's price for each type and
            object. By default it does on ``Graph-v1``.
    """

    def __init__(
        self, observation_space: spaces.Space[Any], action_space: spaces.Space[Any], lr_schedule: Schedule,
        greedy: bool = True, width: int = WIDTH, rounds: int = ROUNDS, reads_hints: bool | None = None,
        **options: Any,
    ) -> None:  # fmt: skip
        if not (isinstance(observation_space, spaces.Dict) and "ranks" in observation_space.spaces):
            raise InputError("GraphPolicy reads the observation of SemGym/Graph-v0 or SemGym/Graph-v1.")

        if reads_hints is None:
            reads_hints = "staying" in observation_space.spaces
        sizes = {"greedy": greedy, "width": width, "rounds": rounds, "reads_hints": reads_hints}
        options.setdefault("features_extractor_kwargs", sizes)
        options["features_extractor_class"] = _Features
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        """The features are already the logits and the value, so no layer follows them."""
        self.mlp_extractor = _Split()  # type: ignore[assignment]
        self.action_net = nn.Identity()
        self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    @property
    def prices(self) -> PriceModule:
        """The price network in torch."""
        return self.features_extractor.prices  # type: ignore[return-value]

    def to_network(self) -> PriceNetwork:
        """A copy of the price network that runs without torch."""
        return self.prices.to_network()
