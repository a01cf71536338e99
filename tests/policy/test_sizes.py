"""A policy object that is asked to play another size of its market."""

import numpy as np
import pytest

import semgym

MARKET = semgym.load_market("two-homes")


def rate(policy, n=100):
    return semgym.converge(MARKET, {"it": policy}, [n], 20).interval("it", n, "placement_rate").mean


@pytest.mark.parametrize("name", ["fluid-lp", "balance", "sem"])
def test_an_object_plays_each_size_as_its_name_does(name):
    policy = semgym.make_policy(name, MARKET)
    assert rate(policy) == rate(name) == semgym.evaluate(policy, MARKET.replica(100), 20).interval("reward").mean
    by_object, by_name = (semgym.misreport(MARKET, {"it": each}, [20], 3).to_dict() for each in (policy, name))
    assert by_object == by_name


def test_its_own_forecast_grows_with_it():
    wrong = semgym.load_market(MARKET.to_dict() | {"arrivals": {"selective": 9, "flexible": 1}})
    expected = semgym.evaluate("fluid-lp", MARKET.replica(100), 20, forecast=wrong.replica(100))
    assert rate(semgym.make_policy("fluid-lp", MARKET, forecast=wrong)) == expected.interval("placement_rate").mean


class Quota(semgym.Policy):
    """Offers object a to a share of each period's expected arrivals, which it reads in its constructor."""

    def __init__(self, market, share):
        super().__init__(market)
        self.quota = share * self.market.arrivals_per_period[0]

    def lottery(self, period, arrivals, supply):
        chance = min(self.quota, supply[0]) / max(arrivals.sum(), 1)
        return np.array([chance, 1 - chance, chance, 0, 1 - chance])


class Tuned(Quota):
    def __init__(self, market):
        semgym.Policy.__init__(self, market)
        self.share = 0.0

    @property
    def quota(self):
        return self.share * self.market.arrivals_per_period[0]


def test_a_constructor_that_reads_the_market_is_run_again():
    assert rate(Quota(MARKET, share=0.25)) == pytest.approx(0.25, abs=0.005)


def test_settings_changed_since_construction_are_kept():
    policy = Tuned("two-homes")
    policy.share = 0.25
    assert rate(policy) == pytest.approx(0.25, abs=0.005)


def test_where_neither_can_be_trusted_it_is_refused():
    policy = Quota(MARKET, 0.25)
    policy.quota = 0.5
    with pytest.raises(semgym.InputError, match="module:callable"):
        rate(policy)


def test_other_arrival_rates_warn():
    with pytest.warns(semgym.ResultWarning, match="forecast="):
        semgym.evaluate(semgym.make_policy("sem", MARKET), MARKET.to_dict() | {"arrivals_per_period": 3}, 2)
