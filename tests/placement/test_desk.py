"""An officer's month, with invented people: identities, placing by hand, the waiting list, and corrections."""

import csv
import itertools
import shutil
import sqlite3
from contextlib import closing
from datetime import date
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import semgym
from semgym import InputError, Ledger, ResultWarning, match, record
from semgym.placement.batches.waiting import Waiter, classes_in_turn
from semgym.placement.storage import store

pytestmark = [pytest.mark.filterwarnings("error::semgym.ResultWarning"), pytest.mark.usefixtures("folder")]
MARKET = {
    "periods": 4,
    "objects": {"Fir": 3, "Ash": 3, "Box": 1},
    "types": {"easy": "Fir = Ash", "keen": "Ash"},
    "calendar": {"by": "week", "start": "2026-05-04"},
}
PLAIN = "date,child,prefs"
CASED = "date,child,case no,prefs"
FIRST = "2026-05-04,Ines Roth,C1,Fir", "2026-05-04,Omar Said,C2,Ash"


def run(header, *rows, file="intake.csv", **options):
    Path(file).write_text("\n".join([header, *rows]), encoding="utf-8")
    return match(MARKET, file, "beds", **options)


def placed(header, *rows, **options):
    batch = run(header, *rows, **options)
    return {each.name: each.object for each in batch.placements} if batch.status == "recorded" else {}


def where():
    return {name: home for home, names in Ledger("beds").occupants().items() for name in names}


def waiting():
    return [spell.name for spell in Ledger("beds").waiting()]


# Identities


def test_the_advice_for_namesakes_places_only_the_namesake():
    run(CASED, *FIRST)
    rows = *FIRST, "2026-05-11,Ines Roth,C3,Ash"
    with pytest.raises(InputError, match="--id-column child --id-column 'case no'"):
        run(CASED, *rows)
    assert placed(CASED, *rows, id_column=["child", "case no"]) == {"Ines Roth C3": "Ash"}
    assert placed(CASED, *rows) == placed(CASED, *rows, id_column="case no") == {}

    with pytest.warns(ResultWarning, match="not for 'Ines Roth C3'"):
        record("beds", left="Ines Roth")
    record("beds", left="C3")
    assert where() == {"Omar Said": "Ash"}


NAME_COLUMNS = {
    "first name": ["Ines", "Omar", "Kim"],
    "first name,surname": ["Ines,Roth", "Omar,Said", "Kim,Park"],
    "child": ["Ines Roth", "Omar Said", "Kim Park"],
    "name": ['"Roth, Ines"', '"Said, Omar"', '"Park, Kim"'],
}


@pytest.mark.parametrize("dates", [True, False])
@pytest.mark.parametrize(("before", "after"), list(itertools.permutations(NAME_COLUMNS, 2)))
def test_people_survive_a_change_of_name_columns(before, after, dates):
    def table(columns, rows):
        cells = zip(["2026-05-04", "2026-05-04", "2026-05-11"], NAME_COLUMNS[columns], ["Fir", "Ash", "Fir"])
        lines = [("date", columns, "prefs"), *cells][: rows + 1]
        return [",".join(line[not dates :]) for line in lines]

    run(*table(before, 2))
    (newcomer,) = placed(*table(after, 3))
    assert "Kim" in newcomer and len(where()) == 3


def test_a_ledger_of_format_2_knows_its_people_by_longer_names():
    shutil.copy(Path(__file__).parents[1] / "stored" / "ledger-2.sqlite", "beds")
    Path("in.csv").write_text("date,child,surname,preferences\n2025-11-03,C01,Roth,Alder House\n")
    market = Path(__file__).parents[1] / "stored" / "market-2-imported.toml"
    assert match(market, "in.csv", "beds", id_column=["child", "surname"]).status == "repeated"


