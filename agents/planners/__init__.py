"""Policies that plan for reward from the forecast, without learning."""
