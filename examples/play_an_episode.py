"""SEM as an ordinary policy in a Gymnasium loop."""

import gymnasium as gym

import semgym

market = semgym.load_market("two-homes").replica(5)
env = gym.make("SemGym/Matching-v0", market=market, render_mode="ansi")
policy = semgym.make_policy("sem", market)

observation, _ = env.reset(seed=0)
placed, terminated = 0.0, False
while not terminated:
    print(env.render())
    action, _ = policy.predict(observation)
    observation, reward, terminated, _, info = env.step(action)
    placed += reward
print(f"SEM placed {placed:.0f} of 20 children.")