@pytest.mark.parametrize(
    ("header", "rows", "likeness"),
    [
        (CASED, ["2026-05-20,Umar Sayed,C2,Fir"], "same id"),
        (PLAIN, ["2026-05-04,Omar Saïd,Fir"], "much the same name"),
        (PLAIN, ["2026-05-04,Omar Siad,Ash"], "spelt nearly the same"),
        (PLAIN, ["2026-05-04,Ines Roth,Fir", "2026-05-04,Sam Omari,Ash"], "missing from this sheet"),
    ],
)
def test_a_respelling_is_asked_about_and_a_rename_settles_it(header, rows, likeness):
    run(CASED, *FIRST)
    name = rows[-1].split(",")[1]
    with pytest.raises(InputError, match=f"{likeness}.*--rename 'Omar Said={name}'"):
        run(header, *rows)
    assert len(run(header, *rows, new=name, dry_run=True).placements) == 1

    record("beds", rename={"Omar Said": name})
    assert placed(CASED, FIRST[0], f"2026-05-04,{name},C2,Ash") == placed(CASED, *FIRST) == {}
    assert where() == {"Ines Roth": "Fir", name: "Ash"}


def test_other_people_with_similar_names_are_placed():
    run(CASED, *FIRST)
    assert placed(CASED, "2026-05-04,Omar Saad,C3,Ash") == {"Omar Saad": "Ash"}  # another case number
    with pytest.warns(ResultWarning, match="'Inez Roth' is taken for somebody new"):
        assert placed(PLAIN, "2026-05-12,Inez Roth,Fir") == {"Inez Roth": "Fir"}
    for name in ("child A", "child B", "case 10", "case 11"):
        assert placed("child,prefs", f"{name},none") == {name: None}


def test_again_finds_her_under_an_old_name():
    match(MARKET, {"p": "Fir"}, "beds")
    record("beds", rename={"p": "q"})
    with pytest.raises(InputError, match="holds a unit"):
        match(MARKET, {"p": "Fir"}, "beds", again="p")


def test_a_second_row_with_her_id_is_asked_about():
    run(CASED, *FIRST)
    with pytest.raises(InputError, match="same id"):
        run(CASED, *FIRST, "2026-05-20,Umar Sayed,C2,Fir")


def test_an_old_name_can_go_to_somebody_new():
    match(MARKET, {"p": "Fir"}, "beds")
    record("beds", rename={"p": "q"})
    match(MARKET, {"p": "Ash"}, "beds", new="p")
    assert where() == {"q": "Fir", "p": "Ash"}
    for change in ({"rename": {"q": "P"}}, {"undo_entry": 1}):
        with pytest.raises(InputError, match="two people would be called"):
            record("beds", **change)


@pytest.mark.parametrize("has_left", [False, True])
@pytest.mark.parametrize("day", [3, 6])
def test_a_corrected_date_moves_nobody(has_left, day):
    run(PLAIN, "2026-05-04,Ines Roth,Fir", "2026-05-05,Omar Said,Ash")
    if has_left:
        record("beds", left="Omar Said")
    rows = "2026-05-04,Ines Roth,Fir", f"2026-05-0{day},Omar Said,Ash", "2026-05-11,Kim Park,Fir"
    with pytest.warns(ResultWarning, match=f"from 2026-05-05 to 2026-05-0{day}"):
        assert placed(PLAIN, *rows) == {"Kim Park": "Fir"}
    assert Ledger("beds").spells()[1].arrived == date(2026, 5, day)
    assert placed(PLAIN, *rows) == {}


def test_a_lone_row_with_another_date_is_asked_about():
    run(PLAIN, "2026-05-04,Ines Roth,Fir")
    with pytest.raises(InputError, match="--arrived 'Ines Roth=2026-05-01'"):
        run(PLAIN, "2026-05-01,Ines Roth,Fir")
    record("beds", arrived={"Ines Roth": "2026-05-01"})
    assert placed(PLAIN, "2026-05-01,Ines Roth,Fir") == {}


