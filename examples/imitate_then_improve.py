"""Clone SEM from its demonstrations, and then improve on it with MaskablePPO. Needs the rl extra.

On `surge` the mix of types is hidden. SEM keeps to its forecast, so a learner that watches the arrivals can pass it.
"""

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from semgym_agents.vec_env import MarketVecEnv
from stable_baselines3.common.vec_env import VecNormalize

import semgym

torch.set_num_threads(1)  # the network is too small to gain from more
market = semgym.load_market("surge")
envs = MarketVecEnv("Sequential-v0", num_envs=64, market=market)
envs = VecNormalize(envs, norm_obs=False, gamma=1.0)  # scaled rewards are easier on the critic
model = MaskablePPO(
    "MlpPolicy", envs, n_steps=72, batch_size=1152, n_epochs=5, learning_rate=2e-3, gamma=1.0, gae_lambda=0.8, seed=0,
    device="cpu",
)  # fmt: skip


def report(name):
    result = semgym.compare(market, {name: model}, episodes=500, ceilings=False)
    print(f"{name}, less SEM's reward: {result.difference(name, 'reward')}")


# Let SEM play, and keep each observation with SEM's action.
teacher = semgym.expert("sem", envs)
observation = envs.reset()
observations, actions = [], []
for _ in range(144):
    action, _ = teacher.predict(observation)
    observations.append(observation)
    actions.append(action)
    observation, *_ = envs.step(action)

# Behavioural cloning: raise the likelihood of SEM's actions. The action mask is the end of the observation.
observations = torch.tensor(np.concatenate(observations))
actions = torch.tensor(np.concatenate(actions))
masks = observations[:, -envs.action_space.n :] > 0
optimiser = torch.optim.Adam(model.policy.parameters(), lr=3e-3)
for _ in range(400):
    rows = torch.randint(len(actions), (256,))
    _, log_likelihood, _ = model.policy.evaluate_actions(observations[rows], actions[rows], masks[rows])
    optimiser.zero_grad()
    (-log_likelihood.mean()).backward()
    optimiser.step()
report("cloned")

# Reinforcement learning goes on from the cloned weights.
model.learn(200_000)
report("improved")
