"""Finds the env that somebody's model plays, and plays it there if that isn't a built-in env.

Scoring calls only ``find_env.find_env``, and needs nothing else from here for a built-in env.
"""
