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
    assert "turned from days into weeks" in notes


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


WEEKLY = ["p,2026-03-02,7,a", "q,2026-03-10,7,a", "r,2026-03-18,14,a"]


@pytest.mark.parametrize(
    ("title", "unit", "chances"),
    [
        ("StayDays", None, (2 / 3, 1 / 3)),
        ("los_d", None, (2 / 3, 1 / 3)),
        ("stay (hrs)", None, (1,)),
        ("length of stay", "days", (2 / 3, 1 / 3)),
        ("days", "hours", (1,)),
        ("length of stay", "periods", (0,) * 6 + (2 / 3,) + (0,) * 6 + (1 / 3,)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*shorter than a period")
def test_the_unit_comes_from_the_option_or_the_title(folder, title, unit, chances):
    (law,), _ = laws(folder, title, WEEKLY, by="week", stay_unit=unit)
    assert law.chances == pytest.approx(chances)


@pytest.mark.parametrize("title", ["length of stay", "days or weeks", "fortnights"])
def test_lengths_with_no_clear_unit_are_asked_about(folder, title):
    with pytest.raises(semgym.InputError, match="--stay-unit"):
        laws(folder, title, WEEKLY, by="week")


def test_without_dates_the_note_says_that_nothing_was_converted(folder):
    (folder / "log.csv").write_text("name,stay_days,preferences\np,2,a\n")
    market, notes = semgym.import_market("log.csv", stay_column="stay_days")
    assert market.stays == (Stay((0, 1)),)
    assert "each of those days counts as one period" in notes[-2]


def test_a_later_log_has_the_markets_unit_and_periods_even_without_dates(folder):
    (folder / "log.csv").write_text("\n".join(["name,arrival,los,preferences", *WEEKLY]))
    market = semgym.import_market("log.csv", stay_column="los", stay_unit="days").market
    (folder / "later.csv").write_text("name,los,weeks,preferences\ns,15,5,a\n")
    assert market.to_dict()["format"] == 3
    assert semgym.read_log("later.csv", market).stays == (3,)
    assert semgym.read_log("later.csv", market, stay_column="weeks").stays == (5,)

    # A market from before there were units read its column as periods.
    older = market.to_dict() | {"layout": {"stay_column": "los"}}
    assert semgym.read_log("later.csv", older).stays == (15,)
