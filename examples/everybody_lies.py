"""One policy, shared by all the arrivals, learns to lie to Boston and not to SEM. Needs the rl extra and games."""

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

import semgym

# Eight arrive together, and each wants a, then b, then c, by these utilities.
MARKET = {"periods": 1, "arrivals_per_period": 8, "objects": {"a": 1, "b": 3, "c": 4}, "types": {"all": "a > b > c"}}
UTILITY = [[1.0, 0.9, 0.1]]


class Shared(VecEnv):
    """Each of a period's arrivals as one env, whose episodes last one step."""

    def __init__(self, game):
        self.game, first = game, game.possible_agents[0]
        super().__init__(len(game.possible_agents), game.observation_space(first), game.action_space(first))

    def reset(self):
        observations, _ = self.game.reset(seed=self._seeds[0])
        self._reset_seeds()
        return np.array(list(observations.values()))

    def step_async(self, actions):
        self.actions = dict(zip(self.game.agents, actions))

    def step_wait(self):
        _, rewards, _, _, infos = self.game.step(self.actions)
        return self.reset(), np.array(list(rewards.values())), np.ones(self.num_envs, bool), list(infos.values())

    def get_attr(self, name, indices=None):
        return [getattr(self.game, name)] * self.num_envs

    def close(self):
        self.game.close()

    set_attr, env_method, env_is_wrapped = DummyVecEnv.set_attr, DummyVecEnv.env_method, DummyVecEnv.env_is_wrapped


torch.set_num_threads(1)  # the network is too small to gain from more
for mechanism in ("boston", "sem"):
    envs = Shared(semgym.misreport_game(MARKET, mechanism, reward=UTILITY))
    model = PPO("MlpPolicy", envs, n_steps=32, batch_size=256, learning_rate=3e-3, seed=0, device="cpu").learn(12_000)
    infos = [info for _ in range(50) for info in envs.step(model.predict(envs.reset())[0])[3]]
    skipping = np.mean([not info["report"].startswith(("a >", "a =")) for info in infos])
    print(f"{mechanism}: {skipping:.0%} don't ask for a first")
