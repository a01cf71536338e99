"""Why an arrival got what she got, in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass

from semgym.market.rankings import Ranking
from semgym.placement.history.draw import NEGLIGIBLE_CHANCE, Lottery
from semgym.placement.history.entries import Arrival
from semgym.readers.rules.rulebook import Rulebook

_MOST_LISTED = 4  # a longer list of objects ends in "and 2 others"


@dataclass(frozen=True)
class Explainer:
    """Explains the assignments of one batch."""

    objects: Sequence[str]  # the objects' names
    supply_before: Sequence[int]  # the units free before the draw
    supply_after: Sequence[int]  # the units free after the draw
    rules: Rulebook | None  # the market's rules, if it has any

    def explain(self, arrival: Arrival, ranking: Ranking, lottery: Lottery, drawn: int | None) -> str:
        """Why an arrival got nothing better than the ``drawn`` object, and why that object among its equals.

        ``ranking`` is hers without the objects that she has declined.
        """
        offered = {x for tied in ranking for x in tied}
        declined = [x for tied in arrival.ranking for x in tied if x not in offered]
        rank = next((rank for rank, tied in enumerate(ranking) if drawn in tied), len(ranking) - 1)
        better = [x for tied in ranking[:rank] for x in tied]
        obstacles = self._why_nothing_better(better, declined)

        if drawn is None:
            return self._why_unplaced(arrival, obstacles)
        choice = self._why_among_equals(lottery, drawn, ranking[rank], is_first_choice=not obstacles)
        reason = "; ".join([*obstacles, choice])
        if self.rules and self.rules.can_rank(arrival.members):
            shortfall = self.rules.why_not_preferred(arrival.members, drawn)
            return f"{reason}, though {shortfall}" if shortfall else reason
        return reason

    def _why_unplaced(self, arrival: Arrival, obstacles: list[str]) -> str:
        if not (self.rules and self.rules.can_rank(arrival.members)):
            return "; ".join([*obstacles, "nothing else is wanted"]) if obstacles else "No object is wanted"

        # If some objects suit her, the question is why she didn't get one of the others that had room.
        objects = range(len(self.objects))
        in_question = [x for x in objects if self.supply_before[x]] if obstacles else objects
        summary = "; ".join([*obstacles, "nothing else suits"]) if obstacles else "No object suits"
        return ". ".join([summary, *self.rules.why_not(arrival.members, in_question)])

    def _why_nothing_better(self, better: Sequence[int], declined: Sequence[int]) -> list[str]:
        full = [x for x in better if self.supply_before[x] == 0]
        ran_out = [x for x in better if self.supply_before[x] > 0]

        clauses = []
        if declined:
            clauses.append(f"{self._listed(declined)} {_was_or_were(declined)} declined")
        if full:
            clauses.append(f"{self._listed(full)} {_was_or_were(full)} already full")
        if ran_out:
            clauses.append(f"{self._listed(ran_out)} ran out")
        return clauses

    def _why_among_equals(self, lottery: Lottery, drawn: int, tied: Sequence[int], is_first_choice: bool) -> str:
        name = self.objects[drawn]
        chance = dict(zip(lottery.listed, lottery.chances))
        equals = [x for x in tied if x != drawn and self.supply_before[x] > 0]
        also_possible = [x for x in equals if chance[x] > NEGLIGIBLE_CHANCE]

        if also_possible:
            return f"{name} was drawn by lot against the equally good {self._listed(also_possible)}"
        if any(self.supply_after[x] > 0 for x in equals):
            return f"{name} is the least needed of {'the first choices' if is_first_choice else 'the rest'}"
        if equals:
            return f"{name} is as good as {self._listed(equals)}, which others needed"
        return f"{name} is {'a first choice' if is_first_choice else 'the best of the rest'}"

    def _listed(self, objects: Sequence[int]) -> str:
        """The objects' names, as in ``a, b and c``."""
        names = [self.objects[x] for x in objects]
        if len(names) > _MOST_LISTED:
            shown = _MOST_LISTED - 1
            names = [*names[:shown], f"{len(names) - shown} others"]

        *others, last = names
        return f"{', '.join(others)} and {last}" if others else last


def _was_or_were(objects: Sequence[int]) -> str:
    return "was" if len(objects) == 1 else "were"
