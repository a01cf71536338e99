"""MaskablePPO on the resort's first year, scored on the second. Needs the rl extra.

A flat network on the raw reward does worse than serving whoever comes first. Two changes help. One small network prices
every room type, and the reward counts only what is lost, relative to the season's rates.

The default takes about five minutes. Give a number of steps for a shorter run.
"""

import sys

import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from semgym_agents.vec_env import MarketVecEnv
from stable_baselines3.common.vec_env import VecEnvWrapper
from torch import nn

import semgym
from semgym.envs.stream_features import unpack

INPUTS = 23  # for each object: the parts of the observation that have no unit, and one ratio
SHARPNESS = 12  # turns a margin into a logit


class Prices(nn.Module):
    """An object's logit is the margin of her rate over its price. Refusing her has a logit of 0."""

    def __init__(self, size, actions):
        super().__init__()
        self.latent_dim_pi, self.latent_dim_vf = actions, 64
        self.price = nn.Sequential(nn.Linear(INPUTS, 24), nn.Tanh(), nn.Linear(24, 1))
        self.critic = nn.Sequential(nn.Linear(size, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh())

    def forward_actor(self, observation):
        seen = unpack(observation)
        hers = (seen["wanted"] * seen["worth"]).sum(-1, keepdim=True) / seen["worth"].sum(-1, keepdim=True).clamp(min=1)
        parts = [part for name, part in seen.items() if name not in ("log_mean_rate", "mask")]
        columns = [part.reshape(len(part), -1).expand_as(seen["rate"]) for part in parts]
        columns.append(seen["wanted"] / (hers + 1e-6))
        price = 0.8 + 0.3 * self.price(2 * torch.stack(columns, -1) - 1)[..., 0]
        return nn.functional.pad(SHARPNESS * (seen["rate"] - price), (0, 1))

    def forward_critic(self, observation):
        return self.critic(observation - 0.5)

    def forward(self, observation):
        return self.forward_actor(observation), self.forward_critic(observation)


class PricePolicy(MaskableActorCriticPolicy):
    def _build_mlp_extractor(self):
        self.mlp_extractor = Prices(self.features_dim, self.action_space.n)

    def _build(self, lr_schedule):
        super()._build(lr_schedule)
        self.action_net = nn.Identity()


class LostRevenue(VecEnvWrapper):
    """Subtracts what she offered, which no action changes, and divides by the recent mean rate."""

    def reset(self):
        self.observations = self.venv.reset()
        return self.observations

    def step_wait(self):
        seen = unpack(self.observations)
        offered = seen["rate"].max(1) * 10 ** seen["log_stay"]
        self.observations, rewards, dones, infos = self.venv.step_wait()
        return self.observations, (rewards / 10 ** seen["log_mean_rate"] - offered) / 30, dones, infos


torch.set_num_threads(1)  # the network is too small to gain from more
steps = int(sys.argv[1]) if sys.argv[1:] else 10_000_000
past, future = semgym.load_dataset("resort").split("2016-09-01")

envs = MarketVecEnv("Stream-v0", 128, market=past, greedy=False, window=6000, capacities=(0.8, 1.15))
model = MaskablePPO(
    PricePolicy,
    LostRevenue(envs),
    n_steps=512,
    batch_size=4096,
    n_epochs=2,
    learning_rate=lambda remaining: 3e-3 * remaining,
    gamma=0.998,
    gae_lambda=0.99,
    policy_kwargs={"ortho_init": False},
    seed=0,
    device="cpu",
)
model.learn(steps)

# The wrapper changed only the rewards, so the model is scored without it.
print(semgym.compare(future, {"ppo": semgym.Model(model, wrappers=[]), "threshold": "threshold"}, past=past))
