"""How the time to record a batch grows with a ledger's length.

Each batch is one new arrival, given to ``semgym.match`` as a user would give it. Half of the arrivals find no unit and
stay on the waiting list, and every tenth batch is undone.
"""

import tempfile
import time
from pathlib import Path

from timing import machine

import semgym

MARKET = {"periods": 4, "objects": {"a": 10**6, "b": 10**6, "full": 0}, "types": {"easy": "a = b", "keen": "a"}}
LENGTHS = (500, 5000)
LATEST = 100  # the batches whose mean time stands for a ledger of each length

with tempfile.TemporaryDirectory() as folder:
    ledger = Path(folder, "ledger.sqlite")
    semgym.match(MARKET, {"warm-up": "a"}, ledger, dry_run=True)

    times = []
    for batch in range(1, max(LENGTHS) + 1):
        start = time.perf_counter()
        semgym.match(MARKET, {f"child {batch}": "a = b" if batch % 2 else "full"}, ledger)
        if batch % 10 == 5:
            semgym.record(ledger, undo=True)
        times.append(time.perf_counter() - start)

        if batch in LENGTHS:
            start = time.perf_counter()
            semgym.Ledger(ledger).verify()
            print(
                f"{batch:,} batches: {sum(times):.1f} s in all, {1000 * sum(times[-LATEST:]) / LATEST:.1f} ms for one, "
                f"{time.perf_counter() - start:.2f} s to replay, {ledger.stat().st_size / 1e6:.1f} MB"
            )
print(machine())
