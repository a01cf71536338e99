"""The baselines for a history, which play Stream-v0."""