def test_a_form_sent_twice_keeps_its_later_row():
    table = (
        "Timestamp,Name,first choice",
        "2026-05-04 1:07 PM,Ines,Ash",
        "2026-05-04 9:05 AM,Omar,Fir",
        "2026-05-04 11:00 AM,Ines,Fir",
    )
    with pytest.raises(InputError, match="--keep-latest"):
        run(*table)
    assert placed(*table, keep_latest=True) == {"Ines": "Ash", "Omar": "Fir"}


# By hand


def test_one_entry_moves_her_or_fails_whole(cli):
    match(MARKET, {"p": "Fir", "q": "Box"}, "beds")
    before = Path("beds").read_bytes()
    assert "given to 'q' in entry 0" in cli("record", "beds", "--placed", "p=Box", status=2)
    assert Path("beds").read_bytes() == before

    cli("record", "beds", "--placed", "p=Box", "--placed", "q=Fir", "--by", "Kim")
    assert where() == {"p": "Box", "q": "Fir"}
    entry = Ledger("beds").entries()[-1]
    assert (entry.what, entry.by) == ("p was placed in Box by hand; q was placed in Fir by hand", "Kim")
    assert [each.now for each in Ledger("beds").batches()[0].placements] == ["moved"] * 2


def test_somebody_placed_by_telephone_gets_no_second_bed():
    run(CASED, *FIRST)
    with pytest.raises(InputError, match=r"'Ines Roth' did.*--new"):
        record("beds", placed={"Ines Rot": "Box"})
    with pytest.raises(InputError, match="'Ines Roth' did"):
        record("beds", placed={"Ines": "Box"})

    record("beds", placed={"Kim Park": "Box"})
    assert placed(CASED, "2026-05-06,Kim Park,C3,Fir") == {}
    assert placed(CASED, "2026-05-06,Kim Park,C3,Fir", "2026-05-07,Lee Chan,C4,Fir") == {"Lee Chan": "Fir"}
    assert record("beds", left="C3").what == "Kim Park left"


GOING_LIVE = (
    "date,child,prefs,placed in,left on",
    "2026-04-01,Ines,Box > Fir,Box,2026-04-08",
    "2026-04-20,Omar,Fir > Ash,Ash,",
    "2026-05-04,Kim,Box,,2026-06-01",
)


def test_going_live_loads_the_occupants_and_passes_over_those_who_have_left():
    with pytest.warns(ResultWarning, match="--placed-column 'placed in'"):
        preview = run(*GOING_LIVE, stay_column="left on", dry_run=True)
    assert [each.object for each in preview.placements] == [None, "Fir", "Box"]

    batch = run(*GOING_LIVE, stay_column="left on", placed_column="placed in")
    assert [(each.object, each.by_hand) for each in batch.placements] == [(None, False), ("Ash", True), ("Box", False)]
    assert (waiting(), Ledger("beds").replay(0)) == ([], batch)
    assert placed(*GOING_LIVE, placed_column="none") == {}


def test_a_list_of_occupants_needs_no_preferences_and_must_fit():
    with pytest.raises(InputError, match="'Omar' is said to be in 'Box'"):
        run("child,home", "Ines,Box", "Omar,Box", placed_column="home")
    assert placed("child,home", "Ines,Box", "Omar,Fir", placed_column="home") == {"Ines": "Box", "Omar": "Fir"}
    with pytest.warns(ResultWarning, match="--placed Omar=Ash"):
        run("child,home", "Ines,Box", "Omar,Ash", placed_column="home")


# The waiting list

QUEUE = "2026-05-04,Ines,Box", "2026-05-04,Omar,Ash", "2026-05-05,Kim,Box", "2026-05-06,Lee,Box", "2026-05-22,Max,Box"


@pytest.fixture
def queue():
    """Kim and then Lee wait for Box, which Ines has just left."""
    run(PLAIN, *QUEUE[:2])
    run(PLAIN, *QUEUE[:2], QUEUE[3], QUEUE[2])
    record("beds", left="Ines", on="2026-05-20")


def test_a_waiter_is_named_before_anything_is_drawn(queue):
    before = Path("beds").read_bytes()
    with pytest.raises(ResultWarning, match="Kim has waited 17 days for Box"):
        run(PLAIN, *QUEUE)
    assert Path("beds").read_bytes() == before
    assert placed(PLAIN, *QUEUE[:4], "2026-05-22,Max,Fir") == {"Max": "Fir"}


