"""Size limits, each checked before the memory that it guards is taken."""

from semgym.errors import TooLargeError

LIMITS = {
    "types": 200_000,
    "objects": 20_000,
    "periods": 10_000,
    "periods in a history": 5_000_000,
    "arrivals in a period": 10**9,
    "units of an object": 10**12,
    "ranked (type, object) pairs": 20_000_000,
    "cells in a table": 100_000_000,
    "bytes in a file": 200_000_000,
    "rows in a file": 2_000_000,
    "episodes": 10_000_000,
    "arrivals placed one by one in a period": 10_000_000,
    "objects under random tie-breaking": 100,
}
HUGE = 1e300  # a number this large counts as infinite, since sums of such numbers overflow


def check_limit(what: str, size: float, of: str = "") -> None:
    """Refuse a ``size`` above the limit on ``what``. In the message, ``of`` says what was counted."""
    if size > LIMITS[what]:
        counted = f"{what} ({of})" if of else what
        shown = f"{size:,.0f}" if size < 10**18 else "more than 10^18"
        raise TooLargeError(f"too many {counted}: {shown}, and the limit is {LIMITS[what]:,}.")
