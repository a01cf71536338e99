"""Any operations at the desk in any order, beside a plain account of who holds what and who waits."""

import os
import shutil
import tempfile

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from semgym import InputError, match, record
from semgym.placement.ledger import entries_of, occupants_of
from semgym.placement.spells import spells_of, waiting_among
from semgym.placement.storage.store import open_store, read_store

SIZES = {"Fir": 1, "Ash": 1, "Larch": 0}
MARKET = {"periods": 3, "objects": SIZES, "types": {"keen": "Fir", "easy": "Fir = Ash"}}
PEOPLE = st.sampled_from("pqrst")
HOMES = st.sampled_from(sorted(SIZES))
RANKINGS = st.sampled_from(["Fir", "Ash > Fir", "Fir = Ash", "Fir = Ash > Larch"])


class Account:
    """The state that some entries lead to. A person keeps her letter, and a name is her letter and a number."""

    def __init__(self, entries):
        self.beds, self.waiting, self.names, self.sizes = {}, [], {}, dict(SIZES)
        for steps in entries:
            for kind, who, value in steps:
                getattr(self, kind)(who, value)

    def size(self, home, units):
        self.sizes[home] = units

    def grow(self, home, units):
        self.sizes[home] += units

    def name(self, who, name):
        self.names[who] = name

    def place(self, who, home):
        if home:
            self.leave(who, None)
            self.beds[who] = home
        elif who not in self.waiting:
            self.waiting.append(who)

    def leave(self, who, _):
        self.beds.pop(who, None)
        self.waiting = [other for other in self.waiting if other != who]

    def decline(self, who, _):
        self.leave(who, None)
        self.waiting.append(who)

    def called(self, who):
        return self.names.get(who, f"{who}0")

    def spare(self, home):
        return self.sizes[home] - list(self.beds.values()).count(home)


