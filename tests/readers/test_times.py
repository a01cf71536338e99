"""Logs whose stays are minutes or hours, and tables as histories. All the rows are invented."""

import json
from datetime import datetime

import pytest

import semgym

VISITS = """visit,dock,arrival,departure,Stay (min),fee
v1,East,2025-05-05 09:00,2025-05-05 09:45,45,$3
v2,East,2025-05-05 13:20,2025-05-05 14:10,50,4.5
v3,East,2025-05-05 11:00,2025-05-05 11:20,20,1
v4,West,2025-05-06 10:00,2025-05-06 10:15,15,2
"""


def read(folder, text, name="log.csv", **options):
    (folder / name).write_text(text)
    return semgym.read_history(name, 1, **{"choice_column": "dock"} | options)


@pytest.mark.parametrize("column", ["Stay (min)", "departure"])
def test_short_stays_warn_by_the_day_and_fit_by_the_quarter_hour(folder, column):
    with pytest.warns(semgym.ResultWarning, match="4 of 4 stays are shorter than a period"):
        by_day = read(folder, VISITS, stay_column=column)
    assert (by_day.stays, by_day.names) == ((1,) * 4, ("v1", "v3", "v2", "v4"))
    assert semgym.evaluate("sd-rtb", by_day, 1).totals("placement_rate") == 2

    history = read(folder, VISITS, stay_column=column, by="15min", value_column="fee")
    assert (history.periods, history.stays) == ((0, 8, 17, 100), (3, 2, 4, 1))
    assert semgym.evaluate("sd-rtb", history, 1).totals("reward") == 10.5
    assert history.split("2025-05-05 13:00")[1].calendar.start == datetime(2025, 5, 5, 13)


@pytest.mark.filterwarnings("ignore:.*shorter than a period")
def test_an_hourly_market_is_saved_and_replayed(folder, cli):
    (folder / "log.csv").write_text(VISITS)
    cli(
        "import",
        "log.csv",
        "--choice-column",
        "dock",
        "--stay-column",
        "departure",
        "--supply",
        1,
        "--by",
        "hour",
        "-o",
        "m.toml",
    )
    assert semgym.load_market("m.toml").to_dict()["format"] == 4
    assert (
        cli("replay", "m.toml", "log.csv", "--episodes", 2, "--json")["policies"]["sem"]["placement_rate"]["mean"] == 1
    )
    assert "--by day" in cli("match", "m.toml", "log.csv", "--ledger", "l.sqlite", status=2)


@pytest.mark.parametrize(
    ("title", "cells", "unit"),
    [
        ("duration (s)", ("5400", "28800", "900"), None),
        ("duration hms", ("1:30:00", "8:00:00", "0:15:00"), None),
        ("time", ("0 days 01:30:00", "0 days 08:00:00", "0 days 00:15:00"), None),
        ("length", ("1:30", "8:00", "0:15"), "hours"),
        ("length", ("90", "480", "15"), "minutes"),
    ],
)
def test_lengths_in_seconds_and_on_a_clock(folder, title, cells, unit):
    text = f"visit,dock,arrival,{title}\n" + "".join(
        f"v{i},East,2025-05-0{i + 1},{cell}\n" for i, cell in enumerate(cells)
    )
    assert read(folder, text, stay_column=title, stay_unit=unit, by="15min").stays == (6, 32, 1)


@pytest.mark.parametrize(("title", "cell"), [("Stay (shifts)", "2"), ("stay_ms", "2"), ("stay", "1:30")])
def test_a_unit_that_isnt_understood_is_a_question(folder, title, cell):
    with pytest.raises(semgym.InputError, match="--stay-unit"):
        read(folder, f"visit,dock,arrival,{title}\nv,East,2025-05-05,{cell}\n", stay_column=title)


def test_time_zones_are_one_clock(folder):
    text = "loan,dock,start,end\na,East,2025-05-06T00:10:00+02:00,2025-05-05T22:40:00Z\n"
    text += "b,East,2025-05-05T23:10:00Z,2025-05-05T19:20:00-04:00\n"
    history = read(folder, text, stay_column="end", by="10min")
    assert (history.periods, history.stays) == ((0, 6), (3, 1))


@pytest.mark.parametrize(
    ("cell", "minute"), [("5 May 2025 1:07 pm", 787), ("05.05.2025 13.07", 787), ("20250505T1307", 787)]
)
def test_times_in_other_forms(folder, cell, minute):
    history = read(folder, f"visit,dock,arrival\nv,East,2025-05-05 00:00\nw,East,{cell}\n", by="1min")
    assert history.periods == (0, minute)


