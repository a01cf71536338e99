"""The audit, on mechanisms whose verdicts are known."""

import math

import numpy as np
import pytest
from controls import CONTROLS, PROPERTIES, STRICT, TIES, Eating, Rule
from marks import slow_except

import semgym
from semgym.verdicts.evidence import Evidence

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

    finding = semgym.audit(STRICT, {"it": Small(STRICT, Rule())}, seconds=NO_LIMIT).findings["it"]["efficient"]
    assert finding.verdict == "inconclusive"
    assert "too many arrivals" in finding.explanation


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
