"""How policies plug in: the base class, names, saved agents, and one way to play any of them."""