def test_the_longest_wait_is_served_for_certain(queue):
    batch = run(PLAIN, *QUEUE, serve_waiting=True)
    assert [(each.name, each.lottery) for each in batch.placements] == [("Kim", {"Box": 1}), ("Max", {})]
    assert (waiting(), Ledger("beds").replay(2)) == (["Lee", "Max"], batch)
    assert run(PLAIN, *QUEUE, serve_waiting=True).status == "repeated"


def test_the_list_can_be_seen_left_and_served_alone(queue, cli):
    semgym.save_market(semgym.load_market(MARKET), "m.toml")
    assert "Kim 2026-05-05 Box" in " ".join(cli("ledger", "beds", "--now").split())
    record("beds", left="Kim")
    assert "Waiting since 2026-05-06" in cli("match", "m.toml", "--ledger", "beds", "--serve-waiting")
    assert "nobody to place" in cli("match", "m.toml", "--ledger", "beds", "--serve-waiting")
    assert (where()["Lee"], waiting()) == ("Box", [])


def test_a_waiter_with_a_tie_leaves_room_for_the_next():
    market = {**MARKET, "objects": {"Fir": 0, "Ash": 0}}
    match(market, {"p": "Fir = Ash"}, "beds")
    match(market, {"q": "Fir"}, "beds")
    record("beds", capacity={"Fir": 1, "Ash": 1})
    match(market, {"r": "Ash"}, "beds", serve_waiting=True)
    assert where() == {"p": "Ash", "q": "Fir"}


@given(
    st.lists(st.lists(st.integers(-1, 1), min_size=3, max_size=3), min_size=1, max_size=4),
    st.tuples(*[st.integers(0, 2)] * 3),
)
def test_the_classes_are_the_best_in_order_of_waiting(ranks, supply):
    rankings = semgym.Market.from_ranks(ranks).rankings

    def ranks_of(objects):
        return [next((r for r, tied in enumerate(ranking) if x in tied), 9) for ranking, x in zip(rankings, objects)]

    choices = [[None, *itertools.chain(*ranking)] for ranking in rankings]
    feasible = [each for each in itertools.product(*choices) if all(each.count(x) <= supply[x] for x in range(3))]
    classes = classes_in_turn([Waiter(None, None, ranking) for ranking in rankings], supply)
    assert ranks_of([tied and tied[0] for tied in classes]) == min(map(ranks_of, feasible))


# Undoing one entry


def test_one_entry_is_undone_and_nobody_else_moves():
    run(CASED, *FIRST)
    slip = record("beds", left="Ines Roth")
    run(PLAIN, *(f"2026-05-06,n{i},Fir = Ash" for i in range(2)))
    before = where()
    record("beds", undo_entry=slip.number)
    assert where() == before | {"Ines Roth": "Fir"}
    assert [entry.undone for entry in Ledger("beds").entries()] == [False, True, False, False]


@pytest.mark.parametrize(
    ("number", "words"),
    [
        (1, "'Box' would have more.*given to 'q' in entry 2"),
        (0, "entry 1 about 'p' depends"),
        (3, "undone already"),
        (4, "itself an undo"),
        (5, "0 to 4"),
    ],
)
def test_an_entry_that_others_rest_on_stays(number, words):
    match(MARKET, {"p": "Box"}, "beds")
    record("beds", left="p")
    match(MARKET, {"q": "Box"}, "beds")
    record("beds", capacity={"Box": 2})
    record("beds", undo=True)
    with pytest.raises(InputError, match=words):
        record("beds", undo_entry=number)
    assert where() == {"q": "Box"}


def test_an_undo_may_restore_an_overfull_home():
    match(MARKET, {"p": "Fir", "q": "Fir"}, "beds")
    record("beds", capacity={"Fir": 1})
    record("beds", left="p")
    record("beds", undo=True)
    assert where() == {"p": "Fir", "q": "Fir"}


