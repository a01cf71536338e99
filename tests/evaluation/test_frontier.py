from itertools import product

import numpy as np
import pytest
from oracles import awkward_market
from scipy.optimize import linprog

import semgym
from semgym.market.rewards import edge_utility


def best_over_occupancies(market, budget):
    """A variable for each period, supply, arrivals and placement: the chance of meeting the three and choosing it."""
    utility, columns, rows, entries = market.graph.dense(edge_utility(market)), [], {}, []
    states = list(product(*(range(units + 1) for units in market.supply)))
    batches = [list(product(range(len(market.types)), repeat=int(count))) for count in market.arrivals_per_period]
    for t, supply in product(range(market.periods), states):
        for types in batches[t]:
            ranks = market.ranks[list(types)]
            for outcome in product(*(np.flatnonzero(row <= row[-1]) for row in ranks)):
                left = supply - np.bincount(np.array(outcome, int), minlength=len(supply) + 1)[:-1]
                if left.min() >= 0:
                    wronged = sum(((row[:-1] < row[x]) & (left > 0)).any() for row, x in zip(ranks, outcome))
                    entries.append((rows.setdefault((t, supply, types), len(rows)), len(columns), 1))
                    for later in batches[t + 1] if t + 1 < market.periods else []:
                        row = rows.setdefault((t + 1, tuple(left), later), len(rows))
                        entries.append((row, len(columns), -market.mix[t + 1, list(later)].prod()))
                    columns.append((utility[list(types), list(outcome)].sum(), wronged))
    matrix, (rewards, violations) = np.zeros((len(rows), len(columns))), np.transpose(columns)
    for row, column, entry in entries:
        matrix[row, column] += entry
    starts = [
        market.mix[0, list(types)].prod() * (t == 0 and supply == tuple(market.supply)) for t, supply, types in rows
    ]
    arrivals = market.arrivals_per_period.sum()
    return -linprog(-rewards, [violations], [budget * arrivals], matrix, starts).fun / arrivals


def test_the_exact_frontier_against_a_linear_programme():
    markets = [awkward_market(seed, types=3, objects=2, periods=3, arrivals=2) for seed in range(8)]
    markets += [semgym.random_market(seed, types=3, objects=3, periods=4, ties=0.2) for seed in range(8)]
    markets += [
        semgym.random_market(seed, types=3, objects=3, periods=2, arrivals_per_period=2, ties=0.2) for seed in range(8)
    ]
    rising = 0
    for market in (market for market in markets if market.mass.any()):
        values = [semgym.optimal_value(market, max_violations=budget) for budget in (0, 0.01, 0.05, 1)]
        assert values[1:3] == pytest.approx(
            [best_over_occupancies(market, budget) for budget in (0.01, 0.05)], abs=1e-7
        )
        assert values[::3] == pytest.approx([semgym.optimal_value(market, greedy=greedy) for greedy in (True, False)])
        rising += values[0] < values[1] < values[2]
    assert rising > 3


@pytest.mark.parametrize("budget", [-0.1, 2, float("nan"), "0.1"])
def test_bad_budgets(budget):
    with pytest.raises(semgym.InputError, match="share of the arrivals"):
        semgym.optimal_value("random", max_violations=budget)


@pytest.mark.slow
def test_the_command_draws_the_curve_and_its_learners_keep_their_budgets(cli, folder):
    options = "--policy", "sem", "--policy", "fluid-lp", "--budgets", 0.05, "--episodes", 300, "--lying-draws", 6
    document = cli("frontier", "contested", *options, "--plot", "f.png", "--csv", "f.csv", "--json")
    curve, points = document["curve"], document["policies"]
    assert curve[0]["reward"] == pytest.approx(semgym.optimal_value("contested"))
    middle = curve[len(curve) // 2]
    assert middle["reward"] == pytest.approx(semgym.optimal_value("contested", max_violations=middle["violations"]))
    assert 0 < points["generalist, budget 0.05"]["greedy_violations"]["low"] < 0.05
    assert (
        points["fluid-lp"]["max_gain"]["mean"] > points["sem"]["max_gain"]["mean"] >= 0 == points["sem"]["envy"]["mean"]
    )


@pytest.mark.slow
def test_a_learner_keeps_its_budget_and_gains_by_it(tmp_path):
    pytest.importorskip("sb3_contrib")
    semgym.train("random", steps=80_000, max_violations=0.04, path=tmp_path / "agent.npz")
    result = semgym.compare("random", {"it": tmp_path / "agent.npz"}, 3000, ceilings=False)
    assert 0.01 < result.interval("it", "greedy_violations").low / 10 < 0.04
    assert result.difference("it", "reward").low > 0


@pytest.mark.parametrize(
    ("options", "words"), [({"max_violations": 5}, "not 5"), ({"max_violations": 0.1, "greedy": True}, "Leave out")]
)
def test_training_names_the_fault_in_a_budget(options, words):
    with pytest.raises(semgym.InputError, match=words):
        semgym.train("two-homes", **options)
