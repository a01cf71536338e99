import os
import shutil
import sqlite3
import subprocess
import sys
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

import semgym
from semgym import InputError, Ledger
from semgym.placement.history.draw import Lottery, draw

MARKET = semgym.Market.from_dict(
    {"periods": 3, "objects": {"Elm": 1, "Oak": 3, "Yew": 3}, "types": {"keen": "Elm", "picky": "Oak"}}
)
STORED = Path(__file__).parents[1] / "stored"
TODAY = {"p": "Elm > Oak = Yew", "q": "Elm > Oak = Yew"}

# Dies with no clean-up just before its n-th SQL statement other than a query, for each n until a run gets through.
# A cache of one page makes SQLite write before it commits.
CRASHING = """
import os, shutil, sqlite3, sys, semgym
from itertools import count
connect = sqlite3.connect

def dying(*arguments, **options):
    db, statements = connect(*arguments, **options), count()
    db.execute("PRAGMA cache_size = 1")
    db.set_trace_callback(lambda sql: not sql.startswith("SELECT") and next(statements) == moment and os._exit(9))
    return db

market = semgym.load_market(sys.argv[1])
arrivals = {f"{i} {'x' * 5000}": " = ".join(market.objects) for i in range(3)}
semgym.match(market, arrivals, "warm-up", dry_run=True)
sqlite3.connect = dying
for moment in count():
    if os.path.exists("start"):
        shutil.copy("start", f"{moment}.sqlite")
    if os.fork() == 0:
        semgym.match(market, arrivals, f"{moment}.sqlite")
        os._exit(0)
    print(status := os.waitstatus_to_exitcode(os.wait()[1]))
    if status != 9:
        break
"""


def test_placements_come_with_lotteries_and_reasons(folder):
    batch = semgym.match(MARKET, TODAY, "ledger")
    assert [each.lottery for each in batch.placements] == [{"Elm": 0.5, "Yew": 0.5}] * 2
    assert {each.object: each.reason for each in batch.placements} == {
        "Elm": "Elm is a first choice",
        "Yew": "Elm ran out; Yew is the least needed of the rest",
    }
    (late,) = semgym.match(MARKET, {"r": "Elm"}, "ledger").placements
    assert (late.object, late.reason) == (None, "Elm was already full; nothing else is wanted")
    with pytest.warns(semgym.ResultWarning, match="r has waited 0 days for Elm"):
        assert semgym.match(MARKET, {"s": "Elm"}, "ledger", added={"elm": 2}).placements[0].object == "Elm"
    assert Ledger("ledger").summary() == {"seed": 0, "next_period": 3, "supply": {"Elm": 1, "Oak": 3, "Yew": 2}}
    assert Ledger("ledger").replay(0) == batch
    assert Ledger("ledger").verify() == []


def test_a_preview_is_the_real_run_and_writes_nothing(folder):
    preview = semgym.match(MARKET, TODAY, "ledger", seed=5, dry_run=True)
    assert not any(folder.iterdir())
    assert replace(preview, status="recorded") == semgym.match(MARKET, TODAY, "ledger", seed=5)
    before = (folder / "ledger").read_bytes()
    semgym.match(MARKET, {"r": "Oak"}, "ledger", dry_run=True)
    assert (folder / "ledger").read_bytes() == before


def test_a_repeated_batch_changes_nothing(folder):
    first = semgym.match(MARKET, TODAY, "ledger")
    assert semgym.match(MARKET, {"Q": TODAY["q"], "p": TODAY["p"]}, "ledger") == replace(first, status="repeated")
    assert Ledger("ledger").batches() == [first]


@pytest.mark.parametrize(
    ("market", "arrivals", "options", "words"),
    [
        (MARKET, {"p": TODAY["p"], "r": "Oak"}, {}, "'p' already came"),
        (MARKET, {"r": "Oaks"}, {}, "Did you mean 'Oak'"),
        (MARKET, {"r": "Oak"}, {"seed": 1}, "can't change"),
        (MARKET, {"r": "Oak"}, {"period": 0}, "at least 1"),
        (MARKET.replica(2), {"r": "Oak"}, {}, "other objects or supply"),
    ],
)
def test_refusals_leave_the_ledger_alone(folder, market, arrivals, options, words):
    first = semgym.match(MARKET, TODAY, "ledger", period=1)
    with pytest.raises(InputError, match=words):
        semgym.match(market, arrivals, "ledger", **options)
    assert Ledger("ledger").batches() == [first]


