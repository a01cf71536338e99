"""The ``graph`` learner, which trains the price network."""
