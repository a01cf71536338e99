"""Gymnasium environments for greedy online matching.

Importing the package registers the environments. Everything else loads on first use, which keeps numba, SciPy,
Matplotlib and torch out of the import. ``__init__.pyi`` lists the public names.
"""

import sys

import lazy_loader
from gymnasium import register

from semgym._internal.moved import MovedModules
from semgym.envs.catalog import ENVS

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.insert(0, MovedModules())

for _record in ENVS.values():
    register(_record.id, _record.entry_point, vector_entry_point=_record.vector_entry_point)
