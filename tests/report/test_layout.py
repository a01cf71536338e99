"""How tables and plots look."""

import re

import pytest
from matplotlib.figure import Figure

import semgym
from semgym.report.plots.colours import policy_colours
from semgym.report.plots.studies import plots_of


def axes_of(plot):
    axes = Figure().add_subplot()
    plot.draw(axes)
    return axes


@pytest.mark.parametrize("command", [["benchmark", "--track", "hosting", "--track", "small-batches"], ["scenarios"]])
def test_at_80_columns_no_word_is_broken_or_lost(cli, monkeypatch, command):
    wide = cli(*command)
    monkeypatch.setenv("COLUMNS", "80")
    narrow = cli(*command)
    assert max(map(len, narrow.splitlines())) <= 80 < max(map(len, wide.splitlines()))
    assert set(narrow.replace("─", "").split()) == set(wide.replace("─", "").split())


def test_a_comparison_shows_only_what_differs(cli):
    printed = cli("compare", "hosting", "--episodes", 2, "--n", 100)
    header = re.search("^policy .*", printed, re.MULTILINE)[0]
    assert "occupancy" in header and "reward" not in header
    assert "reward equals the placement rate" in printed
    assert "No ceiling on the reward is shown" in printed and "Ceilings" not in printed


def test_a_policy_keeps_its_colour_and_probabilities_stop_at_1():
    lies = plots_of(semgym.misreport("two-homes", ["sd-rtb", "sem"], [1, 2], 2))
    growth = plots_of(semgym.converge("two-homes", ["sem", "boston"], [1, 2], 5))
    assert axes_of(lies[0]).lines[1].get_color() == axes_of(growth[0]).lines[0].get_color()
    assert axes_of(lies[0]).lines[0].get_color() != axes_of(growth[0]).lines[1].get_color()
    assert [axes_of(plot).get_ylim()[1] for plot in (lies[1], growth[3])] == [1, 1]


def test_your_own_policies_get_different_colours():
    assert len(set(policy_colours([f"mine {i}" for i in range(8)]).values())) == 8