# Reports


def test_the_csv_and_the_page_say_who_is_where_since_when_and_who_waits(queue, cli):
    record("beds", placed={"Kim": "Box", "<b>=Noa</b>": "Fir"}, on="2026-05-21", by="=Sam")
    cli("ledger", "beds", "--csv", "out.csv", "--report", "out.html")
    with open("out.csv", encoding="utf-8") as file:
        columns = "name", "placed_in", "now", "since", "until", "waiting_since", "by_hand", "recorded_by"
        rows = [",".join(row[column] for column in columns) for row in csv.DictReader(file)]
    assert rows == [
        "Ines,Box,left,2026-05-04,2026-05-20,,no,",
        "Omar,Ash,placed,2026-05-04,,,no,",
        "Lee,,unplaced,,,2026-05-06,no,",
        "Kim,,unplaced,,,,no,",
        "Kim,Box,placed,2026-05-21,,,yes,'=Sam",
        "<b>=Noa</b>,Fir,placed,2026-05-21,,,yes,'=Sam",
    ]
    assert Ledger("beds").spells()[3].waited == (date(2026, 5, 5), date(2026, 5, 21))

    page = Path("out.html").read_text(encoding="utf-8")
    assert "3 of 7. Waiting: 1. Lee has waited longest, since 2026-05-06" in page
    assert "Occupancy over time" in page and "<b>" not in page


def test_an_undated_departure_in_a_ledger_filled_in_afterwards_comes_before_the_next_batch():
    run(PLAIN, QUEUE[0])
    record("beds", left="Ines")
    run(PLAIN, QUEUE[4])
    assert Ledger("beds").spells()[0].until == date(2026, 5, 22)


def test_nobody_has_a_unit_before_it_comes_free():
    run(PLAIN, QUEUE[0])
    with pytest.raises(InputError, match="arrived on 2026-05-04, after 2026-05-01"):
        record("beds", left="Ines", on="2026-05-01")
    record("beds", left="Ines", on="2026-05-20")
    run(PLAIN, QUEUE[2], "2026-05-06,Noa,Fir")
    run(PLAIN, "2026-05-21,Pia,Fir", on="2026-05-23")
    assert [spell.since.day for spell in Ledger("beds").spells()] == [4, 20, 6, 23]


# A long ledger


def test_a_new_entry_reads_few_old_entries(monkeypatch):
    market = {**MARKET, "objects": {"Fir": 100, "Ash": 0}}
    for i in range(40):
        match(market, {f"p{i}": "Fir" if i % 2 else "Ash"}, "beds")

    read = []
    read_entry = store.read_entry
    monkeypatch.setattr(store, "read_entry", lambda db, number: read.append(number) or read_entry(db, number))
    match(market, {"q": "Fir"}, "beds")
    record("beds", undo=True)
    record("beds", undo_entry=7)
    record("beds", left="p9")
    assert set(read) <= {7, 9, 39, 40}


@pytest.mark.parametrize("how", ["sql", "bytes"])
def test_damage_to_an_old_batch_is_caught_before_a_write(how):
    for name in "pqr":
        match(MARKET, {name: "Fir"}, "beds")
    if how == "sql":
        with closing(sqlite3.connect("beds")) as db, db:
            db.execute("UPDATE placements SET object = 1 WHERE batch = 0")
    else:
        Path("beds").write_bytes(Path("beds").read_bytes().replace(b"[1.0, 0.0]", b"[0.0, 1.0]", 1))

    before = Path("beds").read_bytes()
    with pytest.raises(InputError, match="damaged"):
        match(MARKET, {"s": "Ash"}, "beds")
    assert Path("beds").read_bytes() == before


def test_a_damaged_index_is_built_again():
    match(MARKET, {"p": "Box"}, "beds")
    with closing(sqlite3.connect("beds")) as db, db:
        db.execute("DELETE FROM index_people")
    assert match(MARKET, {"q": "Box"}, "beds").placements[0].object is None