def test_another_file_is_not_taken_for_a_ledger(folder):
    (folder / "text").write_text("precious " * 99)
    with closing(sqlite3.connect("other")) as db:
        db.execute("CREATE TABLE theirs (x)")
    for name in ("text", "other"):
        before = (folder / name).read_bytes()
        with pytest.raises(InputError, match="ledger"):
            semgym.match(MARKET, TODAY, name)
        assert (folder / name).read_bytes() == before


@pytest.mark.parametrize("edit", ["UPDATE placements SET object = 2 - object", "UPDATE supply SET units = 9"])
def test_verify_catches_an_edit(folder, edit):
    semgym.match(MARKET, TODAY, "ledger")
    with closing(sqlite3.connect("ledger")) as db, db:
        db.execute(edit)
    assert Ledger("ledger").verify()
    with pytest.raises(InputError, match="damaged"):
        semgym.match(MARKET, {"r": "Oak"}, "ledger")


@pytest.mark.parametrize("header", ["first name,last name", "Last name,First name"])
def test_people_who_share_half_a_name_are_two_people(folder, header):
    for name in ("Ada,Voss", "Ada,Sum"):
        (folder / "today.csv").write_text(f"{header},preferences\n{name},Oak\n")
        assert semgym.match(MARKET, "today.csv", "ledger").status == "recorded"
    assert Ledger("ledger").summary()["supply"]["Oak"] == 1


def test_no_output_overwrites_a_ledger(cli, folder):
    (folder / "today.csv").write_text("child,preferences\np,a\n")
    printed = cli("match", "two-homes", "today.csv", "--ledger", "beds")
    assert "starts a new one" in printed
    assert "a: 100%" in printed
    assert "never overwritten" in cli("match", "two-homes", "today.csv", "--ledger", "other", "--csv", "beds", status=2)
    assert Ledger("beds").verify() == []


def test_the_draw_honours_each_lottery():
    lotteries = [Lottery(name, ((0,), ()), (1 / 3, 2 / 3)) for name in "pqr"]
    winners = Counter(name for seed in range(1500) for name, got in draw(lotteries, 1, seed, 0).items() if got == 0)
    assert winners.total() == 1500
    assert list(winners.values()) == pytest.approx([500] * 3, abs=60)


@pytest.mark.filterwarnings("ignore:The row of")
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("existing", ["none", "new", "ledger-1.sqlite", "ledger-2.sqlite"])
@pytest.mark.slow
def test_a_crash_at_any_statement_leaves_the_ledger_whole(folder, existing):
    market = str(STORED / "market-2-imported.toml") if existing == "ledger-2.sqlite" else "two-homes"
    if existing == "new":
        semgym.match(market, {"first": "a"}, "start")
    elif existing != "none":
        shutil.copy(STORED / existing, "start")
    batches, entries = ([], []) if existing == "none" else (Ledger("start").batches(), Ledger("start").entries())

    statuses = subprocess.check_output([sys.executable, "-c", CRASHING, market], text=True).split()
    assert (statuses[0], statuses[-1]) == ("9", "0")
    assert any(folder.glob("*-journal"))

    arrivals = {f"{i} {'x' * 5000}": " = ".join(semgym.load_market(market).objects) for i in range(3)}
    for moment, status in enumerate(statuses):
        batch = semgym.match(market, arrivals, f"{moment}.sqlite")
        assert (batch.status, batch.number) == ("recorded" if status == "9" else "repeated", len(batches))
        assert Ledger(f"{moment}.sqlite").batches()[:-1] == batches
        assert Ledger(f"{moment}.sqlite").entries()[:-1] == entries


@pytest.mark.slow
def test_runs_at_once_never_give_a_bed_twice(folder):
    code = """
import sys, semgym
market = semgym.load_market("two-homes", 10)
semgym.match(market, {"warm": "a"}, "up", dry_run=True)
print(flush=True), input()
for i in range(15):
    semgym.match(market, {f"{sys.argv[1]}{i}": "a"}, "ledger", period=0)
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    runs = [subprocess.Popen([sys.executable, "-c", code, prefix], **pipes) for prefix in "ppq"]
    for run in runs:
        run.stdout.readline()
        run.stdout.close()
    for run in runs:
        run.stdin.write(b"\n")
        run.stdin.close()
    assert [run.wait() for run in runs] == [0] * 3
    assert Counter(batch.placements[0].object for batch in Ledger("ledger").batches()) == {"a": 20, None: 10}
    assert Ledger("ledger").verify() == []
