"""Where a ledger's entries leave things: who holds what, and what is free."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from semgym.errors import InputError, fold
from semgym.placement.entries import Changed, Drawn, Event, Seat, Undone


class Standing(StrEnum):
    PLACED = "placed"
    UNPLACED = "unplaced"
    LEFT = "left"
    DECLINED = "declined"


@dataclass
class Visit:
    """One person's latest placement since she arrived."""

    seat: Seat
    batch: Drawn
    standing: Standing
    declined: frozenset[int] = frozenset()


@dataclass
class State:
    """Objects that open later count as closed until then."""

    capacity: list[int]
    in_use: list[int]
    sizes: dict[int, set[int]]  # every capacity that each opened object has had
    visits: dict[str, list[Visit]] = field(default_factory=dict)  # by folded name, oldest first
    outcomes: dict[tuple[int, str], Visit] = field(default_factory=dict)  # by batch and folded name
    batches: list[Drawn] = field(default_factory=list)
    in_force: list[int] = field(default_factory=list)  # the entries that an undo may take back, in order
    latest_event: Drawn | Changed | None = None

    @classmethod
    def at_start(cls, supply: Sequence[int], objects: int) -> "State":
        capacity = [*supply, *[0] * (objects - len(supply))]
        return cls(capacity, [0] * objects, {x: {units} for x, units in enumerate(supply)})

    @property
    def free(self) -> list[int]:
        """A home that has shrunk below its occupants has nothing free until enough have left."""
        return self.with_added([0] * len(self.capacity))

    def is_overfull(self, x: int) -> bool:
        return self.in_use[x] > self.capacity[x]

    def latest(self, name: str) -> Visit | None:
        visits = self.visits.get(fold(name))
        return visits[-1] if visits else None

    def occupants(self) -> list[Visit]:
        return [visits[-1] for visits in self.visits.values() if visits[-1].standing == Standing.PLACED]

    def with_added(self, added: Sequence[int]) -> list[int]:
        """What would be free with these new units."""
        return [max(units + new - used, 0) for units, new, used in zip(self.capacity, added, self.in_use)]

    def apply(self, number: int, event: Drawn | Changed) -> None:
        if isinstance(event, Drawn):
            self._place(event)
        else:
            self._change(event)
        self.in_force.append(number)
        self.latest_event = event

    def _resize(self, x: int, units: int) -> None:
        self.capacity[x] = units
        self.sizes.setdefault(x, set()).add(units)

    def _place(self, batch: Drawn) -> None:
        if batch.before != self.with_added(batch.added):
            raise InputError(f"the supply before batch {batch.number} doesn't follow from the entries")
        for x, units in enumerate(batch.added):
            if units:
                self._resize(x, self.capacity[x] + units)
        for seat in batch.seats:
            name = seat.arrival.name
            earlier = self.latest(name)
            if earlier is not None and earlier.standing == Standing.PLACED:
                raise InputError(f"batch {batch.number} has {name!r}, who already holds a unit")
            if seat.got is not None:
                if self.in_use[seat.got] >= self.capacity[seat.got]:
                    raise InputError(f"batch {batch.number} gives {name!r} a unit that isn't free")
                self.in_use[seat.got] += 1
            standing = Standing.UNPLACED if seat.got is None else Standing.PLACED
            visit = Visit(seat, batch, standing, self.declined_by(name))
            visits = self.visits.setdefault(fold(name), [])
            if seat.arrival.is_retry:
                visits.pop()
            visits.append(visit)
            self.outcomes[batch.number, fold(name)] = visit
        self.batches.append(batch)

    def declined_by(self, name: str) -> frozenset[int]:
        """What isn't offered to her again. It is forgotten once she has left."""
        visit = self.latest(name)
        return frozenset() if visit is None or visit.standing == Standing.LEFT else visit.declined

    def _change(self, change: Changed) -> None:
        for name in change.declined:
            self._release(name, Standing.DECLINED)
        for name in change.left:
            self._release(name, Standing.LEFT)
        for x, units in change.capacity:
            self._resize(x, units)

    def _release(self, name: str, standing: Standing) -> None:
        visit = self.latest(name)
        if visit is None:
            raise InputError(f"{name!r} never came")
        if visit.standing == Standing.PLACED and visit.seat.got is not None:
            self.in_use[visit.seat.got] -= 1
            visit.declined |= {visit.seat.got}
        elif (visit.standing, standing) != (Standing.DECLINED, Standing.LEFT):  # a decliner may stop waiting
            was = "was not placed" if visit.standing == Standing.UNPLACED else f"has already {visit.standing}"
            raise InputError(f"{name!r} {was}, and holds no unit")
        visit.standing = standing


def fold_events(supply: Sequence[int], objects: int, events: Sequence[Event]) -> State:
    """The state after ``events``. Raises ``InputError`` at the first that couldn't have happened."""
    state = State.at_start(supply, objects)
    for number, event in enumerate(events):
        if not isinstance(event, Undone):
            state.apply(number, event)
            continue
        if state.in_force[-1:] != [event.entry]:
            raise InputError(f"entry {number} undoes one that wasn't the latest")
        kept = state.in_force[:-1]
        state = State.at_start(supply, objects)
        for earlier in kept:
            state.apply(earlier, events[earlier])  # type: ignore[arg-type]
    return state
