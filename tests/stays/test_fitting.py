"""Stays from a log's column."""

import numpy as np
import pytest

import semgym
from semgym.market.stays import Stay


def laws(folder, header, rows, **options):
    (folder / "log.csv").write_text("\n".join([f"name,arrival,{header},preferences", *rows]))
    market, notes = semgym.import_market("log.csv", 1, **{"by": "day", "stay_column": header} | options)
    return market.stays, " ".join(notes)


def test_lengths_and_dates_give_the_same_laws(folder):
    by_length, _ = laws(folder, "nights", ["p,2026-03-01,1,a", "q,2026-03-02,3,a", "r,2026-03-02,2,b"])
    by_date, _ = laws(
        folder, "left", ["p,2026-03-01,2026-03-02,a", "q,2026-03-02,2026-03-05,a", "r,2026-03-02,2026-03-04,b"]
    )
    assert by_length == by_date == (Stay((0.5, 0, 0.5)), Stay((0, 1)))


def test_those_who_havent_left_are_censored(folder):
    # Kaplan and Meier: 1 of 4 leaves after a day. One is censored there, and 1 of the other 2 leaves after two.
    rows = ["p,2026-03-01,2026-03-02,a", "q,2026-03-01,2026-03-03,a", "r,2026-03-02,,a", "s,2026-03-01,n/a,a"]
    (law,), notes = laws(folder, "left", rows)
    assert law == Stay((0.25, 0.375), 3.0)
    assert "2 haven't ended" in notes


def test_censoring_leaves_the_mean_stay_unbiased(folder):
    rng, start = np.random.default_rng(0), np.datetime64("2026-01-01")
    days, stays = rng.integers(20, size=3000), rng.geometric(0.1, 3000)
    rows = [f"p,{start + day},{stay if day + stay < 20 else ''},a" for day, stay in zip(days, stays)]
    (law,), _ = laws(folder, "stay", rows)
    assert 1 + np.cumprod(1 - law.hazards(500)).sum() == pytest.approx(10, rel=0.06)


def test_nights_are_turned_into_the_logs_periods(folder):
    (law,), notes = laws(folder, "nights", ["p,2026-03-02,3,a", "q,2026-03-08,8,a"], by="week")
    assert law == Stay((0.5, 0.5))
    assert "turned from nights into weeks" in notes


def test_an_unnamed_column_of_stays_gets_a_hint(folder):
    stays, notes = laws(folder, "nights", ["p,2026-03-01,1,a"], stay_column=None)
    assert stays is None and "--stay-column 'nights'" in notes


@pytest.mark.parametrize(("cell", "words"), [("-1", "line 2"), ("long", "line 2"), ("2026-02-01", "line 2: leaves on")])
def test_bad_stays_name_their_line(folder, cell, words):
    with pytest.raises(semgym.InputError, match=words):
        laws(folder, "stay", [f"p,2026-03-01,{cell},a"])


def test_replay_uses_the_real_stays(cli, folder):
    (folder / "old.csv").write_text("name,date,nights,preferences\np,2026-03-01,9,a\nq,2026-03-03,9,a\n")
    (folder / "new.csv").write_text("name,date,nights,preferences\np,2026-04-01,2,a\nq,2026-04-03,1,a\n")
    cli("import", "old.csv", "--supply", 1, "--by", "day", "--stay-column", "nights", "-o", "m.toml")
    document = cli(
        "replay", "m.toml", "new.csv", "--stay-column", "nights", "--episodes", 2, "--report", "r.html", "--json"
    )
    assert (
        document["policies"]["sem"]["placement_rate"]["mean"] == document["policies"]["sem"]["occupancy"]["mean"] == 1
    )
