"""The benchmark shows a policy what it trained on, and nothing that would tell it the future."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import semgym
from semgym._internal.seeds import episode_seeds
from semgym.suite.boards import FLOOR
from semgym.suite.scoring import score
from semgym.suite.tracks import GROUPS, TRACKS


def scores(policy, track, numbers):
    found = score({"mine": policy}, [TRACKS[track]], semgym.Workers(), numbers=numbers)
    return found.results[track]["mine"], found.settings[track]["mine"]


def test_a_callable_is_shown_the_shapes_of_its_familys_env():
    shapes = set()

    def act(observation):
        shapes.add(observation["ranks"].shape)
        return observation["action_mask"].argmax()

    numbers = range(20, 30)
    assert len({TRACKS["one-bed"].instances()[number].market.ranks.shape for number in numbers}) > 1
    _, setting = scores(semgym.Model(act, env="Graph-v0"), "one-bed", numbers)

    trained_on = gym.make("SemGym/Graph-v0", market="one-bed").observation_space["ranks"].shape
    assert shapes == {trained_on} == {(30, 25)}
    assert setting.padding == (30, 24)


@pytest.mark.parametrize("name", GROUPS["invented"])
def test_each_tracks_padding_has_room_for_its_markets(name):
    types, objects = TRACKS[name].padding
    assert all(len(market.types) <= types and len(market.objects) <= objects for market, _ in TRACKS[name].instances())


def picky(observation):
    """Refuses anybody who is worth less than a half."""
    rewards = observation["arrival"] @ observation["rewards"]
    rewards[-1] = 0.5
    return np.where(observation["action_mask"], rewards, -1).argmax()


def test_a_callable_may_refuse_on_a_weighted_track_unless_it_says_otherwise():
    numbers = list(range(20, 30))
    floor = TRACKS["erdos-renyi"].stored()[FLOOR]["rewards"][numbers]

    free, setting = scores(semgym.Model(picky, env="Graph-v0"), "erdos-renyi", numbers)
    assert setting.greedy is False
    assert free["violations"].all()
    assert free["rewards"].sum() > floor.sum()

    held, setting = scores(semgym.Model(picky, env="Graph-v0", greedy=True), "erdos-renyi", numbers)
    assert setting.greedy is True
    assert held["rewards"] == pytest.approx(floor)


def test_the_standings_say_which_setting_was_used(monkeypatch):
    monkeypatch.setitem(TRACKS, "geometric-60", replace(TRACKS["geometric-60"], audited_markets=1))
    result = semgym.benchmark({"mine": semgym.Model(picky, env="Graph-v0")}, "geometric-60")
    assert result.to_dict()["tracks"]["geometric-60"]["policies"]["mine"]["setting"]["greedy"] is False
    assert "Graph-v0 with greedy=False, padded to" in " ".join(repr(result).split())


def test_a_policy_that_learns_as_it_plays_meets_each_scored_episode_for_the_first_time():
    track = TRACKS["geometric-60"]
    episodes = []

    class Remembers(semgym.Policy):
        draws_inside = False

        def begin_episode(self, slot):
            episodes.append([self.market])

        def lottery(self, period, arrivals, supply):
            episodes[-1].append(arrivals.argmax())
            return 1.0 * (self.market.graph.edge_object == len(supply))

    scores(Remembers, track.name, [0, 1])
    for number in (0, 1):
        market = track.instances()[number].market
        env = gym.make("SemGym/Matching-v0", market=market)
        scored = []
        for seed in episode_seeds(number, track.episodes).tolist():
            observations = [env.reset(seed=seed)[0]]
            observations += [env.step(np.zeros(env.action_space.shape))[0] for _ in range(market.periods - 1)]
            scored.append([each["arrivals"].argmax() for each in observations])

        met = [arrivals for played, *arrivals in episodes if played == market]
        assert met[: track.episodes] == scored
        assert len(met) > track.episodes  # the audits came after


def test_no_number_that_a_policy_is_given_seeds_its_episode():
    market = semgym.load_market("hospital")
    given = set()

    class Spy(semgym.Policy):
        def __init__(self, market, seed=0):
            super().__init__(market, seed=seed)
            given.update([seed, int(self.streams[0])])

        def lottery(self, period, arrivals, supply):
            given.add(int(self.streams[0]))
            return 1.0 * (self.market.graph.edge_object == len(supply))

    result = semgym.evaluate(Spy, market, 5, seed=3, metrics="envy", envy_draws=2)
    semgym.misreport(market, [Spy], [1], 2, seed=3)
    assert len(given) > 5

    revealing = {3, *result.seeds.tolist()}
    assert not given & revealing
    assert not {seed for number in given for seed in episode_seeds(number, 5).tolist()} & revealing


def test_a_policy_that_knows_its_episodes_gets_a_warning():
    market = semgym.load_market("impossibility")
    seeds = episode_seeds(0, 400).tolist()

    class Clairvoyant(semgym.Policy):
        """Rebuilds the episodes from the seed that its author passes to ``compare``, and plans on each."""

        def prepare(self):
            self.episodes = iter(seeds)

        def begin_episode(self, slot):
            env = gym.make("SemGym/Matching-v0", market=market)
            arrivals = [env.reset(seed=next(self.episodes))[0]["arrivals"]]
            arrivals += [env.step(np.zeros(env.action_space.shape))[0]["arrivals"] for _ in range(market.periods - 1)]
            future = market.to_dict() | {"arrivals": dict(zip(market.types, np.transpose(arrivals).tolist()))}
            self.planner = semgym.make_policy("sem", market, forecast=future)

        def lottery(self, period, arrivals, supply):
            return self.planner.lottery(period, arrivals, supply)

    with pytest.warns(semgym.ResultWarning, match="above the exact optimum"):
        result = semgym.compare(market, [Clairvoyant(market)], len(seeds))
    assert result.interval("Clairvoyant", "reward").mean == pytest.approx(result.ceilings["hindsight"].mean)
