"""The laboratory's parts, each on a case that can be followed by hand."""

from dataclasses import replace
from itertools import pairwise

import gymnasium as gym
import numpy as np
import pytest

import semgym
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.frontier import _lying
from semgym.incentives.judge import judge
from semgym.incentives.lies import all_rankings, truth_of, truths
from semgym.incentives.plan import plan_search
from semgym.incentives.profiles import Profiles
from semgym.policy.spec import adapt

RIVALS = {"periods": 1, "arrivals_per_period": 3, "objects": {"a": 1, "b": 1}, "types": {"ab": "a > b", "b": "b"}}


def test_every_weak_order_is_tried():
    assert [len(all_rankings(objects)) for objects in (1, 2, 3)] == [3, 11, 51]


def test_a_witness_says_what_the_lie_loses():
    """Beside two like her, the truth gives a third of each. A false tie makes her sure of one, but less often of a."""
    witness = semgym.best_lie("boston", RIVALS, "ab", {"ab": 2})
    assert (witness.contour, witness.truthful_chance, witness.lying_chance) == (["a", "b"], pytest.approx(2 / 3), 1)
    assert str(witness).endswith("But her chance of {a} falls from 0.3333 to 0.2000.")
    harmless = replace(witness, changes=witness.changes[1:])
    assert str(harmless).endswith("She loses nothing by it.")
    assert semgym.best_lie("sem", RIVALS, "ab", {}) is None


class FirstChoiceByLuck(semgym.Policy):
    """An arrival gets her first listed object or nothing, by a coin that favours b. Only the outcome is returned."""

    draws_inside = True
    luck = (0.3, 0.8, 1.0)  # for a, b and the outside option

    def prepare(self):
        self.rng = np.random.default_rng(0)

    def lottery(self, period, arrivals, supply):
        graph = self.market.graph
        outcome = np.zeros(len(graph.edge_type))
        for first, stop in pairwise(graph.type_edges):
            is_lucky = self.rng.random() < self.luck[graph.edge_object[first]]
            outcome[first if is_lucky else stop - 1] = 1
        return outcome


def test_a_witness_shows_the_true_chances_when_lotteries_are_estimated():
    """The truth gives her a with chance 0.3, or else nothing. Asking for b first gives her b with chance 0.8."""
    market = {"periods": 1, "objects": {"a": 1, "b": 1}, "types": {"ab": "a > b"}}
    study = semgym.misreport(market, {"luck": FirstChoiceByLuck}, [1], 2, lottery_draws=1000)
    result = study.policies["luck"][1]
    assert result.lottery_draws == 1000

    known_situation = semgym.best_lie(FirstChoiceByLuck, market, "ab", {})
    for witness in (result.witness, result.informed_witnesses[0], known_situation):
        assert (witness.lie[0], witness.contour) == ("b", ["a", "b"])
        # Each estimate rests on at least 500 draws, so this allows three standard errors.
        assert (witness.truthful_chance, witness.lying_chance) == pytest.approx((0.3, 0.8), abs=0.06)

        by_set = np.array([(change.truthful_chance, change.lying_chance) for change in witness.changes])
        assert by_set == pytest.approx(np.array([(0.3, 0), (0.3, 0.8), (1, 1)]), abs=0.06)
        assert by_set[1] == pytest.approx((witness.truthful_chance, witness.lying_chance))


def test_the_page_shows_one_witness_whose_chances_give_the_gain(cli):
    result = semgym.misreport(RIVALS, ["boston"], [1], 60).policies["boston"][1]
    witness = result.witness
    assert witness.lying_chance - witness.truthful_chance == pytest.approx(result.max_gain.mean)
    assert witness.changes[1].truthful_chance == pytest.approx(witness.truthful_chance)
    assert cli("misreport", "contested", "--sizes", "1,2", "--draws", 20, "--report", "r.html").count("In period") == 2


