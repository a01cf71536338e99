"""Misreport experiments: what an agent gains by lying to a policy."""
