"""Two futures with one past: whatever a policy sees and does must be the same until they part."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from marks import slow_except
from own_loop import sensitive_policy

import semgym
from semgym._internal.plugins import registered
from semgym.envs.catalog import PLACING_ENVS
from semgym.market.rankings import Names, parse_ranking

pytestmark = pytest.mark.filterwarnings("ignore:.*rests on repaired actions")

OBJECTS = {"a": 2, "b": 2, "c": 2}
FORECAST = {"periods": 5, "arrivals_per_period": 2, "objects": OBJECTS, "types": {"any": "a = b = c", "ab": "a = b"}}
FORECASTS = {"plain": FORECAST, "stays": FORECAST | {"stays": {"any": 2, "ab": {"mean": 2}}}}
SHARED = [["a = b = c"], ["b = c", "a = b = c"], ["a = c > b"]]  # the rankings of each of the first periods
FUTURES = [[["a", "a"], ["a > c"]], [["c", "b > a > c", "b"], ["c > a", "c > b", "b"]]]
POLICIES = sorted(set(registered("semgym.policies")) - {"pretrained"})
QUICK = "sem", "message-passing", "lookahead", "generalist", "least-asked", "threshold", "sd-rtb"


def log_of(future):
    """Its rows are in reverse, so that the later rankings come first in the file."""
    rows = [(t, parse_ranking(text, Names(list(OBJECTS)))) for t, texts in enumerate(SHARED + future) for text in texts]
    periods, rankings = zip(*rows[::-1])
    return semgym.Log(tuple(OBJECTS), tuple(map(str, periods)), rankings, periods)


def history_of(future):
    log = log_of(future)
    ranks = [[next((r for r, tied in enumerate(each) if x in tied), -1) for x in range(3)] for each in log.rankings]
    later = np.array(log.periods) >= len(SHARED)
    stays, values = 2 + later * 5 * len(future[0]), 1 + later * 100 * len(future[0])
    return semgym.History.from_arrays(ranks, 1, periods=log.periods, stays=stays, values=values)


def first_placements(result):
    market = result.market
    return [
        (episode, period, market.rankings[market.graph.edge_type[edge]], market.graph.edge_object[edge], count)
        for episode, period, edge, count in result.traces[0].placed.tolist()
        if period < len(SHARED)
    ]


@pytest.mark.parametrize("forecast", [None, "none"])
@pytest.mark.parametrize("market", FORECASTS)
@pytest.mark.parametrize("name", slow_except(POLICIES, *QUICK))
def test_a_policy_places_a_logs_first_arrivals_alike_whatever_follows(name, market, forecast):
    if name.startswith("optimal") and market == "stays":
        pytest.skip("the exact optimum needs geometric stays")
    one, other = (semgym.evaluate(name, FORECASTS[market], 4, log=log_of(each), forecast=forecast) for each in FUTURES)
    assert first_placements(one) == first_placements(other)
    assert one.setting.forecast != "true"


@pytest.mark.parametrize("stays_known", [True, False])
@pytest.mark.parametrize("name", slow_except([name for name in POLICIES if not name.startswith("optimal")], *QUICK))
def test_a_policy_places_a_historys_first_arrivals_alike_whatever_follows(name, stays_known):
    histories = [replace(history_of(each), stays_known=stays_known) for each in FUTURES]
    one, other = (semgym.evaluate(name, history, 3).given[:, :4] for history in histories)
    assert np.array_equal(one, other)
    assert (one < 3).any()


def first_observations(env, steps):
    act = sensitive_policy(env.action_space)
    observations = [env.reset(seed=3)[0]]
    while len(observations) < steps:
        mask = env.unwrapped.action_masks() if hasattr(env.unwrapped, "action_masks") else None
        observations.append(env.step(act(observations[-1], mask))[0])
    return observations


@pytest.mark.parametrize("forecast", [None, "none"])
@pytest.mark.parametrize("market", FORECASTS)
@pytest.mark.parametrize("name", ["PostedPrice-v0", "Sequential-v0", "Graph-v0", "Graph-v1"])
def test_an_env_shows_a_logs_first_arrivals_alike_whatever_follows(name, market, forecast):
    envs = [
        gym.make(f"SemGym/{name}", market=FORECASTS[market], log=log_of(each), forecast=forecast) for each in FUTURES
    ]
    shared = 4 if PLACING_ENVS[f"SemGym/{name}"].by_arrival else 3
    one, other = (first_observations(env, shared + 1) for env in envs)
    np.testing.assert_equal(one[:-1], other[:-1])
    with pytest.raises(AssertionError):
        np.testing.assert_equal(one[-1], other[-1])


@pytest.mark.parametrize("stays_known", [True, False])
def test_a_stream_shows_its_first_arrivals_alike_whatever_follows(stays_known):
    histories = [replace(history_of(each), stays_known=stays_known) for each in FUTURES]
    one, other = (first_observations(gym.make("SemGym/Stream-v0", market=each), 5) for each in histories)
    assert [np.array_equal(*pair) for pair in zip(one, other)] == [True] * 4 + [False]


def test_a_stay_that_never_ended_doesnt_show_when_the_table_ends():
    def seen(last):
        history = semgym.History.from_arrays(np.zeros((4, 1)), periods=[0, 3, 4, last], stays=[2, np.nan, 1, 1])
        env = gym.make("SemGym/Stream-v0", market=history)
        return [env.reset(seed=0)[0], env.step(0)[0], env.step(0)[0]]

    np.testing.assert_array_equal(seen(5), seen(365))


def test_a_stay_that_isnt_known_shows_only_when_it_ends():
    def observations(stay):
        history = semgym.History.from_arrays(np.zeros((6, 1)), 9, stays=[stay, 9, 9, 9, 9, 9], stays_known=False)
        return first_observations(gym.make("SemGym/Stream-v0", market=history), 5)

    assert [np.array_equal(*pair) for pair in zip(observations(4), observations(8))] == [True] * 4 + [False]


FLEXIBLE = {"periods": 2, "objects": {"a": 1, "b": 1}, "types": {"flexible": "a = b"}}
MIRRORS = [
    FLEXIBLE | {"types": {"picky": x, "flexible": "a = b"}, "arrivals": {"flexible": [1, 0], "picky": [0, 1]}}
    for x in "ab"
]


def test_a_scored_callable_sees_a_type_from_its_first_arrival():
    def rows_seen(market):
        seen = []

        def act(observation, action_masks):
            seen.append(observation["ranks"].tolist())
            return action_masks.argmax()

        semgym.evaluate(act, market, 1, env="Graph-v1", forecast=FLEXIBLE)
        return seen

    assert rows_seen(MIRRORS[0]) == [[[0, 0, 1]], [[0, 0, 1], [0, -1, 1]]]
    assert rows_seen(MIRRORS[1]) == [[[0, 0, 1]], [[0, 0, 1], [-1, 0, 1]]]


@pytest.mark.parametrize("name", ["message-passing", "lookahead", "generalist", "fluid-lp", "optimal"])
def test_no_tie_break_reads_the_true_market(name):
    rewards = [semgym.evaluate(name, market, 20, forecast=FLEXIBLE).interval("reward").mean for market in MIRRORS]
    assert np.mean(rewards) == pytest.approx(0.75)


def test_a_track_of_ones_own_says_what_was_foretold_and_takes_another_forecast():
    family = semgym.Family([MIRRORS[0]], test=[MIRRORS[1]])
    for forecast, word, reward in [(None, "true", 1.0), (MIRRORS[0], "other", 0.5)]:
        result = semgym.benchmark(["sem"], family, markets=2, baselines=[], forecast=forecast)
        assert result.setting("markets", "sem").forecast == word
        assert result.interval("markets", "sem", "reward").mean == reward
    assert "a forecast that isn't the truth" in str(result)
