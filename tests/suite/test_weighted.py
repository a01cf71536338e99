"""The weighted tracks against reference figures, by way of a separate implementation of their problem.

A track's 150 markets are too few to pin a figure down. So the families are held to the figures on many more markets,
and the stored results are held to the same implementation, episode by episode.
"""

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import semgym
from semgym._internal.seeds import episode_seeds
from semgym.suite.boards import HINDSIGHT
from semgym.suite.tracks import TRACKS

# The mean share of hindsight, for the greedy rule and for the best online policy.
FIGURES = {"erdos-renyi": (0.820, 0.947), "preferential": (0.791, 0.951), "geometric": (0.922, 0.966)}
OBJECTS = 10
BITS = 1 << np.arange(OBJECTS)
SETS = np.arange(2**OBJECTS)  # of free objects, as bits
HOLDS = (SETS & BITS[:, None]) > 0
WITHOUT = SETS & ~BITS[:, None]


def online_values(weights, chances):
    """(agents + 1, sets) the best expected reward from each agent on."""
    values = np.zeros((len(weights) + 1, len(SETS)))
    for t in reversed(range(len(weights))):
        later, edges = values[t + 1], np.flatnonzero(weights[t])
        gains = (weights[t, edges, None] + later[WITHOUT[edges]] - later) * HOLDS[edges]
        values[t] = later + chances[t] * gains.max(0, initial=0)
    return values


def play(weights, values, came):
    """The reward of matching each agent who ``came`` so that her edge plus the value of what is left is largest."""
    free, total = SETS[-1], 0.0
    for t in np.flatnonzero(came):
        gains = (weights[t] + values[t + 1, WITHOUT[:, free]] - values[t + 1, free]) * HOLDS[:, free] * (weights[t] > 0)
        if gains.max() > 0:
            total += weights[t, gains.argmax()]
            free = WITHOUT[gains.argmax(), free]
    return total


def rewards(instance, episodes):
    """For each episode: the greedy rule's reward, the best online policy's, and hindsight's."""
    weights = instance.reward[:-1, :OBJECTS]
    values = online_values(weights, instance.market.mix.diagonal())
    return [
        [
            play(weights, 0 * values, came),
            play(weights, values, came),
            weights[came][linear_sum_assignment(weights[came], maximize=True)].sum(),
        ]
        for came in episodes
    ]


@pytest.mark.parametrize("name", FIGURES)
@pytest.mark.slow
def test_the_families_agree_with_the_reference_figures(name):
    rng = np.random.default_rng(0)
    rows = []
    for seed in range(800):
        instance = semgym.Family(name).draw(seed, "test")
        rows.append(rewards(instance, rng.random((3, 30)) < instance.market.mix.diagonal()))

    rows = np.array(rows)
    shares = (rows[..., :2] / rows[..., 2:]).mean(1)
    assert shares.std(0).max() / len(shares) ** 0.5 < 0.0025
    assert shares.mean(0) == pytest.approx(FIGURES[name], abs=0.01)


@pytest.mark.parametrize("name", FIGURES)
def test_the_stored_results_are_those_of_the_separate_implementation(name):
    track = TRACKS[name]
    stored = np.stack([track.stored()[each]["rewards"] for each in ("sd-rtb", track.ceiling, HINDSIGHT)], axis=-1)

    for number, instance in list(enumerate(track.instances()))[::5]:
        env = gym.make("SemGym/Matching-v0", market=instance.market)
        episodes = []
        for seed in episode_seeds(number, track.episodes).tolist():
            seen = [env.reset(seed=seed)[0]] + [env.step(np.zeros(env.action_space.shape))[0] for _ in range(29)]
            episodes.append(np.array([each["arrivals"] for each in seen]).diagonal() > 0)
        assert stored[number] == pytest.approx(np.array(rewards(instance, episodes)))


@pytest.mark.parametrize("name", FIGURES)
def test_the_benchmarks_share_of_hindsight_agrees_with_the_reference_figures(name):
    result = semgym.benchmark(tracks=name)
    for policy, expected in zip(("sd-rtb", "optimal-unconstrained"), FIGURES[name]):
        mean, _, high = result.interval(name, policy, "share_of_hindsight")
        error = np.hypot((high - mean) / 1.96, 0.004)  # the reference figures are samples too
        assert mean == pytest.approx(expected, abs=3 * error)
