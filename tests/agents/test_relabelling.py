"""No built-in policy's expected result depends on how a market lists its types and objects."""

from importlib.metadata import entry_points
from itertools import permutations, product
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from oracles import awkward_market, one_period

import semgym
from semgym.market.canonical import canonical_order
from semgym.market.rewards import edge_utility

DRAWING = ["sd-rtb", "balance", "ranking", "random", "least-asked"]
BY_POSITION = ["pretrained", "threshold", "bid-price", "learned-prices"]  # these play envs that list the objects
BUILT_IN = [each.name for each in entry_points(group="semgym.policies") if each.module.startswith("semgym")]
EXACT = sorted(set(BUILT_IN) - {*DRAWING, *BY_POSITION})


class Case(NamedTuple):
    market: semgym.Market
    forecast: semgym.Market
    reward: str | np.ndarray

    def policy(self, name):
        return semgym.make_policy(name, self.market, forecast=self.forecast, reward=self.reward)

    def relabelled(self, types, objects):
        reward = self.reward if isinstance(self.reward, str) else self.reward[np.ix_(types, objects)]
        return Case(relabelled(self.market, types, objects), relabelled(self.forecast, types, objects), reward)


def relabelled(market, types, objects):
    """The market whose k-th type is this market's ``types[k]``, and likewise for objects."""
    mapping = market.to_dict()
    mapping["types"] = {market.types[k]: mapping["types"][market.types[k]] for k in types}
    mapping["objects"] = {market.objects[x]: mapping["objects"][market.objects[x]] for x in objects}
    return semgym.Market.from_dict(mapping)


def random_case(rng, name, lone):
    """A small market whose numbers take few values, so that ties abound. ``lone`` makes it simple to enumerate."""
    objects = list("abcd"[: rng.integers(2, 5)])
    rankings = []
    for _ in range(rng.integers(2, 4)):
        levels = rng.choice(3, len(objects), p=[0.6, 0.15, 0.25])  # the last level is unacceptable
        classes = [[x for x, at in zip(objects, levels) if at == level] for level in (0, 1)]
        rankings.append([*filter(None, classes), ["none"]])
    rankings += rankings[: rng.integers(3)]
    types = [f"t{k}" for k in range(len(rankings))]
    mapping = {
        "periods": 3,
        "arrivals_per_period": 1 if lone else int(rng.integers(1, 5)),
        "objects": {x: int(rng.choice([1, 1, 1, 2])) for x in objects},
        "types": dict(zip(types, rankings)),
        "arrivals": {k: int(rng.choice([1, 1, 1, 2])) for k in types},
    }

    # The exact optimum allows no hidden mix, and only geometric stays with no inflow.
    is_optimum = name.startswith("optimal")
    if rng.random() < 0.5 and not (is_optimum and lone):
        laws = [{"mean": 2}, {"mean": 5}] if is_optimum else [1, 2, 3] if lone else [1, 2, {"mean": 3}]
        mapping["stays"] = {k: laws[rng.integers(len(laws))] for k in types}
    if rng.random() < 0.3 and not lone and not (is_optimum and "stays" in mapping):
        mapping["inflow"] = {x: int(rng.integers(2)) / 4 for x in objects[:2]}
    if rng.random() < 0.3 and not lone and not is_optimum:
        mapping["mix_concentration"] = 3
    market = forecast = semgym.Market.from_dict(mapping)

    # A forecast's types are matched to the market's by ranking, and by name too only where there are stays.
    if rng.random() < 0.3 and (market.stays or len(set(market.rankings)) == len(types)):
        forecast = semgym.Market.from_dict(mapping | {"arrivals": dict.fromkeys(types, 1) | {"t0": 0}})
    table = rng.choice([1.0, 1.0, 2.0], (len(types), len(objects)))
    return Case(market, forecast, ["rank", "placement", table][rng.integers(3)])


@st.composite
def listings(draw, name, lone=False):
    """A case, and a new order for its types and for its objects.

    Only the listing can part objects that a wrong forecast leaves alike, as the truth would leak, so those stay put.
    """
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    case = random_case(rng, name, lone)
    types, objects = rng.permutation(len(case.market.types)), rng.permutation(len(case.market.objects))
    return case, types, objects if case.forecast is case.market else np.sort(objects)


