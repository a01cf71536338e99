"""Policies for semgym: SEM, the baselines, training and pretrained agents."""
