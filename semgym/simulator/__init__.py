"""The simulator: the stepper that advances episodes, and the records of what happened in them.

Shapes are written with B for the episodes in a batch, T for periods, K for types, X for objects, E for the edges of the
market's graph, and W for the later periods that a plan covers.
"""
