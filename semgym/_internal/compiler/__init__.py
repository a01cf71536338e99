"""How the kernels that ``jit`` marks run: as plain Python, or compiled by numba and kept in a cache."""