class Month(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.mkdtemp()
        self.path = os.path.join(self.folder, "beds")
        self.in_force, self.history, self.authors = {}, [], []

    def teardown(self):
        shutil.rmtree(self.folder)

    @property
    def now(self):
        return Account(self.in_force.values())

    def entered(self, steps, by=None):
        if steps is not None:
            self.in_force[len(self.history)] = steps
        self.history.append(None)
        self.authors.append(by)

    def refused(self, words, **changes):
        with open(self.path, "rb") as file:
            before = file.read()
        with pytest.raises(InputError, match=words):
            record(self.path, **changes)
        with open(self.path, "rb") as file:
            assert file.read() == before

    @rule(
        arrivals=st.dictionaries(PEOPLE, RANKINGS, min_size=1, max_size=3),
        extra=st.sampled_from([0, 0, 1]),
        serves=st.booleans(),
    )
    def place(self, arrivals, extra, serves):
        now = self.now
        rows = {now.called(who): ranking for who, ranking in arrivals.items()}
        notes = []
        try:
            batch = match(MARKET, rows, self.path, added={"Ash": extra}, serve_waiting=serves, by="Kim", notes=notes)
        except InputError:
            assert extra or arrivals.keys() & now.beds.keys()
            return
        if batch.status != "recorded":
            if any("records the corrected rows" in note for note in notes):
                self.entered([], by="Kim")
            return

        now.grow("Ash", extra)
        steps = [("grow", "Ash", extra)]
        for each in batch.placements:
            who = each.name[0]
            assert who not in now.beds and (who in arrivals or (serves and who in now.waiting))
            assert each.object is None or now.spare(each.object) > 0
            now.place(who, each.object)
            steps += [("name", who, each.name), ("place", who, each.object)]
        self.entered(steps, by="Kim")

    @precondition(lambda self: self.now.beds)
    @rule(data=st.data())
    def decline(self, data):
        who = data.draw(st.sampled_from(sorted(self.now.beds)))
        record(self.path, declined=self.now.called(who))
        self.entered([("decline", who, None)])

    @precondition(lambda self: self.now.beds or self.now.waiting)
    @rule(data=st.data())
    def leave(self, data):
        who = data.draw(st.sampled_from(sorted([*self.now.beds, *self.now.waiting])))
        record(self.path, left=self.now.called(who), by="Lee")
        self.entered([("leave", who, None)], by="Lee")

    @precondition(lambda self: self.history)
    @rule(who=PEOPLE, home=HOMES)
    def place_by_hand(self, who, home):
        now = self.now
        placed = {now.called(who): home}
        if now.beds.get(who) == home or now.spare(home) <= 0:
            self.refused("there already|no unit free", placed=placed)
        else:
            record(self.path, placed=placed)
            self.entered([("place", who, home)] + [("name", who, now.called(who))] * (who not in now.names))

    @precondition(lambda self: self.now.names)
    @rule(data=st.data())
    def rename(self, data):
        who = data.draw(st.sampled_from(sorted(self.now.names)))
        name = f"{who}{len(self.history)}"
        record(self.path, rename={self.now.called(who): name})
        self.entered([("name", who, name)])

    @precondition(lambda self: self.history)
    @rule(home=HOMES, units=st.integers(0, 3))
    def resize(self, home, units):
        record(self.path, capacity={home: units})
        self.entered([("size", home, units)])

    @precondition(lambda self: self.in_force)
    @rule(data=st.data(), is_latest=st.booleans())
    def undo(self, data, is_latest):
        number = max(self.in_force) if is_latest else data.draw(st.sampled_from(sorted(self.in_force)))
        before = self.now
        earlier = Account(steps for entry, steps in self.in_force.items() if entry < number)
        after = Account(steps for entry, steps in self.in_force.items() if entry != number)
        people = {who for _, who, _ in self.in_force[number]} - SIZES.keys()
        has_sequel = any(
            who in people for entry, steps in self.in_force.items() if entry > number for _, who, _ in steps
        )
        overfills = [home for home in SIZES if after.spare(home) < min(0, before.spare(home))]

        try:
            record(self.path, **({"undo": True} if is_latest else {"undo_entry": number}))
        except InputError as error:
            assert has_sequel if "depends on it" in str(error) else overfills
            return
        assert all(home in self.overfull_before(number, earlier) for home in overfills)
        del self.in_force[number]
        self.entered(None)

    def overfull_before(self, number, earlier):
        """An undo may overfill only a home that an earlier cut in its capacity had overfilled, or may have."""
        was_undone_out_of_turn = any("undid" in what for _, what in self.history[number:])
        return [home for home in SIZES if earlier.spare(home) < 0 or was_undone_out_of_turn]

    @precondition(lambda self: self.history)
    @invariant()
    def agrees_and_keeps_every_entry(self):
        now = self.now
        with read_store(self.path) as store:
            occupants, entries, supply = occupants_of(store), entries_of(store), store.free_units()
            waiting = waiting_among(spells_of(store), store)
        assert sorted((name, home) for home in occupants for name in occupants[home]) == sorted(
            (now.called(who), home) for who, home in now.beds.items()
        )
        assert sorted(spell.name for spell in waiting) == sorted(map(now.called, now.waiting))
        assert supply == {home: max(now.spare(home), 0) for home in SIZES}

        # The index, which a sealed ledger is trusted for, says the same as the replay.
        with open_store(self.path, commit=False) as store:
            assert occupants_of(store) == occupants
            assert [person.name for person in store.state.waiting()] == [spell.name for spell in waiting]

        assert [entry.by for entry in entries] == self.authors
        assert {entry.number for entry in entries if not entry.undone and entry.kind != "undo"} == set(self.in_force)
        written = [(entry.made, entry.what) for entry in entries]
        assert written[:-1] == self.history[:-1]
        self.history = written


TestMonth = pytest.mark.filterwarnings("ignore::semgym.ResultWarning")(pytest.mark.slow(Month.TestCase))
TestMonth.settings = settings(settings.get_profile("quick"), max_examples=40, stateful_step_count=25)
