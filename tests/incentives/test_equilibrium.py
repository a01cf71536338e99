import pytest

import semgym
from semgym.incentives import nash

# Two rounds of Boston. Where a share p asks for b first, a pays 0.2 / (1 - p) and b pays 0.3 × 0.8 / p, since both run
# out at once. They are equal at p = 6 / 11. With half honest and the rest all lying, the honest get 0.4 in place of
# 0.44.
BY_HAND = {"periods": 1, "arrivals_per_period": 1000, "objects": {"a": 200, "b": 300}, "types": {"t": "a > b"}}


def found(market, policy, n=1, draws=60, **options):
    return semgym.misreport(market, [policy], [n], draws, equilibrium=True, **options).policies[policy][n].equilibrium


def test_boston_against_an_equilibrium_worked_by_hand():
    result = found(BY_HAND, "boston", reward=[[1, 0.8]])
    assert result.converged and result.gain_left.high < 0.01
    assert result.first_gain.mean == pytest.approx(0.1 + 0.9 * 0.8 - 0.44, abs=1e-4)  # by calling a and b tied
    assert result.lying_share == pytest.approx(6 / 11, abs=0.015)
    assert result.truthful["reward"].mean == result.settled["reward"].mean == pytest.approx(0.44)
    assert result.honest_loss.mean == pytest.approx(0.04, abs=0.005)


def test_lies_can_waste_what_the_truth_would_not():
    market = BY_HAND | {"objects": {"a": 100, "b": 100, "c": 800}, "types": {"p": "a > b > c", "q": "b > a > c"}}
    result = found(market, "boston", reward=[[1, 0.95, 0], [0.01, 1, 0]], strategic_share=0)
    assert [lie.type for lie in result.lies] == []  # the first choices are equally crowded
    result = found(market | {"arrivals": {"p": 8, "q": 1}}, "boston", reward=[[1, 0.95, 0], [0.01, 1, 0]])
    assert {lie.type for lie in result.lies} == {"p"}
    assert result.change["first_choice_rate"].high < -0.05 and result.change["reward"].high < 0


@pytest.mark.parametrize(("policy", "n"), [("sd-rtb", 1), ("sd-rtb", 10), ("sem", 200), ("generalist", 200)])
def test_nobody_lies(policy, n):
    result = found("contested", policy, n, draws=6)
    assert (result.converged, result.lying_share, result.lies, result.change["reward"].mean) == (True, 0, [], 0)


def test_it_says_when_it_doesnt_converge(monkeypatch, cli):
    monkeypatch.setattr(nash, "MAX_ROUNDS", 0)
    command = "misreport", "contested", "--policy", "boston", "--sizes", 50, "--draws", 10, "--equilibrium"
    assert "didn't converge" in cli(*command)
    assert cli(*command, "--json")["policies"]["boston"]["50"]["equilibrium"]["converged"] is False


@pytest.mark.parametrize("name", ["generalist", "generalist-unconstrained"])
def test_the_generalists_face_every_lie(name):
    assert not semgym.misreport("contested", [name], [1], 4).policies[name][1].partial
