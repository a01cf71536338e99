"""Policies for semgym: SEM, the baselines, training and pretrained agents."""

import semgym  # noqa: F401 (which keeps the earlier paths of these modules)
