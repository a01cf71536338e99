"""Today's arrivals in, today's placements out."""

import tempfile
from pathlib import Path

import semgym

with tempfile.TemporaryDirectory() as folder:
    ledger = Path(folder, "ledger.sqlite")
    today = {"case 1": "a", "case 2": "a = b", "case 3": "a > b", "case 4": "a > b"}
    for placement in semgym.match("two-homes", today, ledger).placements:
        print(f"{placement.name}: {placement.object} ({placement.reason})")
    print("Left:", semgym.Ledger(ledger).summary()["supply"])
