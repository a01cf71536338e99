"""What the audit says of one property of one policy."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from semgym.evaluation.intervals import Interval
from semgym.verdicts.counterexample import Counterexample

FIGURES = {
    "greedy": "greedy violations per arrival",
    "envy_free": "envy",
    "efficient": "efficiency gap",
    "sp1": "gain from the best lie",
}


def rounded_up(bound: float) -> str:
    return f"{math.ceil(bound * 1e4) / 1e4:.4f}"


@dataclass(frozen=True)
class AuditFinding:
    """The verdict on one property of one policy, with its evidence."""

    verdict: str  # "holds", "fails" or "inconclusive"
    explanation: str  # how far a pass looked, what a failure rests on, or what would settle an open question
    n: int  # the market size that the verdict rests on, or 0 if nothing was played
    # the property's figure at each size that was played: greedy violations per arrival, the largest envy, the
    # efficiency gap, or the gain from the best lie
    figures: dict[int, Interval] = field(default_factory=dict)
    bound: float = math.nan  # for a pass, the upper confidence bound on the figure at size ``n``
    left_out: str = ""  # the types, periods or lies that weren't tried
    refusal: str = ""  # for a pass, why the policy couldn't play a larger market, if it couldn't
    witness: Counterexample | None = None  # for a failure, what shows it
    call: str = ""  # for a failure, the Python call that finds the witness again
    verdicts_by_seed: tuple[str, ...] = ()  # for an entry of several training seeds, the verdict on each
    training_seed: int | None = None  # the position in that list of the worst seed, whose evidence this is

    def to_dict(self) -> dict[str, Any]:
        """Return the dictionary that ``Audit.to_dict`` holds for this policy and property."""
        figures = {str(n): figure.to_dict() for n, figure in self.figures.items()}
        return asdict(self) | {"figures": figures, "bound": None if math.isnan(self.bound) else self.bound}
