"""Beds that come back: the dynamics against a Markov chain and their invariants, and the audits against brute force."""

from collections import Counter
from functools import cache
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import awkward_market

import semgym
from semgym.envs.catalog import PLACING_ENVS, full_env_id
from semgym.market.log import Log
from semgym.market.rewards import edge_utility

SEEDS = st.integers(0, 10**6)
ONE = {"periods": 6, "objects": {"a": 1}, "types": {"t": "a"}}


def varied(seed, **sizes):
    market = awkward_market(
        seed, stays=True, inflow=seed % 3 == 0, process="poisson" if seed % 5 == 0 else "fixed", **sizes
    )
    return semgym.load_market(market.to_dict() | ({"mix_concentration": 2} if seed % 7 == 0 else {}))


def test_a_stay_of_d_frees_its_unit_d_periods_later():
    env = gym.make("SemGym/Matching-v0", market=ONE | {"stays": {"t": 3}}, render_mode="ansi")
    seen = [env.reset(seed=0)[0]] + [env.step(np.array([[1.0, 0]]))[0] for _ in range(4)]
    assert [(each["supply"][0], each["in_use"][0]) for each in seen] == [(1, 0), (0, 1), (0, 1), (1, 0), (0, 1)]
    assert [each["expected_returns"][:3, 0].tolist() for each in seen[1:3]] == [[0, 1, 0], [1, 0, 0]]
    assert "in use: a 1" in env.render()


def test_observations_show_the_law_and_never_the_hidden_date():
    env, shown = gym.make("SemGym/Matching-v0", market=ONE | {"stays": {"t": {"chances": [0.5, 0.3, 0.2]}}}), set()
    for seed in range(30):
        env.reset(seed=seed)
        shown.add(tuple(env.step(np.array([[1.0, 0]]))[0]["expected_returns"][:2, 0].round(9)))
    assert shown == {(0, 0), (0.6, 0.4)}


@pytest.mark.parametrize(
    ("law", "words"),
    [(0, "whole number"), (2.5, "whole number"), ("3", "whole number"), ([0.5, 0.5], "chances ="),
     ({"mean": 0.5}, "at least 1"), ({"chances": [0.5, 0.4]}, "add up to 0.9"),
     ({"chances": [1.5, -0.5]}, "0 or more"), ({"meen": 2}, "Did you mean 'mean'"),
     ({"mean": 2, "chances": [1]}, "not both"), ({"mean": float("nan")}, "finite"), ({}, "a mean or chances")],
)  # fmt: skip
def test_a_bad_law_is_refused(law, words):
    with pytest.raises(semgym.InputError, match=rf"\[stays\] 't': .*{words}"):
        semgym.load_market(ONE | {"stays": {"t": law}})


@given(SEEDS)
def test_a_market_with_stays_survives_its_file(seed):
    market = varied(seed)
    assert market.to_dict()["format"] == 2
    assert semgym.load_market(market.to_dict()) == market


def chain_rate(market, laws):
    """SD-RTB's placement rate, where one agent comes a period. A state is the occupants' (object, periods left)."""

    @cache
    def placed(t, occupants):
        if t == market.periods:
            return 0.0
        free = market.supply - np.bincount([x for x, _ in occupants], minlength=len(market.objects))
        staying, total = [(x, left - 1) for x, left in occupants if left > 1], 0.0
        for k, ranking in enumerate(market.rankings):
            options = next((found for tied in ranking if (found := [x for x in tied if free[x]])), [])
            if not options:
                total += market.mix[t, k] * placed(t + 1, tuple(staying))
            for x, (length, chance) in product(options, laws[k].items()):
                after = tuple(sorted(staying + [(x, length - 1)] * (length > 1)))
                total += market.mix[t, k] / len(options) * chance * (1 + placed(t + 1, after))
        return total

    return placed(0, ()) / market.periods


def test_placement_rates_agree_with_a_markov_chain():
    types = {"fixed": "a", "geometric": "a = b", "listed": "b > a", "for good": "b"}
    stays = {"fixed": 3, "geometric": {"mean": 2.5}, "listed": {"chances": [0.5, 0, 0.5]}}
    mapping = {"periods": 7, "objects": {"a": 1, "b": 2}, "types": types, "stays": stays}
    market = semgym.load_market(mapping | {"arrivals": dict(zip(types, [3, 4, 2, 1]))})
    geometric = {d: 0.4 * 0.6 ** (d - 1) for d in range(1, 7)} | {7: 0.6**6}
    exact = chain_rate(market, [{3: 1}, geometric, {1: 0.5, 3: 0.5}, {7: 1}])
    mean, low, high = semgym.evaluate("sd-rtb", market, 2500).interval("placement_rate")
    assert abs(mean - exact) < 0.8 * (high - low) < 0.012


