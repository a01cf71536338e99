import numpy as np
import pytest

import semgym

test = pytest.importorskip("pettingzoo.test")
ALIKE = {"periods": 2, "arrivals_per_period": [3, 1], "objects": {"a": 1, "b": 1, "c": 2}, "types": {"t": "a > b"}}


@pytest.mark.filterwarnings("ignore:No agents present")  # with Poisson counts, some never come
@pytest.mark.parametrize(
    ("market", "mechanism"),
    [
        ("contested", "sem"),
        ("shelter", "sd-rtb"),
        ("surge", "sem-adaptive"),
        (ALIKE | {"stays": {"t": 1}}, "generalist"),
    ],
)
def test_pettingzoos_own_tests_pass(market, mechanism):
    test.parallel_api_test(semgym.misreport_game(market, mechanism), 30)
    test.parallel_seed_test(lambda: semgym.misreport_game(market, mechanism), 30)


def test_everybody_is_paid_her_true_utility_and_lies_use_up_units():
    game = semgym.misreport_game(ALIKE, "boston")
    game.reset(seed=0)
    actions = dict(zip(game.agents, [game.truthful_action("0_0"), [1, 0, 3], [3, 3, 0]]))
    seen, rewards, terminated, _, infos = game.step(actions)
    assert rewards == {"0_0": 1, "0_1": 0.5, "0_2": 0, "1_0": 0}
    assert (infos["0_1"]["report"], list(terminated.values())) == ("b > a", [True, True, True, False])
    assert seen["1_0"][1:4].tolist() == [0, 0, 0.5]
    with pytest.raises(semgym.InputError, match="'1_0' has no action"):
        game.step({})


def test_truthful_play_gives_the_mechanisms_reward():
    game, total = semgym.misreport_game("contested", "sem"), []
    for seed in range(300):
        game.reset(seed=seed)
        total.append(0)
        while game.agents:
            total[-1] += sum(game.step({agent: game.truthful_action(agent) for agent in game.agents})[1].values())
    assert np.mean(total) / 6 == pytest.approx(semgym.evaluate("sem", "contested").interval("reward").mean, abs=0.012)


@pytest.mark.parametrize(
    ("market", "seats"),
    [(ALIKE | {"periods": 1, "arrivals_per_period": 9, "types": {"t": "a > b", "u": "b"}}, False), ("contested", True)],
)
def test_supersuit_vectorises_the_game_and_unseeded_copies_differ(market, seats):
    supersuit = pytest.importorskip("supersuit")
    game = semgym.misreport_game(market, "boston", seats=seats)
    envs = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(game), 4, base_class="gymnasium")

    def play(seed):
        seen = [envs.reset(seed=seed)[0]]
        seen += [envs.step(np.zeros((envs.num_envs, *envs.action_space.shape), int))[0] for _ in range(20)]
        return [copy.tobytes() for copy in np.split(np.array(seen), 4, axis=1)]

    assert len(set(play(None))) == 4
    assert play(7) == play(7)


@pytest.mark.parametrize("market", ["contested", "shelter"])
def test_seats_are_paid_what_their_arrivals_would_be(market):
    plain, seated = (semgym.misreport_game(market, "sem", seats=seats) for seats in (False, True))
    test.parallel_api_test(seated, 30)

    plain.reset(seed=1), seated.reset(seed=1)
    while plain.agents:
        arrivals = list(plain.agents)
        expected = plain.step({agent: plain.truthful_action(agent) for agent in arrivals})[1]
        paid = list(seated.step({seat: seated.truthful_action(seat) for seat in seated.agents})[1].values())
        assert paid == [expected[agent] for agent in arrivals] + [0] * (len(paid) - len(arrivals))
    assert not seated.agents
