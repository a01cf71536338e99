"""One record for each env. Registration, evaluation, training and the commands' help all read it.

Code is named rather than imported, so that ``import semgym`` stays quick.
"""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from semgym.errors import one_of


@dataclass(frozen=True)
class EnvRecord:
    """One built-in env."""

    id: str  # for ``gymnasium.make``
    entry_point: str  # its class, as ``module:class``
    vector_entry_point: str | None = None  # the class of its native vector env, if it has one
    places: bool = True  # whether its policies place arrivals, and so can be scored and trained
    learner_wrapper: str | None = None  # gives it the flat spaces that learners need, if it lacks them
    by_arrival: bool = False  # whether a step places one arrival. Then it has action masks and the ``greedy`` argument.
    pads: bool = False  # whether it has the ``max_types`` and ``max_objects`` arguments
    # Whether scoring may skip its ``step`` and call its interface, on many episodes at once. That is faster, and is
    # right only if the env adds nothing of its own, which the differential tests check.
    interface_only: bool = False

    @property
    def name(self) -> str:
        return self.id.partition("/")[2]

    def learner_env(self, **arguments: Any) -> Any:
        """The env as semgym's learners, and so its saved agents, meet it."""
        env = resolve_name(self.entry_point)(**arguments)
        return resolve_name(self.learner_wrapper)(env) if self.learner_wrapper else env

    def learner_interface(self) -> Any:
        """The class of that env's interface."""
        return resolve_name(self.learner_wrapper or self.entry_point).interface_class


MATCHING = "SemGym/Matching-v0"
POSTED_PRICE = "SemGym/PostedPrice-v0"
SEQUENTIAL = "SemGym/Sequential-v0"
GRAPH = "SemGym/Graph-v0"
STAGED_GRAPH = "SemGym/Graph-v1"
STREAM = "SemGym/Stream-v0"
GRAPHS = (GRAPH, STAGED_GRAPH)
_RECORDS = (
    EnvRecord(
        SEQUENTIAL,
        "semgym.envs.sequential:SequentialEnv",
        "semgym.envs.vector:SequentialVectorEnv",
        by_arrival=True,
        interface_only=True,
    ),
    EnvRecord(
        POSTED_PRICE,
        "semgym.envs.posted_price:PostedPriceEnv",
        "semgym.envs.vector:PostedPriceVectorEnv",
        interface_only=True,
    ),
    EnvRecord(
        MATCHING,
        "semgym.envs.matching:MatchingEnv",
        learner_wrapper="semgym.envs.wrappers:TrainableMatching",
        interface_only=True,
    ),
    EnvRecord(
        GRAPH,
        "semgym.envs.graph:GraphEnv",
        "semgym.envs.vector:GraphVectorEnv",
        by_arrival=True,
        pads=True,
        interface_only=True,
    ),
    EnvRecord(
        STAGED_GRAPH,
        "semgym.envs.graph:StagedGraphEnv",
        "semgym.envs.vector:StagedGraphVectorEnv",
        by_arrival=True,
        pads=True,
        interface_only=True,
    ),
    EnvRecord(
        STREAM,
        "semgym.envs.stream:StreamEnv",
        "semgym.envs.vector:StreamVectorEnv",
        by_arrival=True,
        interface_only=True,
    ),
    EnvRecord("SemGym/Misreport-v0", "semgym.incentives.env:MisreportEnv", places=False),
)
ENVS = {record.id: record for record in _RECORDS}
PLACING_ENVS = {record.id: record for record in _RECORDS if record.places}


def built_in_id(name: object) -> str | None:
    """The id of the placing env that ``sequential``, ``Sequential-v0`` or ``SemGym/Sequential-v0`` names, or None."""
    if not isinstance(name, str):
        return None
    return next((env_id for env_id in PLACING_ENVS if _bare(env_id) == _bare(name)), None)


def full_env_id(name: str) -> str:
    """The same, with an error for any other name."""
    return built_in_id(str(name)) or one_of(name, PLACING_ENVS, "env")


def _bare(name: str) -> str:
    name = name.lower().removeprefix("semgym:").removeprefix("semgym/").removesuffix("-v0")
    return name.replace("-", "").replace("_", "")