@pytest.mark.parametrize("greedy", [True, False])
def test_the_optimum_under_one_geometric_law(greedy):
    assert semgym.optimal_value(ONE | {"stays": {"t": {"mean": 4}}}, greedy=greedy) == pytest.approx((1 + 5 / 4) / 6)
    market = semgym.load_market("contested").to_dict() | {"periods": 4, "arrivals_per_period": 2}
    market["stays"] = {name: {"mean": 3} for name in market["types"]}
    mean, low, high = semgym.evaluate(semgym.optimal_policy(market, greedy=greedy), market, 600).interval("reward")
    assert abs(mean - semgym.optimal_value(market, greedy=greedy)) < 0.8 * (high - low)


@given(SEEDS, st.sampled_from([1, 100_000]))
def test_units_free_and_in_use_add_up(seed, n):
    market, rng = varied(seed).replica(n), np.random.default_rng(seed)
    env = gym.make("SemGym/Matching-v0", market=market).unwrapped
    (seen, _), existing = env.reset(seed=seed), market.supply
    for _ in range(market.periods):
        cohorts = env.state.occupancy.cohorts[0, : env.state.occupancy.sizes[0]]
        assert (np.bincount(cohorts[:, 1], cohorts[:, 4], len(existing)) == seen["in_use"]).all()
        assert (seen["expected_returns"].sum(0) <= seen["in_use"] + 1e-6).all()
        now = seen["supply"] + seen["in_use"]
        assert (now >= existing if market.inflow is not None else now == existing).all() and seen["supply"].min() >= 0
        existing, (seen, *_) = now, env.step(rng.random(env.action_space.shape))


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([1, 1000]))
def test_every_policy_meets_the_same_stays_and_sem_stays_greedy_and_envy_free(seed, n):
    names = [
        "sem",
        "sem-adaptive",
        "lookahead",
        "generalist",
        "random",
        "fluid-lp",
        "balance",
        "generalist-unconstrained",
    ]
    results = [semgym.evaluate(name, varied(seed).replica(n), 2, seed) for name in names]
    for name, result in zip(names, results):
        assert result.traces[0].lengths.tolist() == results[0].traces[0].lengths.tolist()
        assert not result.repaired.any()
        assert name not in names[:4] or not (result["greedy_violations"].any() or result["envy"].any())


def test_a_types_stays_are_split_at_random_among_its_placements():
    mapping = {"periods": 3, "arrivals_per_period": [4000, 0, 0], "objects": {"a": 1000, "b": 2000}}
    mapping |= {"types": {"t": "a > b"}, "stays": {"t": {"chances": [0.25, 0.75]}}}
    assert semgym.evaluate("sem", mapping, 20).supply_path()[1] == pytest.approx([250, 500], rel=0.04)


@pytest.mark.parametrize("name", [record.name.removesuffix("-v0") for record in PLACING_ENVS.values()])
def test_evaluation_shows_a_policy_what_the_env_does(name):
    def policy(seen):
        numbers = np.concatenate([np.ravel(seen[key]) for key in sorted(seen)]) if isinstance(seen, dict) else seen
        shown.append(numbers.round(4).tolist())
        space.seed(len(shown))
        return space.sample()

    market = semgym.load_market("shelter").to_dict() | {
        "mix_concentration": 3,
        "stays": {"man": 2, "woman": {"mean": 3}},
    }
    env, shown = gym.make(full_env_id(name), market=market), []
    space = env.action_space
    with pytest.warns(semgym.ResultWarning) if name != "PostedPrice" else np.errstate():
        result = semgym.evaluate(policy, market, 1, env=name)
    evaluated, shown = shown, []
    (seen, _), over = env.reset(seed=int(result.seeds[0])), False
    while not over:
        seen, _, over, _, _ = env.step(policy(seen))
    assert len(shown) == len(evaluated)
    np.testing.assert_allclose(shown, evaluated, atol=2e-4)


@pytest.mark.parametrize("name", ["sem", "sem-adaptive", "fluid-lp", "lookahead", "generalist"])
@pytest.mark.parametrize("back", "ab")
def test_planners_use_the_bed_whose_twin_is_about_to_come_back(name, back):
    other = "b" if back == "a" else "a"
    types = {"brief": back, "long": other, "flexible": "a = b", "only a": "a", "only b": "b"}
    arrivals = dict(zip(types, [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 1]]))
    market = {"periods": 4, "arrivals_per_period": [1, 1, 1, 2], "objects": {"a": 2, "b": 2}, "types": types}
    market |= {"arrivals": arrivals, "stays": {"brief": 3}}
    assert semgym.evaluate(name, market, 3).supply_path()[2].tolist() == [back != "a", back != "b"]
    env, policy = gym.make("SemGym/Matching-v0", market=market), semgym.make_policy(name, market)
    seen, _ = env.reset(seed=0)
    for _ in range(3):
        seen, *_, info = env.step(policy.predict(seen)[0])
    assert info["assignment"][2, "ab".index(back)] == 1


