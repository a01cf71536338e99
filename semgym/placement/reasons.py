"""Why an arrival got what she got, in plain words."""

from collections.abc import Sequence

from semgym.placement.draw import Ticket


def _listed(names: Sequence[str]) -> str:
    shown = [*names[:3], f"{len(names) - 3} others"] if len(names) > 4 else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def explain(
    ticket: Ticket,
    got: int,
    objects: Sequence[str],
    before: Sequence[int],
    after: Sequence[int],
    declined: Sequence[int],
) -> str:
    """``before`` and ``after`` are the supply on either side of her batch."""
    chance = dict(zip((x for tied in ticket.ranking for x in tied), ticket.chances))
    rank = next((r for r, tied in enumerate(ticket.ranking) if got in tied), len(ticket.ranking) - 1)
    better = [x for tied in ticket.ranking[:rank] for x in tied]
    full = [objects[x] for x in better if before[x] == 0]
    gone = [objects[x] for x in better if before[x] > 0]
    parts = (
        [f"{_listed([objects[x] for x in declined])} {'was' if len(declined) == 1 else 'were'} declined"]
        if declined
        else []
    )
    parts += [f"{_listed(full)} {'was' if len(full) == 1 else 'were'} already full"] if full else []
    parts += [f"{_listed(gone)} ran out"] if gone else []
    if got == len(objects):
        return "; ".join([*parts, "nothing else is wanted"]) if parts else "No object is wanted"
    rivals = [x for x in ticket.ranking[rank] if x != got and before[x] > 0]
    among = "the rest" if parts else "the first choices"
    if drawn := [objects[x] for x in rivals if chance[x] > 1e-9]:
        parts.append(f"{objects[got]} was drawn by lot against the equally good {_listed(drawn)}")
    elif any(after[x] > 0 for x in rivals):
        parts.append(f"{objects[got]} is the least needed of {among}")
    elif rivals:
        parts.append(f"{objects[got]} is as good as {_listed([objects[x] for x in rivals])}, which others needed")
    else:
        parts.append(f"{objects[got]} is {'the best of the rest' if parts else 'a first choice'}")
    return "; ".join(parts)
