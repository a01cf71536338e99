"""Placing real, named arrivals with SEM, and the ledger that records it."""