def contents(case, objects):
    """All that the case says of each type and of each object but its name, with the objects in this order."""
    market, forecast, _ = case
    columns = [*objects, len(objects)]
    rewards = market.graph.dense(edge_utility(market, case.reward))
    table = np.hstack([market.ranks[:, columns], rewards[:, columns], market.weights.T, forecast.weights.T])
    stays = market.stays or [None] * len(table)
    units = np.vstack([market.supply, market.dynamics.inflow])
    return list(zip(table.tolist(), stays)), units[:, objects].tolist()


def isomorphisms(case, other):
    """Each order of the case's types and objects that turns it into the other case, but for names."""
    wanted_types, wanted_units = contents(other, list(range(len(other.market.objects))))
    for objects in map(list, permutations(range(len(case.market.objects)))):
        types, units = contents(case, objects)
        if units == wanted_units:
            matches = [[k for k, each in enumerate(types) if each == wanted] for wanted in wanted_types]
            yield from ((list(order), objects) for order in product(*matches) if len(set(order)) == len(order))


def played(policy, market, episodes=3):
    """The observations of a few episodes, each with the policy's action."""
    env = gym.make("SemGym/Matching-v0", market=market)
    steps = []
    for seed in range(episodes):
        observation, _ = env.reset(seed=seed)
        for _ in range(market.periods):
            action, _ = policy.predict(observation)
            steps.append((observation, action))
            observation, *_ = env.step(action)
    return steps


def acts_alike(policy, steps, types, objects):
    """Whether the policy answers these observations, relabelled, with their actions, relabelled."""
    for observation, action in steps:
        seen = {
            key: observation[key][..., objects] for key in observation.keys() & {"supply", "in_use", "expected_returns"}
        }
        seen |= {"period": observation["period"], "arrivals": observation["arrivals"][types]}
        difference = policy.predict(seen)[0][:, :-1] - action[np.ix_(types, objects)]
        if np.abs(difference[seen["arrivals"] > 0]).max() > 1e-6:
            return False
    return True


@pytest.mark.parametrize("name", EXACT)
@settings(max_examples=25)
@given(data=st.data())
def test_lotteries_follow_a_relabelling(name, data):
    """A market may have symmetries. Acting alike throughout under any one isomorphism gives the same expectations."""
    case, types, objects = data.draw(listings(name))
    other = case.relabelled(types, objects)
    steps = played(case.policy(name), case.market)
    assert any(acts_alike(other.policy(name), steps, *order) for order in isomorphisms(case, other))


def expected_totals(case, name):
    """The exact expected reward and placements, over every sequence of lone arrivals and every outcome."""
    market = case.market
    policy = case.policy(name)
    streams = policy.streams.copy()
    rewards = market.graph.dense(edge_utility(market, case.reward))
    outside = len(market.objects)
    stays = [len(stay.chances) for stay in market.stays] if market.stays else [market.periods] * len(market.types)

    def from_period(period, occupants):
        """``occupants`` lists each placement's object, and the period in which its unit is free again."""
        total = np.zeros(2)
        if period == market.periods:
            return total

        returns = np.zeros((market.periods, outside))
        for x, until in occupants:
            if until > period:
                returns[until - period - 1, x] += 1
        seen = {"period": period, "supply": market.supply - returns.sum(0)}
        if market.stays:
            seen |= {"in_use": returns.sum(0), "expected_returns": returns[: policy.believed.dynamics.window]}

        for k, arrivals in enumerate(np.eye(len(market.types))):
            policy.streams[:] = streams  # so that a planner samples the same futures on every branch
            lottery = policy.predict(seen | {"arrivals": arrivals})[0][k]
            for x in np.flatnonzero(lottery > 1e-9):
                placed = [] if x == outside else [(x, period + stays[k])]
                later = from_period(period + 1, occupants + placed)
                total += market.mix[period, k] * lottery[x] * (later + np.array([rewards[k, x], len(placed)]))
        return total

    return from_period(0, [])


