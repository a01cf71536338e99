"""Gymnasium environments for greedy online matching.

Importing the package registers the environments. Everything else loads on first use, which keeps numba, SciPy,
Matplotlib and torch out of the import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gymnasium import register

from semgym.catalog import ENVS

__version__ = "0.2.0"

if TYPE_CHECKING:
    from semgym.envs.wrappers import TrainableMatching as TrainableMatching
    from semgym.equilibrium.certificate import Certificate as Certificate
    from semgym.equilibrium.certificate import certify as certify
    from semgym.equilibrium.solve import Equilibrium as Equilibrium
    from semgym.equilibrium.solve import solve as solve
    from semgym.errors import ClusterError as ClusterError
    from semgym.errors import ConvergenceError as ConvergenceError
    from semgym.errors import InputError as InputError
    from semgym.errors import ResultWarning as ResultWarning
    from semgym.errors import TooLargeError as TooLargeError
    from semgym.evaluation.comparison import Comparison as Comparison
    from semgym.evaluation.comparison import compare as compare
    from semgym.evaluation.convergence import Convergence as Convergence
    from semgym.evaluation.convergence import converge as converge
    from semgym.evaluation.evaluate import Evaluation as Evaluation
    from semgym.evaluation.evaluate import evaluate as evaluate
    from semgym.evaluation.intervals import Interval as Interval
    from semgym.evaluation.optimum import optimal_policy as optimal_policy
    from semgym.evaluation.optimum import optimal_value as optimal_value
    from semgym.evaluation.paper import Reproduction as Reproduction
    from semgym.evaluation.paper import reproduce as reproduce
    from semgym.families.arrays import Instance as Instance
    from semgym.families.family import Family as Family
    from semgym.incentives.frontier import Frontier as Frontier
    from semgym.incentives.frontier import frontier as frontier
    from semgym.incentives.game import misreport_game as misreport_game
    from semgym.incentives.laboratory import MisreportStudy as MisreportStudy
    from semgym.incentives.laboratory import misreport as misreport
    from semgym.incentives.measurement import Incentives as Incentives
    from semgym.incentives.nash import LyingEquilibrium as LyingEquilibrium
    from semgym.incentives.witness import Witness as Witness
    from semgym.incentives.witness import best_lie as best_lie
    from semgym.market.files import load_market as load_market
    from semgym.market.files import save_market as save_market
    from semgym.market.generator import random_market as random_market
    from semgym.market.log import Log as Log
    from semgym.market.market import Market as Market
    from semgym.parallel import Workers as Workers
    from semgym.placement.ledger import Batch as Batch
    from semgym.placement.ledger import Entry as Entry
    from semgym.placement.ledger import Ledger as Ledger
    from semgym.placement.ledger import Placement as Placement
    from semgym.placement.match import match as match
    from semgym.placement.record import record as record
    from semgym.policy.base import Policy as Policy
    from semgym.policy.protocol import Model as Model
    from semgym.policy.protocol import Predictor as Predictor
    from semgym.policy.registry import make_policy as make_policy
    from semgym.policy.saved import SavedAgent as SavedAgent
    from semgym.policy.saved import load_agent as load_agent
    from semgym.policy.trainers import train as train
    from semgym.readers.importer import import_market as import_market
    from semgym.readers.importer import read_log as read_log
    from semgym.readers.options import ReadOptions as ReadOptions
    from semgym.suite.standings import Benchmark as Benchmark
    from semgym.suite.standings import benchmark as benchmark

_MODULES = {
    "envs.wrappers": ["TrainableMatching"],
    "equilibrium.certificate": ["Certificate", "certify"],
    "equilibrium.solve": ["Equilibrium", "solve"],
    "errors": ["ClusterError", "ConvergenceError", "InputError", "ResultWarning", "TooLargeError"],
    "evaluation.comparison": ["Comparison", "compare"],
    "evaluation.convergence": ["Convergence", "converge"],
    "evaluation.evaluate": ["Evaluation", "evaluate"],
    "evaluation.intervals": ["Interval"],
    "evaluation.optimum": ["optimal_policy", "optimal_value"],
    "evaluation.paper": ["Reproduction", "reproduce"],
    "families.arrays": ["Instance"],
    "families.family": ["Family"],
    "incentives.frontier": ["Frontier", "frontier"],
    "incentives.game": ["misreport_game"],
    "incentives.laboratory": ["MisreportStudy", "misreport"],
    "incentives.measurement": ["Incentives"],
    "incentives.nash": ["LyingEquilibrium"],
    "incentives.witness": ["Witness", "best_lie"],
    "market.files": ["load_market", "save_market"],
    "market.generator": ["random_market"],
    "market.log": ["Log"],
    "market.market": ["Market"],
    "parallel": ["Workers"],
    "placement.ledger": ["Batch", "Entry", "Ledger", "Placement"],
    "placement.match": ["match"],
    "placement.record": ["record"],
    "policy.base": ["Policy"],
    "policy.protocol": ["Model", "Predictor"],
    "policy.registry": ["make_policy"],
    "policy.saved": ["SavedAgent", "load_agent"],
    "policy.trainers": ["train"],
    "readers.importer": ["import_market", "read_log"],
    "readers.options": ["ReadOptions"],
    "suite.standings": ["Benchmark", "benchmark"],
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


for _record in ENVS.values():
    register(_record.id, _record.entry_point, vector_entry_point=_record.vector_entry_point)
