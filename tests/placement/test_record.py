import os
import shlex
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

import semgym
from semgym import InputError, Ledger, ResultWarning, match, record

SPEC = {"periods": 3, "objects": {"Fir": 1, "Ash": 1}, "types": {"keen": "Fir", "easy": "Fir = Ash"}}
MARKET = semgym.Market.from_dict(SPEC)
OLD = Path(__file__).parents[1] / "stored" / "ledger-1.sqlite"


def placed(*arguments, **options):
    return {each.name: each.object for each in match(*arguments, **options).placements}


def sheet(*rows, header="name,preferences", name="intake.csv"):
    Path(name).write_text("\n".join([header, *rows]))
    return name


def test_leaving_frees_the_bed_and_she_may_come_again(folder):
    assert placed(MARKET, {"p": "Fir"}, "beds") == {"p": "Fir"}
    assert placed(MARKET, {"q": "Fir"}, "beds") == {"q": None}
    assert record("beds", left="P").what == "p left"
    assert placed(MARKET, {"q": "Fir"}, "beds") == {"q": "Fir"}
    record("beds", left="q")
    assert placed(MARKET, {"p": "Fir"}, "beds") == {"p": "Fir"}
    assert [batch.placements[0].now for batch in Ledger("beds").batches()] == ["left", "unplaced", "left", "placed"]


@pytest.mark.filterwarnings("ignore:The row of")
def test_running_every_batch_again_changes_nothing(folder):
    batches = [{"p": "Fir"}, {"q": "Fir"}, {"r": "Ash"}]
    statuses = [match(MARKET, batch, "beds").status for batch in batches * 2]
    assert statuses == ["recorded"] * 3 + ["repeated"] * 3


def test_one_who_declined_is_placed_elsewhere(folder):
    assert placed(MARKET, sheet("p,Fir > Ash"), "beds") == {"p": "Fir"}
    record("beds", declined="p")
    (again,) = match(MARKET, "intake.csv", "beds").placements
    assert (again.object, again.reason) == ("Ash", "Fir was declined; Ash is the best of the rest")
    assert match(MARKET, "intake.csv", "beds").status == "repeated"
    assert Ledger("beds").summary()["supply"] == {"Fir": 1, "Ash": 0}


def test_a_capacity_counts_the_units_in_use(folder):
    match(MARKET, {"p": "Fir"}, "beds")
    record("beds", capacity={"fir": 3, "Larch": 2})
    assert Ledger("beds").summary()["supply"] == {"Fir": 2, "Ash": 1, "Larch": 2}
    record("beds", capacity={"Fir": 0})
    assert Ledger("beds").occupants()["Fir"] == ["p"]
    record("beds", left="p")
    assert placed(MARKET, {"q": "Fir > Larch"}, "beds") == {"q": "Larch"}
    with pytest.warns(ResultWarning, match="Did you mean 'Larch'"):
        record("beds", capacity={"Larche": 1})


def test_undo_is_an_entry_too(cli):
    match(MARKET, {"p": "Fir"}, "beds")
    cli("record", "beds", "--left", "p")
    assert "undid entry 1 (p left)" in cli("record", "beds", "--undo")
    assert Ledger("beds").occupants()["Fir"] == ["p"]
    cli("record", "beds", "--undo")
    shown = cli("ledger", "beds", "--json")
    assert [entry["undone"] for entry in shown["entries"]] == [True, True, False, False]
    assert (shown["batches"][0]["status"], shown["supply"], shown["next_period"]) == ("undone", SPEC["objects"], 0)
    assert "nothing left to undo" in cli("record", "beds", "--undo", status=2)
    assert placed(MARKET, {"p": "Ash"}, "beds") == {"p": "Ash"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"left": "pp"}, "Did you mean 'p'"),
        ({"left": ["p", "p"]}, "has already left"),
        ({"declined": "q"}, "was not placed"),
        ({"capacity": {"Fur": 0}}, "no object 'Fur' to close"),
        ({"capacity": {"Fir": -1}}, "at least 0"),
        ({"left": "p", "undo": True}, "--undo alone"),
        ({}, "--undo alone"),
    ],
)
def test_a_refused_entry_changes_nothing(folder, options, words):
    match(MARKET, {"p": "Fir", "q": "none"}, "beds")
    before = (folder / "beds").read_bytes()
    with pytest.raises(InputError, match=words):
        record("beds", **options)
    assert (folder / "beds").read_bytes() == before


def test_recording_starts_no_ledger(folder):
    with pytest.raises(InputError, match="no ledger is there"):
        record("beds", left="p")
    assert not any(folder.iterdir())


def test_a_growing_sheet_places_only_its_new_rows(folder):
    assert placed(MARKET, sheet("p,Fir"), "beds") == {"p": "Fir"}
    assert placed(MARKET, sheet("p,Fir", "q,Fir"), "beds") == {"q": None}
    record("beds", left="p")
    with pytest.warns(ResultWarning, match="--again 'p'"):
        assert placed(MARKET, sheet("p,Fir", "q,Fir", "r,Ash"), "beds") == {"r": "Ash"}
    assert match(MARKET, "intake.csv", "beds").status == "repeated"
    assert placed(MARKET, "intake.csv", "beds", again="q") == {"q": "Fir"}
    record("beds", left="q")
    assert placed(MARKET, sheet("p,Fir", "q,Fir", "r,Ash", "p,Fir"), "beds") == {"p": "Fir"}
    assert match(MARKET, "intake.csv", "beds").status == "repeated"


