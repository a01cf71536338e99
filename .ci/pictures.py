"""Draws the manual's pictures of the envs and of the package's layers: python .ci/pictures.py"""

from pathlib import Path

import gymnasium as gym
from matplotlib.figure import Figure
from PIL import Image

import semgym

DOCS = Path(__file__).parent.parent / "docs"
HOMES = {
    "periods": 6,
    "arrivals_per_period": 3,
    "objects": {"Alder": 6, "Birch": 6, "Cedar": 6},
    "types": {"any home": "Alder = Birch = Cedar", "Alder or Birch": "Alder = Birch", "Alder only": "Alder"},
}

# Each picture's env, market, and the number of random steps before it is taken.
ENVS = {
    "matching": ("Matching-v0", HOMES, 3),
    "posted-price": ("PostedPrice-v0", "hospital", 4),
    "sequential": ("Sequential-v0", HOMES, 7),
    "graph": ("Graph-v1", "two-stays", 12),
    "misreport": ("Misreport-v0", "contested", 0),
}

# From the top layer to the bottom layer. Within a row, a folder may import those to its left.
LAYERS = [
    ("What users run", ["placement", "report", "cli"]),
    ("Measuring", ["evaluation", "incentives", "verdicts", "suite"]),
    ("Policies", ["policy"]),
    ("Playing episodes", ["simulator", "planning", "envs"]),
    ("Solving", ["equilibrium"]),
    ("Markets", ["market", "readers"]),
    ("Tools", ["_internal"]),
]


def draw_env(name, env_id, market, steps):
    env = gym.make(f"SemGym/{env_id}", market=market, render_mode="rgb_array")
    observation, info = env.reset(seed=1)
    env.action_space.seed(1)
    for _ in range(steps):
        if env_id == "Matching-v0":
            action, _ = semgym.make_policy("sem", market).predict(observation)
        else:
            action = (
                env.action_space.sample(info["action_mask"]) if "action_mask" in info else env.action_space.sample()
            )
        observation, _, _, _, info = env.step(action)
    Image.fromarray(env.render()).save(DOCS / f"env-{name}.png", optimize=True)


def draw_layers():
    figure = Figure(figsize=(8, 4))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 8), ylim=(len(LAYERS) - 0.4, -0.6))
    axes.set_axis_off()

    box = {"boxstyle": "round,pad=0.45", "facecolor": "#e3eefa", "edgecolor": "#1f77b4"}
    for row, (purpose, folders) in enumerate(LAYERS):
        axes.text(1.55, row, purpose, ha="right", va="center", size=11, color="0.3")
        for column, folder in enumerate(folders):
            axes.text(
                2.3 + 1.2 * column, row, folder.center(11), ha="center", va="center", family="monospace", bbox=box
            )

    agents = box | {"facecolor": "#e5f4e3", "edgecolor": "#2ca02c"}
    axes.text(7.2, 0, "agents/\n(built-in policies)", ha="center", va="center", bbox=agents)
    axes.annotate("", (7.2, len(LAYERS) - 0.9), (7.2, 0.6), arrowprops={"arrowstyle": "->", "color": "0.3"})
    axes.text(7.3, 3.3, "imports point down", rotation=-90, va="center", color="0.3")
    figure.savefig(DOCS / "layers.png", dpi=110)


if __name__ == "__main__":
    for name, arguments in ENVS.items():
        draw_env(name, *arguments)
    draw_layers()
