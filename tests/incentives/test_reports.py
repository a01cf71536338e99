"""A report is a ranking and a stay, any policy that can take one gets the full search, and noise is never a pass."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import semgym
from semgym.incentives.counterfactual import Counterfactual
from semgym.policy.spec import adapt
from semgym.simulator.situation import Situation

BEDS = {"periods": 4, "arrivals_per_period": 4, "objects": {"bed": 2}, "types": {"long": "bed", "short": "bed"}}
BEDS |= {"stays": {"long": 3, "short": 1}}
CROWDED = {"periods": 1, "arrivals_per_period": 22, "objects": {"a": 10, "b": 10}, "types": {"ab": "a > b", "b": "b"}}
CROWDED |= {"arrivals": {"ab": 10, "b": 1}}


def study(market, policy, n=1, draws=20, **options):
    return semgym.misreport(market, {"it": policy}, [n], draws, **options).policies["it"][n]


@pytest.mark.parametrize("policy", ["short-stays-first", "fluid-lp", semgym.make_policy("short-stays-first", BEDS)])
def test_a_long_stayer_gains_by_claiming_a_short_stay(policy):
    result = study(BEDS, policy, 100)
    assert result.max_gain.mean > 0.9
    assert (result.witness.type, result.witness.lie, result.witness.claimed_stay) == ("long", "bed", "1 period")
    assert "claims to stay 1 period instead of 3 periods" in str(result.witness)
    assert result.sp1_probability.high < 0.5


def test_under_sem_no_stay_is_worth_claiming():
    assert study(BEDS, "sem", 100).max_gain.mean < 0.002


@pytest.mark.parametrize("weights", [{"long": 49, "short": 51}, {"long": 51, "short": 49}])
def test_a_false_ranking_leaves_her_stay_as_it_is(weights):
    market = BEDS | {"objects": {"bed": 2, "junk": 0}, "arrivals": weights}
    env = gym.make("SemGym/Misreport-v0", market=market, n=100, mechanism="short-stays-first", type="long")
    for seed in range(8):
        env.reset(seed=seed)
        assert env.step(np.array([0, 1]))[4]["gain"] <= 0  # bed > junk
    assert study(market, "short-stays-first", 100, draws=4).witness.claimed_stay == "1 period"


def test_at_the_equilibrium_long_stayers_claim_short_stays():
    found = study(BEDS | {"periods": 2}, "short-stays-first", 5, 30, equilibrium=True, strategic_share=1).equilibrium
    assert (found.lies[0].type, found.lies[0].report) == ("long", "bed, staying 1 period")


class DrawnBoston(semgym.Policy):
    """The Boston mechanism, as one drawn outcome. It breaks ties within a class at random."""

    def lottery(self, period, arrivals, supply):
        graph, stock = self.market.graph, np.append(supply, arrivals.sum())
        counts = np.zeros(len(graph.edge_type))
        waiting = np.repeat(np.arange(graph.types), arrivals)
        for rank in range(graph.objects + 1):
            choices = [np.flatnonzero((graph.edge_type == k) & (graph.edge_rank == rank)) for k in range(graph.types)]
            rejected = []
            for k in self.rng.permutation(waiting):
                free = [edge for edge in choices[k] if stock[graph.edge_object[edge]]]
                if free:
                    edge = free[self.rng.integers(len(free))] if free[1:] else free[0]
                    counts[edge] += 1
                    stock[graph.edge_object[edge]] -= 1
                else:
                    rejected.append(k)
            waiting = np.array(rejected, int)
        return self.shares(counts, arrivals)


def test_too_few_draws_are_no_pass():
    result = semgym.misreport(CROWDED, {"it": DrawnBoston}, [3], 12, lottery_draws=20, types=["ab"])
    sp1 = result.policies["it"][3].sp1_probability
    assert sp1.mean < 0.8 and sp1.low == 0
    assert "covers both" in repr(result)
    assert "no lie that was tried shows" not in repr(result)


@pytest.mark.slow
def test_randomness_is_noticed_where_only_a_liar_meets_it():
    market = semgym.load_market(CROWDED)
    assert Counterfactual(adapt(DrawnBoston, market), market).traits == (True, False)

    drawn, exact = (study(CROWDED, policy, draws=20, types=["ab"]) for policy in (DrawnBoston, "boston"))
    assert drawn.dominance_rate.mean == exact.dominance_rate.mean == 0
    assert drawn.informed_gain.mean == pytest.approx(exact.informed_gain.mean, abs=0.03)


def test_many_paired_draws_without_a_gain_do_bound_sp1():
    result = study("contested", "sd-rtb", draws=60, types=["abc"], periods=[0])
    assert result.sp1_probability.low > 0.9
    assert (result.sp1_literal.low, result.dominance_rate.high) == (0, 1)  # which no sample can bound


def test_a_sampled_zero_has_an_interval():
    result = study("contested", "sem", draws=3, periods=[1], types=["flexible"], equilibrium=True)
    for gain in (result.max_gain, result.informed_gain, result.equilibrium.first_gain):
        assert gain.mean == 0 < gain.high
    assert semgym.evaluate("sem", "contested", 20).interval("envy").high > 0


def test_a_study_never_opens_with_a_pass_above_a_low_sp1():
    result = semgym.misreport("contested", ["boston"], [1], 40)
    sizes = result.policies["boston"]
    sizes[1] = replace(sizes[1], max_gain=semgym.Interval(0.002, 0.0, 0.004))
    assert repr(result).startswith("Under boston at n = 1, a lie gains at least 0.01 in")


def first_allowed(observation, action_masks):
    return action_masks.argmax(-1)


@pytest.mark.parametrize(
    "policy",
    [
        "pretrained",
        semgym.Model(first_allowed, env="Sequential-v0"),
        semgym.Model(lambda seen: -seen[2:5], env="PostedPrice-v0"),
        DrawnBoston("contested"),
    ],
)
def test_a_policy_whose_observation_lists_no_types_meets_every_lie(policy):
    assert study("contested", policy, draws=2, lottery_draws=2).partial == ""
    env = gym.make("SemGym/Misreport-v0", mechanism=policy, disable_env_checker=True)
    env.reset(seed=0)
    assert env.step(np.array([3, 3, 0]))[4]["report"] == "c"


def test_a_padded_model_takes_one_new_report_only_if_it_has_room():
    def partial(types, **options):
        model = semgym.Model(first_allowed, env=gym.make("SemGym/Graph-v0", market="contested", max_types=types))
        return study("contested", model, draws=2, lottery_draws=2, **options).partial

    assert "own types" in partial(4)
    assert partial(5, equilibrium=True, strategic_share=1) == ""


def test_a_saved_model_can_be_the_mechanism(tmp_path):
    ppo = pytest.importorskip("sb3_contrib").MaskablePPO
    model = ppo("MlpPolicy", gym.make("SemGym/Sequential-v0", market="contested"), n_steps=64, seed=0).learn(64)
    model.save(path := tmp_path / "model.zip")
    assert study("contested", model, draws=2, lottery_draws=2).partial == ""

    with pytest.raises(semgym.InputError, match="allow_pickle=True"):
        gym.make("SemGym/Misreport-v0", mechanism=path)
    assert gym.make("SemGym/Misreport-v0", mechanism=path, allow_pickle=True).reset(seed=0)[1]["type"] >= 0

    pytest.importorskip("pettingzoo")
    game = semgym.misreport_game("contested", path, allow_pickle=True)
    game.reset(seed=0)
    infos = game.step({agent: np.array([3, 3, 0]) for agent in game.agents})[4]
    assert infos["0_0"]["lottery"][2] == pytest.approx(3 / 4, abs=0.12)


def test_training_seeds_are_one_entry():
    result = semgym.misreport("contested", {"both": ["boston", "sem"], "boston": "boston"}, [10], 20)
    both = result.policies["both"][10]
    boston, sem = both.training_seeds
    assert boston.max_gain == result.policies["boston"][10].max_gain
    assert both.max_gain.mean == pytest.approx((boston.max_gain.mean + sem.max_gain.mean) / 2)
    assert both.max_gain.low < sem.max_gain.mean and both.max_gain.high > boston.max_gain.mean
    assert both.witness == boston.witness


@pytest.mark.parametrize("batched", [False, True])
def test_draws_side_by_side_each_show_their_own_waiting_claims(batched):
    def by_claims(observation, action_masks):
        claims = observation[..., 7:12]
        return np.where(action_masks, np.concatenate([-claims.round(3), claims[..., :1] - 99], -1), -999).argmax(-1)

    market = semgym.load_market("hospital")
    player = adapt(semgym.Model(by_claims, env="Sequential-v0", batched=batched), market).player(market)
    now = Situation.after(None, 0, np.array([[2, 1, 2, 2, 1, 3]]), np.array([[2, 3, 2, 3, 3]]))
    means = []
    for player.remembers in (None, False):  # one at a time, and then side by side
        means.append(player.mean_lottery(now, np.random.default_rng(0), 200)[0])
    assert means[0] == pytest.approx(means[1])


def test_a_slow_market_gets_fewer_draws_by_default(monkeypatch):
    monkeypatch.setattr("semgym.incentives.plan._BUDGET", 60_000)
    assert semgym.misreport("two-homes", ["boston"], [1]).draws == 30
    assert semgym.misreport(CROWDED, ["boston"], [1]).draws == 300
