"""Gymnasium environments for greedy online matching.

Importing the package registers the environments. Everything else loads on first use, which keeps numba, SciPy,
Matplotlib and torch out of the import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gymnasium import register

__version__ = "0.1.0"

if TYPE_CHECKING:
    from semgym.envs.wrappers import TrainableMatching as TrainableMatching
    from semgym.equilibrium.certificate import certify as certify
    from semgym.equilibrium.solve import solve as solve
    from semgym.errors import ConvergenceError as ConvergenceError
    from semgym.errors import InputError as InputError
    from semgym.errors import TooLargeError as TooLargeError
    from semgym.evaluation.comparison import compare as compare
    from semgym.evaluation.convergence import converge as converge
    from semgym.evaluation.evaluate import evaluate as evaluate
    from semgym.evaluation.optimum import optimal_policy as optimal_policy
    from semgym.evaluation.optimum import optimal_value as optimal_value
    from semgym.evaluation.paper import reproduce as reproduce
    from semgym.incentives.laboratory import misreport as misreport
    from semgym.incentives.witness import best_lie as best_lie
    from semgym.market.files import load_market as load_market
    from semgym.market.files import save_market as save_market
    from semgym.market.generator import random_market as random_market
    from semgym.market.market import Market as Market
    from semgym.parallel import Workers as Workers
    from semgym.placement.ledger import Ledger as Ledger
    from semgym.placement.match import match as match
    from semgym.policy.base import Policy as Policy
    from semgym.policy.registry import make_policy as make_policy
    from semgym.policy.saved import load_agent as load_agent
    from semgym.policy.trainers import train as train
    from semgym.readers.importer import import_market as import_market
    from semgym.readers.importer import read_log as read_log

_MODULES = {
    "envs.wrappers": ["TrainableMatching"],
    "equilibrium.certificate": ["certify"],
    "equilibrium.solve": ["solve"],
    "errors": ["ConvergenceError", "InputError", "TooLargeError"],
    "evaluation.comparison": ["compare"],
    "evaluation.convergence": ["converge"],
    "evaluation.evaluate": ["evaluate"],
    "evaluation.optimum": ["optimal_policy", "optimal_value"],
    "evaluation.paper": ["reproduce"],
    "incentives.laboratory": ["misreport"],
    "incentives.witness": ["best_lie"],
    "market.files": ["load_market", "save_market"],
    "market.generator": ["random_market"],
    "market.market": ["Market"],
    "parallel": ["Workers"],
    "placement.ledger": ["Ledger"],
    "placement.match": ["match"],
    "policy.base": ["Policy"],
    "policy.registry": ["make_policy"],
    "policy.saved": ["load_agent"],
    "policy.trainers": ["train"],
    "readers.importer": ["import_market", "read_log"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'semgym' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"semgym.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


register("SemGym/Matching-v0", "semgym.envs.matching:MatchingEnv")
register(
    "SemGym/PostedPrice-v0",
    "semgym.envs.posted_price:PostedPriceEnv",
    vector_entry_point="semgym.envs.vector:PostedPriceVectorEnv",
)
register(
    "SemGym/Sequential-v0",
    "semgym.envs.sequential:SequentialEnv",
    vector_entry_point="semgym.envs.vector:SequentialVectorEnv",
)
register("SemGym/Misreport-v0", "semgym.incentives.env:MisreportEnv")
