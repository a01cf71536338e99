"""The audit, on mechanisms whose verdicts are known."""

import math
import re
import time

import numpy as np
import pytest
from controls import CONTROLS, PROPERTIES, STRICT, TIES, Eating, Rule
from marks import slow_except

import semgym
from semgym.verdicts.evidence import Evidence
from semgym.verdicts.questions import EnvyCases

BY_NAME = {control.name: control for control in CONTROLS}
NO_LIMIT = 3600  # so that a slow machine reaches the same verdicts
LOTTERIES = [control.name for control in CONTROLS if "l" in control.forms]


def verdicts(result, name="it"):
    return [result.verdict(name, property) for property in PROPERTIES]


def check_control(name, form):
    control = BY_NAME[name]
    policy = control.policy(form)
    result = semgym.audit(control.market, {"it": policy}, seconds=NO_LIMIT)
    assert verdicts(result) == [control.answer(property) for property in PROPERTIES]
    assert verdicts(result, "sem") == ["holds"] * 4

    for property in control.fails:
        finding = result.findings["it"][property]
        again = eval(finding.call, {"semgym": semgym, "policy": policy, "market": control.market})
        assert again == finding.witness
        assert finding.call in str(result)


@pytest.mark.parametrize("name", slow_except(LOTTERIES, "Refuses 4% at first", "Gain of 0.025"))
def test_lotteries_get_their_verdicts_and_each_printed_call_gives_its_witness(name):
    check_control(name, "l")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "form"), [("Gap of 0.02", "d"), ("No fault, ties", "d"), ("No fault, ties", "s")])
def test_drawn_outcomes_and_callables_get_their_verdicts(name, form):
    check_control(name, form)


def test_the_rounds_repeat_an_audit():
    first = semgym.audit("two-homes", seconds=NO_LIMIT)
    assert semgym.audit("two-homes", rounds=first.rounds).to_dict() == first.to_dict()
    with pytest.raises(semgym.InputError, match="need 8"):
        semgym.audit("two-homes", rounds=[1])


def test_nothing_holds_without_evidence():
    assert verdicts(semgym.audit("two-homes", rounds=[0] * 8), "sem") == ["inconclusive"] * 4


def test_a_small_market_settles_nothing_about_the_limit():
    result = semgym.audit("two-homes", ["sem"], sizes=[1], seconds=NO_LIMIT)
    assert [result.verdict("sem", property) for property in ("efficient", "sp1")] == ["inconclusive"] * 2


def test_a_policy_that_cannot_play_a_larger_market_is_not_passed():
    class Small(Eating):
        def lottery(self, period, arrivals, supply):
            if arrivals.sum() > 10:
                raise ValueError("too many arrivals")
            return super().lottery(period, arrivals, supply)

    result = semgym.audit(STRICT, {"it": Small(STRICT, Rule())}, seconds=NO_LIMIT)
    finding = result.findings["it"]["efficient"]
    assert finding.verdict == "inconclusive"
    assert "too many arrivals" in finding.explanation
    assert "(greedy): the pass is for smaller markets, as it can't play n = 10 " in str(result)


def test_a_policy_that_raises_on_some_lies_is_not_passed():
    control = BY_NAME["Gain of 0.025"]  # its profitable lie is no type's ranking

    class Brittle(Eating):
        def __init__(self, market):
            super().__init__(market, control.rule)

        def prepare(self):
            super().prepare()
            self.favourites = [classes[0][0] for classes in self.classes]

    result = semgym.audit(control.market, {"it": Brittle}, seconds=NO_LIMIT)
    assert result.verdict("it", "sp1") == "inconclusive"
    assert "raises an error" in result.findings["it"]["sp1"].explanation
    assert "raises an error" in str(semgym.misreport(control.market, {"it": Brittle}, sizes=[1], draws=2))


def test_a_pass_looks_for_a_rare_lapse_if_the_policy_could_have_one():
    result = semgym.audit(STRICT, {"it": Eating(STRICT, Rule())}, seconds=NO_LIMIT)
    samples = {name: re.search(r"over (\d+)", result.findings[name]["sp1"].explanation)[1] for name in ("it", "sem")}
    assert 0.99 ** int(samples["it"]) < 0.002 < 0.99 ** int(samples["sem"])