@pytest.mark.parametrize("rows", [["p,Ash"], ["p,Fir", "p,Fir"], ["q,Ash", "q,Ash"]])
def test_nobody_gets_two_beds(folder, rows):
    match(MARKET, sheet("p,Fir"), "beds")
    with pytest.raises(InputError, match=r"holds a unit|2 new rows"):
        match(MARKET, sheet(*rows), "beds")


def test_dates_choose_the_period_and_placing_goes_on(folder):
    header = "date,name,preferences"
    market = semgym.import_market(sheet("2026-05-04,a,Fir", "2026-05-12,b,Fir", header=header), 9).market
    days = ["2026-05-11", "2026-05-17", "2026-05-18", "2026-07-01", "2026-06-01"]
    periods = [match(market, sheet(f"{day},{day}x,Fir", header=header), "beds").period for day in days]
    assert periods == [1, 1, 2, 8, 8]
    assert match(market, sheet("2027-01-04,z,Fir", header=header), "next year").period == 0


def test_a_refitted_market_may_add_and_reorder_homes(folder):
    match(MARKET, {"p": "Fir"}, "beds")
    refitted = {**SPEC, "objects": {"Larch": 2, "Ash": 1, "Fir": 1}, "types": {"keen": "Ash"}}
    assert placed(refitted, {"q": "Fir = Ash = Larch"}, "beds") == {"q": "Larch"}
    assert Ledger("beds").capacities() == {"Fir": 1, "Ash": 1, "Larch": 2}
    assert placed(MARKET, {"r": "Larch"}, "beds") == {"r": "Larch"}
    with pytest.raises(InputError, match="other objects"):
        match("two-homes", {"s": "a"}, "beds")


@pytest.mark.parametrize(("fir", "ash", "taken"), [(2, 30, "Fir"), (30, 2, "Ash")])
def test_sem_gives_away_the_bed_that_is_about_to_be_replaced(folder, fir, ash, taken):
    types = {"f": "Fir", "a": "Ash"}
    market = {"periods": 12, "objects": {"Fir": 2, "Ash": 2}, "types": types, "stays": {"f": 6, "a": 6}}
    match(market, sheet(f"p,Fir,{fir}", f"q,Ash,{ash}", header="name,prefs,stay"), "beds", stay_column="stay")
    (new,) = match(market, {"r": "Fir = Ash"}, "beds").placements
    assert new.lottery[taken] > 0.5


def test_format_1_is_read_as_it_is_and_migrates_whole(folder):
    ledger = Ledger(shutil.copy(OLD, "beds"))
    batches, entries = ledger.batches(), ledger.entries()
    assert (folder / "beds").read_bytes() == OLD.read_bytes()
    first = batches[0].placements[0]
    with pytest.raises(InputError, match="--again"):
        match("two-homes", {f"{first.name} Surname": first.ranking}, "beds")
    record("beds", left=first.name)
    assert (ledger.batches(), ledger.entries()[:-1]) == (batches, entries)
    assert [ledger.replay(batch.number) for batch in batches] == batches


@pytest.mark.parametrize(
    "edit",
    [
        "DELETE FROM entries WHERE entry = 1",
        "DELETE FROM entries WHERE entry = 2",
        "UPDATE placements SET ranking = '[[9], []]'",
    ],
)
def test_a_damaged_history_takes_no_more(folder, edit):
    match(MARKET, {"p": "Fir"}, "beds")
    record("beds", left="p")
    match(MARKET, {"q": "Fir"}, "beds")
    with closing(sqlite3.connect("beds")) as db, db:
        db.execute(edit)
    with pytest.raises(InputError, match="damaged"):
        record("beds", capacity={"Ash": 2})
    assert Ledger("beds").verify()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_failure_to_print_says_that_the_batch_is_recorded(folder):
    command = [sys.executable, "-m", "semgym", "match", "two-homes", sheet("p,a")]
    with open("/dev/full", "w") as full:
        result = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 1
    assert "Batch 0 is recorded in ledger.sqlite" in result.stderr.splitlines()[-1]


@pytest.mark.parametrize("objects", [{"St Mary's": 3, "Oak": 1}, {"Elm": 1, "Oak": 1}], ids=["resized", "replaced"])
def test_the_command_that_a_changed_market_advises_runs_as_printed(cli, objects):
    market = {"periods": 2, "objects": {"St Mary's": 1, "Oak": 1}, "types": {"any": "Oak"}}
    match(market, {"p": "Oak"}, "ledger")
    changed = market | {"objects": objects}
    with pytest.raises(InputError) as refusal:
        match(changed, {"q": "Oak"}, "ledger")

    advice = str(refusal.value).split("`")[1]
    cli(*shlex.split(advice.replace("LEDGER", "ledger"))[1:])
    match(changed, {"q": "Oak"}, "ledger")
    assert Ledger("ledger").capacities()["St Mary's"] == objects.get("St Mary's", 0)
