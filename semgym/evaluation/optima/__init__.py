"""The best that is possible: the exact online optimum, and the programmes behind the hindsight optimum."""
