"""How the kernels of ``semgym.jit`` run: as plain Python, or compiled by numba and kept in a cache."""
