"""A learner finds the lie that pays against Boston, and finds none against SEM. Needs the rl extra."""

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO

torch.set_num_threads(1)  # the network is too small to gain from more
for mechanism in ("boston", "sem"):
    # She truly ranks a > b > c, and most of the others want a first too.
    env = gym.make("semgym:SemGym/Misreport-v0", market="contested", n=20, mechanism=mechanism, type="abc")
    model = PPO("MlpPolicy", env, n_steps=256, batch_size=128, learning_rate=3e-3, seed=0, device="cpu").learn(6000)

    gains, reports = [], []
    for seed in range(1000, 1300):
        observation, _ = env.reset(seed=seed)
        *_, info = env.step(model.predict(observation, deterministic=True)[0])
        gains.append(info["gain"])
        reports.append(info["report"])
    favourite = max(reports, key=reports.count)
    print(f"{mechanism}: gains {np.mean(gains):+.4f} over the truth, most often by reporting {favourite}")