def test_a_partys_size_is_a_question(folder):
    text = "booking,dock,StartDate,NumberOfPeople\nb1,East,2025-05-05,9\nb2,West,2025-05-06,3\n"
    with pytest.raises(semgym.InputError, match="--count-column none"):
        read(folder, text)
    assert [len(read(folder, text, count_column=each)) for each in ("none", "NumberOfPeople")] == [2, 12]


def test_stays_that_end_too_soon_are_counted_and_can_be_left_out(folder):
    text = (
        "pet,dock,intake,left\np,East,2025-05-05,1970-01-01\nq,East,2025-05-06,2025-05-09\n"
        "r,East,2025-05-07,2025-05-01\n"
    )
    with pytest.raises(semgym.InputError, match=r"2 of 3 rows, at line 2, 4. .*--drop-bad-stays"):
        read(folder, text, stay_column="left")
    assert read(folder, text, stay_column="left", drop_bad_stays=True).stays == (3,)


def test_an_ignored_key_may_hold_anything(folder):
    text = json.dumps([{"id": "s1", "dock": "East", "more": None}, {"id": "s2", "dock": "East", "more": [{"km": 4}]}])
    with pytest.raises(semgym.InputError, match=r"entry 2 .* --ignore 'more'"):
        read(folder, text, "log.json")
    assert len(read(folder, text, "log.json", ignore="more")) == 2


@pytest.mark.parametrize(("title", "stays"), [("end_day", (4, 2, 1)), ("nights", (4, 4, 6))])
def test_numbered_periods(folder, title, stays):
    text = f"job,dock,start_day,{title}\nj1,East,0,4\nj2,East,2,4\nj3,East,5,6\n"
    history = read(folder, text, date_column="start_day", stay_column=title)
    assert (history.periods, history.stays) == ((0, 2, 5), stays)
    market = semgym.import_market("log.csv", choice_column="dock", date_column="start_day", stay_column=title).market
    assert semgym.read_log("log.csv", market).stays == stays


def test_a_blank_may_accept_anything(folder):
    (folder / "log.csv").write_text("job,accepts\nj1,\nj2,Big\nj3,none\nj4,Small\n")
    rankings = [
        semgym.read_history("log.csv", 1, ranking_column="accepts", blank_ranking=each).rankings[::2]
        for each in (None, "anything")
    ]
    assert rankings == [(((),), ((),)), (((0, 1), ()), ((),))]


def test_a_new_object_in_a_log_points_to_the_supply(folder):
    (folder / "log.csv").write_text("visit,dock\nv1,East\nv2,Harbour\n")
    with pytest.raises(semgym.InputError, match=r"line 3: .*Harbour.*--supply"):
        semgym.read_log("log.csv", {"periods": 1, "objects": {"East": 1}, "types": {"t": "East"}}, choice_column="dock")


@pytest.mark.parametrize(("cell", "words"), [("", "isn't a number"), ("free", "isn't a number"), ("-1", "negative")])
def test_a_bad_value_names_its_line(folder, cell, words):
    with pytest.raises(semgym.InputError, match=f"line 3: .*{words}"):
        read(folder, VISITS.replace("4.5", cell), value_column="fee")


def test_two_commands_lead_from_a_table_to_a_score(folder, cli):
    rows = [f"g{i},{'EW'[i % 3 > 0]},2025-05-{1 + i // 6:02},{1 + i % 4},{10 + i * 7 % 50}" for i in range(180)]
    (folder / "stays.csv").write_text("\n".join(["guest,preferences,arrival,nights,paid", *rows]))
    options = "stays.csv", "--supply", 4, "--stay-column", "nights", "--value-column", "paid", "--split", "2025-05-16"
    assert "Trained on 90 arrivals" in cli("train", *options, "--steps", 10_000, "-o", "a.npz")

    document = cli(
        "replay", *options, "--policy", "a.npz", "--episodes", 2, "--json", "--report", "r.html", "--csv", "r.csv"
    )
    assert list(document["policies"]) == ["a.npz", "threshold", "bid-price", "least-asked"]
    mine = document["policies"]["a.npz"]
    assert mine["total_reward"] == pytest.approx(90 * mine["reward"]["mean"])
    assert 0.7 < mine["share_of_hindsight"]["mean"] <= 1
    assert "--supply" in cli("replay", "stays.csv", status=2)
