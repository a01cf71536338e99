"""Your own stable-baselines3 model, trained on the native vector env and then evaluated. Needs the rl extra."""

import torch
from sb3_contrib import MaskablePPO
from semgym_agents.vec_env import MarketVecEnv

import semgym

torch.set_num_threads(1)  # the network is too small to gain from more
market = semgym.load_market("upper-triangular")
envs = MarketVecEnv("Sequential-v0", num_envs=32, market=market)
model = MaskablePPO("MlpPolicy", envs, n_steps=32, batch_size=256, learning_rate=2e-3, gamma=1.0, seed=0, device="cpu")
model.learn(20_000)

for name, policy in {"sd-rtb": "sd-rtb", "learned": model, "sem": "sem"}.items():
    print(f"{name}: {semgym.evaluate(policy, market, episodes=200)['placement_rate'].mean():.3f}")