def test_the_time_limit_stops_a_round_and_leaves_its_question_open(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    class Slow(Eating):
        def lottery(self, period, arrivals, supply):
            now[0] += 100 * (arrivals.sum() > 100)
            return super().lottery(period, arrivals, supply)

    result = semgym.audit(STRICT, {"it": Slow(STRICT, Rule())}, seconds=150)
    assert now[0] == 200
    assert verdicts(result)[1:] == ["inconclusive"] * 3
    assert "--seconds" in result.findings["it"]["efficient"].explanation


@pytest.mark.slow
def test_two_processes_reach_the_findings_of_one():
    options = {"rounds": [3] * 8, "seed": 4}
    spread = semgym.audit("two-homes", workers=semgym.Workers(jobs=2), **options)
    assert spread.to_dict() == semgym.audit("two-homes", **options).to_dict()


def test_a_chosen_type_is_compared_with_every_rival():
    objects = {f"x{i}": 1 for i in range(70)}
    market = semgym.load_market({"periods": 1, "objects": objects, "types": {name: name for name in objects}})
    assert EnvyCases.of(market, True, [], []).bar_to_passing

    cases = EnvyCases.of(market, True, [3], [])
    assert (set(cases.type), set(cases.rival), cases.bar_to_passing) == ({3}, set(range(70)) - {3}, "")


def test_the_witness_of_a_trade_under_stays_needs_the_bed_for_the_whole_stay():
    def trade(stay):
        market = {
            "periods": 3,
            "objects": {"a": 1, "b": 1},
            "types": {"either": "a = b", "a": "a"},
            "arrivals": {"either": [1, 0, 0], "a": [0, 0, 1]},
            "arrivals_per_period": [1, 0, 1],
            "stays": {"either": stay, "a": 1},
        }
        return semgym.counterexample(Eating(market, Rule(tie_to_a=lambda n: 1.0)), market, "efficient", episodes=1)

    assert trade(2) is None
    moves = [(move["period"], move["from"], move["to"]) for move in trade(3).facts["moves"]]
    assert moves == [(2, "nothing", "a"), (0, "a", "b")]


def test_a_pass_for_chosen_agents_says_so_in_the_latex():
    result = semgym.audit("two-homes", semgym.make_policy("sem", "two-homes"), types=["flexible"], periods=[1])
    assert "tried only for type flexible in period 1" in result.to_latex()


def test_the_bound_on_violations_rests_on_the_episodes_at_its_own_size():
    finding = semgym.audit(STRICT, {"it": Eating(STRICT, Rule())}, seconds=NO_LIMIT).findings["it"]["greedy"]
    at_largest = int(re.search(r"(\d+) of them", finding.explanation)[1])
    assert (1 - finding.bound) ** at_largest < 0.002


def test_one_bad_training_seed_fails_the_method():
    seeds = [BY_NAME[name].policy("l") for name in ("No fault, ties", "Gap of 0.02")]
    finding = semgym.audit(TIES, {"it": seeds}, seconds=NO_LIMIT).findings["it"]["efficient"]
    assert (finding.verdict, finding.verdicts_by_seed, finding.training_seed) == ("fails", ("holds", "fails"), 1)


def test_the_bound_covers_a_fault_that_the_sample_seldom_meets():
    values = 0.1 * (np.random.default_rng(0).random((32, 5000)) < 0.03)
    evidence = Evidence.of(values, np.full(values.shape, math.inf))
    assert np.mean(evidence.mean == 0) > 0.3
    assert (evidence.mean + evidence.margin() > 0.003).all()


def test_the_command_writes_its_files(cli, folder):
    printed = cli("audit", "two-homes", "--json", "--report", "a.html", "--plot", "a.png", "--csv", "a.csv")
    assert printed["policies"]["sd-rtb"]["efficient"]["verdict"] == "fails"
    assert "semgym.counterexample(" in (folder / "a.html").read_text(encoding="utf-8")
    assert (folder / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "sd-rtb" in (folder / "a.csv").read_text(encoding="utf-8")