def alike_only_in_the_forecast():
    """The forecast expects as many to need a as b, and in truth more need a."""
    mapping = {"periods": 3, "objects": {"a": 1, "b": 1}, "types": {"either": "a = b", "only a": "a", "only b": "b"}}
    market = semgym.Market.from_dict(mapping | {"arrivals": {"either": 1, "only a": 3, "only b": 1}})
    return Case(market, semgym.Market.from_dict(mapping), "rank")


@pytest.mark.parametrize("name", EXACT)
def test_exact_expectations_dont_move(name):
    is_slow = name in ("fluid-lp", "sem-rtb")

    @settings(max_examples=1 if is_slow else 6)
    @given(listings(name, lone=True))
    @example((alike_only_in_the_forecast(), [2, 1, 0], [0, 1]))
    def check(listing):
        case, types, objects = listing
        other = case.relabelled(types, objects)
        np.testing.assert_allclose(expected_totals(other, name), expected_totals(case, name), atol=1e-6)

    check()


@pytest.mark.parametrize("name", DRAWING)
@settings(max_examples=6)
@given(data=st.data())
def test_policies_that_draw_have_the_same_chances(name, data):
    case, types, objects = data.draw(listings(name))
    episodes, draws = (4000, 1) if name == "ranking" else (1, 100_000)  # ranking draws its order once an episode

    def chances(case, arrivals, supply):
        policy = case.policy(name)
        total = 0
        for _ in range(episodes):
            policy.begin_episode(0)
            total += policy.mean_lottery(1, arrivals, supply, draws)
        return case.market.graph.dense(total / episodes)[:, :-1]

    arrivals = 1 + np.arange(len(types)) % 2
    supply = case.market.supply - (np.arange(len(objects)) == 0)
    listed = chances(case, arrivals, supply)
    shuffled = chances(case.relabelled(types, objects), arrivals[types], supply[objects])
    standard_error = (0.5 / (episodes * draws)) ** 0.5  # at its largest
    np.testing.assert_allclose(shuffled, listed[np.ix_(types, objects)], atol=4.5 * standard_error)


@pytest.mark.parametrize("name", EXACT)
def test_the_longer_stay_loses_its_equal_chance_only_under_a_policy_that_may_be_envied(name):
    mapping = {"periods": 2, "objects": {"a": 1, "b": 1}, "types": {"short": "a = b", "long": "a = b"}}
    policy = semgym.make_policy(name, mapping | {"arrivals_per_period": [3, 2], "stays": {"short": 1}})
    action, _ = policy.predict({"period": 0, "arrivals": [1, 2], "supply": [1, 1]})
    short, long = 1 - action[:, -1]
    if name.endswith("unconstrained") or name in ("optimal", "fluid-lp", "short-stays-first"):
        assert short == pytest.approx(1) and long < 0.5 + 1e-6
    else:
        assert [short, long] == pytest.approx([2 / 3, 2 / 3], abs=1e-6)


def canonical(market):
    return canonical_order(market, market, "rank").market


@given(st.integers(0, 10**6))
def test_the_canonical_market_is_the_same_market(seed):
    market = awkward_market(seed)
    ordered = canonical(market)
    types = [market.types.index(name) for name in ordered.types]
    objects = [market.objects.index(name) for name in ordered.objects]
    expected = relabelled(market, types, objects)
    assert ordered.rankings == expected.rankings
    np.testing.assert_equal(ordered.graph, expected.graph)


@given(listings("sem"))
def test_a_reported_type_and_a_replica_leave_the_order_alone(listing):
    case, _, objects = listing
    lie = (*((int(x),) for x in objects[1:]), ())
    order = canonical(case.market)
    for changed in (case.market.with_types([lie]), case.market.replica(7)):
        assert canonical(changed).objects == order.objects
        assert canonical(changed).types[: len(order.types)] == order.types


@given(st.permutations(range(12)), st.permutations(range(12)))
def test_the_order_tells_a_ring_of_six_from_two_rings_of_three(types, objects):
    """Every object here is wanted by two types that each want two objects, so counting neighbours tells none apart."""
    rings = ["abcdef", "ghi", "jkl"]
    market = one_period([f"{ring[i - 1]} = {x}" for ring in rings for i, x in enumerate(ring)], "".join(rings))
    assert canonical(relabelled(market, types, objects)).rankings == canonical(market).rankings
