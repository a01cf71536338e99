"""Tells who each row of a sheet is, and whether the ledger already has her."""