@pytest.mark.parametrize(("process", "chance"), [("fixed", 1 / 2), ("poisson", (1 - np.exp(-2)) / 2)])
def test_she_is_one_of_a_fixed_count_and_extra_to_a_poisson_one(process, chance):
    spec = {"periods": 1, "arrivals_per_period": 2, "process": process, "objects": {"a": 1}, "types": {"t": "a"}}
    market = semgym.load_market(spec)
    profiles = Profiles(Counterfactual(adapt("sem", market), market))
    lotteries = profiles.lotteries({}, 1.0, {0: truths(market)}, np.arange(1200))[0]
    assert lotteries[:, 0, 0].mean() == pytest.approx(chance, abs=0.025)


def test_noise_is_judged_at_the_mean_of_both_halves():
    sets = np.array([[1.0, 0]])
    truthful, lying = np.array([[0.0, 1], [0.5, 0.5]]), np.array([[[0.2, 0.8], [0.7, 0.3]]])
    needed = 32 * 0.35 * 0.65 / 0.2**2
    assert [judge(sets, truthful, lying, 0.01, draws).dominates[0] for draws in (needed - 3, needed + 3)] == [
        False,
        True,
    ]


def test_a_policy_that_only_draws_needs_no_allowance_for_noise():
    market = semgym.load_market(RIVALS)
    assert Counterfactual(adapt("sd-rtb", market), market).noisy_draws is None


def test_a_search_narrows_only_when_it_must_and_says_so(monkeypatch):
    def plan(market):
        candidates, partial = plan_search(Counterfactual(adapt("sem", market), market), (), ())
        return sorted({each.period for each in candidates}), {len(each.lies) for each in candidates}, partial

    small = semgym.load_market(RIVALS | {"periods": 10})
    assert plan(small) == (list(range(10)), {10}, "")
    tied = [[0] * 110, [0] + [-1] * 109]
    periods, sizes, partial = plan(semgym.Market.from_ranks(tied))
    assert max(sizes) <= 300
    assert "at most 300 lies" in partial
    monkeypatch.setattr("semgym.incentives.plan._BUDGET", 50_000)
    periods, _, partial = plan(small)
    assert (periods, partial) == ([0, 3, 6, 9], "4 of 10 periods were tried")
    assert semgym.misreport(small, ["sem"], [1], 2).to_dict()["policies"]["sem"]["1"]["partial_search"] == partial
    assert "periods were tried" in _lying(small, {"sem": "sem"}, 2, 0, {})["sem"].partial


@pytest.mark.parametrize("options", [{"epsilon": 0}, {"coalition": 2}])
def test_bad_settings_are_refused(options):
    with pytest.raises(semgym.InputError):
        semgym.misreport(RIVALS, **options)


def test_the_env_takes_one_type_and_shows_all_that_is_expected_back():
    market = RIVALS | {"periods": 8, "stays": {"ab": {"mean": 4}, "b": {"mean": 4}}}
    env = gym.make("SemGym/Misreport-v0", market=market, type="b").unwrapped
    observations = np.array([env.reset(seed=seed)[0] for seed in range(12)])
    assert observations.shape[1:] == env.observation_space.shape
    assert observations[:, -2:].max() > 0.25  # more than any one period's chance of leaving


def test_where_lying_settles_doesnt_depend_on_the_unit_of_reward():
    def share(unit):
        reward = unit * np.array([[1, 0.9], [0, 1]])
        market = RIVALS | {"arrivals": {"ab": 1, "b": 0}}
        study = semgym.misreport(
            market, ["boston"], [1], 100, epsilon=unit / 50, reward=reward, equilibrium=True, strategic_share=1
        )
        return study.policies["boston"][1].equilibrium.lying_share

    assert share(1 / 64) == pytest.approx(share(1), abs=0.01) != 0


def test_a_search_with_too_many_lies_keeps_every_lie_about_the_stay_or_the_ranking_alone():
    market = {
        "periods": 1,
        "objects": dict.fromkeys("abcd", 1),
        "types": {"x": "a", "y": "b"},
        "stays": {"x": 2, "y": 3},
    }
    market = semgym.load_market(market)
    (candidate,), note = plan_search(Counterfactual(adapt("sem", market), market), [0], [])

    truth = truth_of(market, 0)
    assert sum(lie.ranking == truth.ranking for lie in candidate.lies) == 2
    assert sum(lie.stay == truth.stay for lie in candidate.lies) == 298
    assert "lies of each type were tried" in note
