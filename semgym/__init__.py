"""Gymnasium environments for greedy online matching.

Importing the package registers the environments. Everything else loads on first use, which keeps numba, SciPy,
Matplotlib and torch out of the import. ``__init__.pyi`` lists the public names.
"""

import lazy_loader
from gymnasium import register

from semgym.catalog import ENVS

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

for _record in ENVS.values():
    register(_record.id, _record.entry_point, vector_entry_point=_record.vector_entry_point)
