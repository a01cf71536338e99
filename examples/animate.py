"""Writes episode.gif: SEM beside random tie-breaking, on the same arrivals."""

import gymnasium as gym
import numpy as np
from PIL import Image, ImageDraw, ImageOps

import semgym

MARKET = {
    "periods": 9,
    "arrivals_per_period": 2,
    "objects": {"Alder": 6, "Birch": 6, "Cedar": 6},
    "types": {"any home": "Alder = Birch = Cedar", "Alder or Birch": "Alder = Birch", "Alder only": "Alder"},
}
TITLES = {"sem": "SEM", "sd-rtb": "Random tie-breaking"}


def frames(name):
    env = gym.make("SemGym/Matching-v0", market=MARKET, render_mode="rgb_array")
    policy = semgym.make_policy(name, MARKET)
    observation, _ = env.reset(seed=0)
    over = False
    while True:
        picture = ImageOps.expand(Image.fromarray(env.render()), (0, 48, 0, 0), fill="white")
        ImageDraw.Draw(picture).text((picture.width / 2, 26), TITLES[name], fill="black", anchor="mm", font_size=32)
        yield np.array(picture)
        if over:
            return
        observation, _, over, _, _ = env.step(policy.predict(observation)[0])


first, *rest = (Image.fromarray(np.hstack(pair)) for pair in zip(frames("sem"), frames("sd-rtb")))
first.save("episode.gif", save_all=True, append_images=rest, duration=[900] * len(rest) + [4000], loop=0)
print("Wrote episode.gif")
