"""One record for each env. Registration, evaluation, training and the commands' help all read it.

Code is named rather than imported, so that ``import semgym`` stays quick.
"""

from dataclasses import dataclass

from semgym.errors import one_of


@dataclass(frozen=True)
class EnvRecord:
    id: str
    entry_point: str
    vector_entry_point: str | None = None
    player: str | None = None  # plays its policies outside the env; None if they place nobody
    learner_wrapper: str | None = None  # gives it the flat spaces that learners need
    learner_player: str | None = None  # plays the policies that see it through that wrapper
    takes_greedy: bool = False  # whether it has the ``greedy`` argument
    pads: bool = False  # whether it has the ``max_types`` and ``max_objects`` arguments

    @property
    def name(self) -> str:
        return self.id.partition("/")[2]


MATCHING = "SemGym/Matching-v0"
POSTED_PRICE = "SemGym/PostedPrice-v0"
SEQUENTIAL = "SemGym/Sequential-v0"
GRAPH = "SemGym/Graph-v0"
_RECORDS = (
    EnvRecord(
        SEQUENTIAL,
        "semgym.envs.sequential:SequentialEnv",
        "semgym.envs.vector:SequentialVectorEnv",
        player="semgym.policy.env_players:SequentialPlayer",
        takes_greedy=True,
    ),
    EnvRecord(
        POSTED_PRICE,
        "semgym.envs.posted_price:PostedPriceEnv",
        "semgym.envs.vector:PostedPriceVectorEnv",
        player="semgym.policy.env_players:PricePlayer",
    ),
    EnvRecord(
        MATCHING,
        "semgym.envs.matching:MatchingEnv",
        player="semgym.policy.env_players:TablePlayer",
        learner_wrapper="semgym.envs.wrappers:TrainableMatching",
        learner_player="semgym.policy.env_players:ScorePlayer",
    ),
    EnvRecord(
        GRAPH,
        "semgym.envs.graph:GraphEnv",
        "semgym.envs.vector:GraphVectorEnv",
        player="semgym.policy.env_players:GraphPlayer",
        takes_greedy=True,
        pads=True,
    ),
    EnvRecord("SemGym/Misreport-v0", "semgym.incentives.env:MisreportEnv"),
)
ENVS = {record.id: record for record in _RECORDS}
PLACING_ENVS = {record.id: record for record in _RECORDS if record.player}


def full_env_id(name: str) -> str:
    """Accepts ``sequential``, ``Sequential-v0`` and ``SemGym/Sequential-v0`` alike."""
    ids = {_bare(env_id): env_id for env_id in PLACING_ENVS}
    return ids.get(_bare(str(name))) or one_of(name, PLACING_ENVS, "env")


def _bare(name: str) -> str:
    return name.lower().rpartition("/")[2].removesuffix("-v0").replace("-", "").replace("_", "")
