"""Envy for policies that draw, remember or hold back, against values worked by hand."""

import numpy as np
import pytest
from oracles import one_period

import semgym
from semgym._internal import streams
from semgym.market.log import Log


def with_one_unit(rankings, objects, periods=1):
    """Only the first object has supply. The others tell the rankings apart."""
    supply = {name: int(name == "a") for name in objects}
    return semgym.load_market(one_period(rankings, objects).to_dict() | {"objects": supply, "periods": periods})


RIVALS = with_one_unit(["a", "a > b"], "ab")


def envy(policy, market, periods=None, episodes=10, **options):
    log = Log(market.objects, market.types, market.rankings, periods or (0,) * len(market.types))
    return semgym.evaluate(policy, market, episodes, log=log, **options)["envy"].mean()


def winner(first):
    return np.array([1.0, 0, 0, 0, 1] if first else [0.0, 1, 1, 0, 0])


class OwnCoin(semgym.Policy):
    def prepare(self):
        self.rng = np.random.default_rng(0)

    def lottery(self, period, arrivals, supply):
        return winner(self.rng.random() < 0.5)


class StreamCoin(semgym.Policy):
    def lottery(self, period, arrivals, supply):
        return winner(streams.uniform(self.streams, 0) < 0.5)


class EpisodeCoin(semgym.Policy):
    def begin_episode(self, slot):
        self.first = streams.uniform(self.streams, 0) < 0.5

    def lottery(self, period, arrivals, supply):
        return winner(self.first)


class CoinUnderSEM(type(semgym.make_policy("sem", RIVALS))):
    lottery = StreamCoin.lottery


@pytest.mark.parametrize("kind", [OwnCoin, StreamCoin, EpisodeCoin, CoinUnderSEM])
def test_a_fair_coin_causes_no_envy(kind):
    """Noise alone reads as 0.005 on average, with a standard deviation of 0.02 in each episode."""
    assert envy(kind(RIVALS), RIVALS, episodes=40, envy_draws=400) < 0.015


def test_a_coin_that_is_declared_to_be_chances_is_taken_at_its_word():
    assert envy(type("Sure", (StreamCoin,), {"draws_inside": False})(RIVALS), RIVALS) == 1


class RandomDictatorship(semgym.Policy):
    def lottery(self, period, arrivals, supply):
        graph, stock = self.market.graph, np.append(supply, 10**9)
        rng = np.random.default_rng(streams.bits(self.streams, 0))
        counts = np.zeros(len(graph.edge_type))
        for k in rng.permutation(np.repeat(np.arange(graph.types), arrivals)):
            free = np.flatnonzero((graph.edge_type == k) & (stock[graph.edge_object] > 0))
            counts[free[0]] += 1
            stock[graph.edge_object[free[0]]] -= 1
        return self.shares(counts, arrivals)


def test_a_subclass_that_draws_gets_sd_rtbs_known_envy_and_no_dominating_lie():
    market = one_period(["a>b>c", "a>c>b", "b>a>c"], "abc")
    assert envy(RandomDictatorship(market), market, episodes=4) == pytest.approx(1 / 6, abs=0.04)
    study = semgym.misreport(
        "contested", [RandomDictatorship(semgym.load_market("contested"))], [1], 10, lottery_draws=40
    )
    assert study.policies["RandomDictatorship"][1].dominance_rate.mean == 0


def test_many_equal_lotteries_show_little_envy_though_some_pair_looks_unequal():
    market = with_one_unit([f"a > o{x}" for x in range(8)], ["a", *(f"o{x}" for x in range(8))])
    assert envy("sd-rtb", market, episodes=200, envy_draws=200) < 0.025  # measured where it was picked: 0.05


def two_periods(rankings, objects):
    return semgym.Market.from_dict(one_period(rankings, objects).to_dict() | {"periods": 2})


@pytest.mark.parametrize("declared", [True, False])
def test_nobody_envies_a_later_agent_under_a_greedy_policy(declared):
    market = two_periods(["a = b", "a = c", "b = d", "a = b"], "abcd")
    named = semgym.make_policy("sd-rtb", market)
    policy = named if declared else lambda seen: named.predict(seen)[0]
    assert envy(policy, market, (0, 0, 0, 1), 20 if declared else 4, envy_draws=400) < 0.01


@pytest.mark.parametrize(("first", "expected"), [(0.5, 0), (0.2, 0.6), (0, 1)])
def test_a_later_agents_lottery_is_taken_before_the_earlier_draw(first, expected):
    def policy(seen):
        chance = first if seen["period"] == 0 else float(seen["supply"][0])
        return np.array([[chance, 1 - chance]] * 2)

    assert envy(policy, two_periods(["a", "a"], "a"), (0, 1), 40) == pytest.approx(expected, abs=0.03)


def test_a_policy_with_a_memory_is_replayed_in_order():
    class Second:
        """Serves one type at its second call, by a coin, and otherwise nobody."""

        rng = np.random.default_rng(0)

        def predict(self, observation, state=None):
            calls = state or 0
            serves = calls == 1 and self.rng.random() < 0.8
            return np.eye(3)[[0 if serves else 2, 2]], calls + 1

    assert envy(Second(), with_one_unit(["a", "a > b"], "ab", 2), (1, 1), 4) == pytest.approx(0.8, abs=0.04)


def test_the_laboratory_shows_a_policy_its_past():
    class Counter:
        """Boston, but only once it has been asked before."""

        market = two_periods(["a > b", "b > a"], "ab")
        boston = semgym.make_policy("boston", market)

        def predict(self, observation, state=None):
            return self.boston.predict(observation)[0] if state else np.eye(3)[[2, 2]], 1

    market = Counter.market.to_dict() | {"arrivals_per_period": [0, 3], "arrivals": {"t0": 1, "t1": 0}}
    study = semgym.misreport(market, {"it": Counter()}, [1], 4)
    assert study.policies["it"][1].max_gain.mean == pytest.approx(1 / 3)


@pytest.mark.parametrize(("first", "worst"), [(0.5, 0), (0.2, 0.6), (0, 1)])
def test_the_mean_counts_each_arrival(first, worst):
    """Only the first of two arrivals can envy."""

    def policy(seen):
        chance = first if seen["period"] == 0 else float(seen["supply"][0])
        return np.array([[chance, 1 - chance]] * 2)

    market = two_periods(["a", "a"], "a")
    log = Log(market.objects, market.types, market.rankings, (0, 1))
    assert semgym.evaluate(policy, market, 40, log=log)["mean_envy"].mean() == pytest.approx(worst / 2, abs=0.015)


def test_the_mean_tells_apart_policies_whose_worst_envy_is_the_same():
    market = semgym.load_market({"periods": 5, "objects": {"a": 5}, "types": {"keen": "a"}})

    def refusing(count):
        return semgym.Model(lambda seen: np.eye(2)[[int(seen["period"] < count)]])

    results = [semgym.evaluate(refusing(count), market, 2) for count in (1, 3)]
    assert [each["envy"].mean() for each in results] == [1, 1]
    assert [each["mean_envy"].mean() for each in results] == pytest.approx([1 / 5, 3 / 5])


def test_the_mean_weighs_a_type_by_its_arrivals():
    log = Log(RIVALS.objects, tuple("wxyz"), (RIVALS.rankings[0], *[RIVALS.rankings[1]] * 3), (0,) * 4)
    first_wins = type("Sure", (semgym.Policy,), {"lottery": lambda *_: winner(True)})
    assert semgym.evaluate(first_wins(RIVALS), RIVALS, 2, log=log)["mean_envy"].mean() == pytest.approx(3 / 4)