def packings(market, agents):
    """Every feasible choice of an object for each (period, type, leaving)."""
    for outcome in product(*(np.flatnonzero(market.ranks[k] <= market.ranks[k, -1]) for _, k, _ in agents)):
        used = np.zeros((market.periods, len(market.objects) + 1))
        for (period, _, until), x in zip(agents, outcome):
            used[period:until, x] += 1
        if (used[:, :-1] <= market.supply).all():
            yield np.array(outcome, int)


def test_hindsight_and_the_efficiency_gap_against_brute_force():
    tight = 0
    for seed in range(50):
        market = awkward_market(seed, objects=3, arrivals=2, stays=True)
        result = semgym.evaluate("random", market, 1, seed)
        trace, utility = result.traces[0], market.graph.dense(edge_utility(market))
        everybody = Counter({(t, k, t + d): count for _, t, k, d, count in trace.lengths.tolist()})
        held = [((since, k, until), x) for _, k, x, since, until, count in trace.cohorts.tolist() for _ in range(count)]
        held += [(agent, len(market.objects)) for agent in (everybody - Counter(agent for agent, _ in held)).elements()]
        if not held:
            continue
        agents, objects = zip(*held)
        types, outcomes = [k for _, k, _ in agents], list(packings(market, agents))
        ranks, best = market.ranks[types, objects], max(utility[types, each].sum() for each in outcomes)
        climbs = [
            (ranks - market.ranks[types, each]).sum() for each in outcomes if (market.ranks[types, each] <= ranks).all()
        ]
        assert result.totals("efficiency_gap")[0] == pytest.approx(max(climbs))
        assert best - 1e-9 <= result.totals("hindsight")[0] < best + 1
        tight += result.totals("hindsight")[0] < best + 1e-9
    assert tight > 40


def test_a_returned_unit_that_is_withheld_is_a_violation():
    first_only = lambda seen: np.eye(2)[[int(seen["period"] > 0)]]  # noqa: E731
    result = semgym.evaluate(first_only, ONE | {"stays": {"t": 2}}, 1)
    assert (result["greedy_violations"][0], result["occupancy"][0], result["regret"][0]) == pytest.approx(
        (4, 2 / 6, 2 / 6)
    )


def test_a_warm_up_is_left_out_of_every_metric():
    market = ONE | {"stays": {"t": 4}}  # placed in periods 0 and 4
    result = semgym.compare(market, ["sem"], 2, warm_up=3, metrics="all")
    measured = {metric: result.interval("sem", metric).mean for metric in result.metrics}
    assert measured == pytest.approx(dict(zip(result.metrics, [1 / 3, 1 / 3, 1 / 3, 0, 0, 0, 0, 0, 1])))
    assert semgym.evaluate("sem", ONE, 1, warm_up=1)["regret"][0] == pytest.approx(1 / 5)
    with pytest.raises(semgym.InputError, match="leaves none"):
        semgym.evaluate("sem", market, warm_up=6)


def test_what_has_no_meaning_under_stays_is_refused_with_the_reason():
    with pytest.raises(semgym.InputError, match="no equilibrium"):
        semgym.solve("hosting")
    with pytest.raises(semgym.TooLargeError, match="how long each occupant has stayed"):
        semgym.optimal_value("hosting")
    with pytest.raises(semgym.InputError, match="integer programme"):
        semgym.evaluate("sem", ONE | {"stays": {"t": 2}}, 1).ceiling("omniscient")
    document = semgym.converge(ONE | {"stays": {"t": 2}}, ["sem"], [1], 2).to_dict()
    assert document["policies"]["sem"]["1"]["beyond_epsilon"]["mean"] is None and document["notes"]


def test_the_laboratory_meets_the_units_that_came_back():
    mapping = {"periods": 2, "arrivals_per_period": 3, "objects": {"a": 1, "b": 1}, "types": {"t": "a > b"}}
    gains = [
        semgym.misreport(mapping | {"stays": {"t": stay}}, ["boston"], [1], 3, periods=[1])
        .policies["boston"][1]
        .max_gain.mean
        for stay in (1, 2)
    ]
    assert gains == pytest.approx([1 / 3, 0])


def test_a_log_brings_its_own_stays():
    log = Log(("a",), ("p", "q", "r", "s"), (((0,), ()),) * 4, (0, 1, 2, 5), stays=(2, 1, None, 1))
    for market in (ONE, ONE | {"stays": {"t": 1}}):
        assert semgym.evaluate("sem", market, 2, log=log).supply_path()[:, 0].tolist() == [0] * 6
        assert semgym.evaluate("sem", market, 2, log=log)["placement_rate"].tolist() == [0.5] * 2


def test_the_free_planner_doesnt_hoard_beds_that_come_back():
    result = semgym.compare(
        semgym.Family("hosting-homes").draw(0, "train").market, ["lookahead-unconstrained"], 2, ceilings=False
    )
    assert result.difference("lookahead-unconstrained", "reward").mean > -0.05
