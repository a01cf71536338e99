"""The figures, tables and LaTeX of each result."""

import io

import pytest

import semgym

POLICIES = {"50%_off": "sd-rtb", "sem": "sem"}
RESULTS = {
    "audit": lambda: semgym.audit("two-homes", POLICIES, rounds=[2] * 8),
    "compare": lambda: semgym.compare("two-homes", POLICIES, episodes=10),
    "converge": lambda: semgym.converge("two-homes", POLICIES, sizes=[1, 2], episodes=10),
    "misreport": lambda: semgym.misreport("two-homes", POLICIES, sizes=[1, 2], draws=5, lottery_draws=5),
    "frontier": lambda: semgym.frontier("two-homes", POLICIES, episodes=10, lying_draws=3),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_goes_into_a_paper(name):
    result = RESULTS[name]()
    assert r"50\%\_off" in result.to_latex()

    figure = result.plot()
    figure.savefig(io.BytesIO())
    assert any(axes.has_data() for axes in figure.axes)

    pytest.importorskip("pandas")
    assert "50%_off" in result.to_frame().to_csv()
