"""Real data that semgym ships or can fetch, with its credit and the market or history that each dataset becomes.

A checksum pins every file, so these readers need to know only that one file's layout.
"""

import io
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from semgym._internal.storage import read_arrays
from semgym.errors import InputError, fold, one_of
from semgym.market.bipartite import BipartiteGraph, numbered
from semgym.market.calendar import Calendar
from semgym.market.downloads import Source, fetch
from semgym.market.history import History
from semgym.market.market import Market
from semgym.market.scenarios import DATASET_PREFIX, HISTORY_IS_NO_MARKET

_WPI_PERIODS = 16  # invented, as the data record no order of arrival

_GRAPH_REPOSITORY = (
    "online-stochastic-matching-library/online-stochastic-matching-library",
    "9ea668321dbec4f33df6bdce545695c94752a67e",
)
_GMISSION_REPOSITORY = "lyeskhalil/CORL", "c8dd6c4d60b69a2f64627c5811864e83ebdb1f6e"
_WPI_REPOSITORY = "INFORMSJoC/2021.0058", "068edbe2cdf2dac6bedd6aa998ebe6ae7b2dd817"

GRAPH_CREDIT = (
    'Rossi and Ahmed, "The Network Data Repository with Interactive Graph Analytics and Visualization" (AAAI 2015), '
    'as prepared for Huang, Lee, Lu and Shu, "Online Matching Meets Sampling Without Replacement" (arXiv 2410.06868). '
    "The repository asks to be acknowledged; check its terms before you pass the files on."
)
_GMISSION_CREDIT = (
    "The gMission crowdsourcing platform, from the copy in Alomrani, Moravej and Khalil's CORL repository. "
    "That repository has the MIT licence, and states no terms for the data itself."
)
_WPI_CREDIT = (
    'Wiratchotisatian, Atef Yekta and Trapp, "Stability Representations of Many-to-One Matching Problems: An Integer '
    'Optimization Approach" (doi:10.1287/ijoc.2022.1237), under the MIT licence.'
)
_RESORT_CREDIT = (
    'Antonio, de Almeida and Nunes, "Hotel booking demand datasets" (Data in Brief 22, 2019, '
    "doi:10.1016/j.dib.2018.11.126), under CC BY 4.0. Cancelled and unpaid bookings, stays of no nights and two rare "
    "room types are left out. The preferences are model-labelled, and the capacities are 70% of the peak occupancy."
)
RESORT_SPLIT = date(2016, 9, 1)  # the first day of the second year


class Dataset(NamedTuple):
    """Some published files, and how to read them."""

    about: str
    credit: str
    sources: tuple[Source, ...]
    read: Callable[..., BipartiteGraph | Market | History]  # takes the path of each source

    @property
    def is_here(self) -> bool:
        """Whether it can be used without a download."""
        return all(source.is_here for source in self.sources)


def _read_graph(path: Path) -> BipartiteGraph:
    """Line 2 is ``% edges vertices``, and each later line ``x y`` is one edge from type x to object y.

    The published results read the files just so: in one direction even where line 1 says "symmetric", and without
    any third number.
    """
    lines = path.read_text(encoding="ascii").splitlines()
    vertices = numbered(int(lines[1].split()[2]))
    edges = np.unique(np.loadtxt(lines[2:], np.int64, usecols=(0, 1), ndmin=2), axis=0) - 1
    return BipartiteGraph(vertices, vertices, edges[:, 0], edges[:, 1])


def _read_gmission(path: Path) -> BipartiteGraph:
    """Each line is ``worker;task,weight``. The tasks arrive, and the workers are the objects."""
    text = path.read_text(encoding="ascii").replace(";", ",")
    worker, task, weight = np.loadtxt(io.StringIO(text), delimiter=",", unpack=True)
    edge_type = task.astype(np.int64) - 1
    edge_object = worker.astype(np.int64) - 1
    return BipartiteGraph(
        numbered(edge_type.max() + 1), numbered(edge_object.max() + 1), edge_type, edge_object, weight
    )


def _read_wpi(preferences: Path, capacities: Path) -> Market:
    """A student scores each centre 1, 0.5 or 0, and 0 is unacceptable. Students who score alike are one type."""
    scores = np.loadtxt(preferences, delimiter=",", skiprows=1)[:, 1:]
    supply = np.loadtxt(capacities, delimiter=",", skiprows=1)[:, 1]
    students = Counter(map(tuple, scores.tolist()))
    distinct = np.array(list(students))
    return Market.from_ranks(
        np.where(distinct > 0, 1 - distinct, np.nan),
        supply,
        periods=_WPI_PERIODS,
        arrivals_per_period=len(scores) // _WPI_PERIODS,
        weights=list(students.values()),
        objects=numbered(len(supply)),
        types=[f"type {number}" for number in numbered(len(students))],
    )


def _read_resort() -> History:
    """A guest accepts the room type that she reserved, and any better type. Her value is what she paid."""
    table = read_arrays(Path(__file__).with_name("resort.npz"))
    history = History.from_arrays(
        np.where(table["accepts"][table["kind"]], 0, -1),
        table["rooms"],
        periods=table["day"],
        stays=table["nights"],
        values=table["cents"] / 100,
        objects=table["room_types"].tolist(),
    )
    return replace(history, calendar=Calendar("day", date.fromisoformat(str(table["first_day"]))))


def _graph(about: str, path: str, size: int, sha256: str) -> Dataset:
    return Dataset(about, GRAPH_CREDIT, (Source(*_GRAPH_REPOSITORY, path, size, sha256),), _read_graph)


DATASETS = {
    "hi-tech": _graph(
        "Friendships in a firm, with 36 vertices",
        "real_world_small/soc-firm-hi-tech/soc-firm-hi-tech.txt",
        1_296,
        "22879d17b1a99c47c4f1ebe8063cd892ebc78ea0e039637325aab0ef2738c6ba",
    ),
    "gent113": _graph(
        "A matrix from statistics, with 113 vertices",
        "real_world_small/gent113/gent113.mtx",
        4_154,
        "b86da9eec0c28788d51e2a828e50d3d62b81873b4bfb7820b92457b6951ea4e8",
    ),
    "lp-blend": _graph(
        "A linear programme's matrix, with 114 vertices",
        "real_world_small/lp_blend/lp_blend.mtx",
        5_429,
        "2f9b07b21de1db27b61b5a9f5bf35f2b2b422685f2545f4197ebe39564c787a4",
    ),
    "physicians": _graph(
        "Ties among physicians, with 241 vertices",
        "real_world_small/soc-physicians/soc-physicians.edges",
        7_749,
        "e962a5016810a9cdccbb647bfd1ad7d72a64b4e32c6df285f334c0e89f486308",
    ),
    "mbeaflw": _graph(
        "An economic network, with 496 vertices",
        "real_world/econ-mbeaflw/econ-mbeaflw.txt",
        933_498,
        "c8a91ed9fc61d1c26ad6b9f8810f5f1e6fa8e09004c8c648a44d24f342faa243",
    ),
    "beause": _graph(
        "An economic network, with 507 vertices",
        "real_world/econ-beause/econ-beause.txt",
        789_036,
        "41a9dd7c5ac92ab12cbca57dbc0eca8ad4ae288a4eb5bbb8386daeab3a1eebee",
    ),
    "caltech36": _graph(
        "Facebook friendships at Caltech, with 769 vertices",
        "real_world/socfb-Caltech36/socfb-Caltech36.txt",
        145_508,
        "9e7352460e66da8e65b32f4e49d232b92b190e71362d0fde0b24c9890177251f",
    ),
    "reed98": _graph(
        "Facebook friendships at Reed, with 962 vertices",
        "real_world/socfb-Reed98/socfb-Reed98.txt",
        165_935,
        "c4b3490782fb79503b78548d6a6f72ec5d75a00209d39c0b9f913343912df470",
    ),
    "ce-pg": _graph(
        "A gene network of C. elegans, with 1,871 vertices",
        "real_world/bio-CE-PG/bio-CE-PG.txt",
        419_560,
        "070f4353d7098c0d6417c9db7f189b348ab7c414e192cd126bf7dd037d0c0c4a",
    ),
    "ce-gn": _graph(
        "A gene network of C. elegans, with 2,220 vertices",
        "real_world/bio-CE-GN/bio-CE-GN.txt",
        503_544,
        "377e4bbaf1b54e88075214e901e4c847e41c8788d59573781933f912dbebe1a7",
    ),
    "gmission": Dataset(
        "Weighted edges from 712 tasks to 532 crowd workers",
        _GMISSION_CREDIT,
        (
            Source(
                *_GMISSION_REPOSITORY,
                "data/gMission/edges.txt",
                740_620,
                "d8680467be95ad92c6284e3714a590620829fec9a6b51ed6b8bb889f7156164d",
            ),
        ),
        _read_gmission,
    ),
    "wpi": Dataset(
        "928 students' ratings of 46 project centres",
        _WPI_CREDIT,
        (
            Source(
                *_WPI_REPOSITORY,
                "data/IQP2017-2018/student_preference.csv",
                176_363,
                "027a2adbe33fa6d15f7d35b284076e2c5f3496f6444b5895c01b8cee632d8d3f",
            ),
            Source(
                *_WPI_REPOSITORY,
                "data/IQP2017-2018/project_capacity.csv",
                279,
                "1168f6aff6c710d0649719db9f2696ef0cf552caca8cf2bc98e768d29bf5527f",
            ),
        ),
        _read_wpi,
    ),
    "resort": Dataset("A history of 26,206 stays at a hotel, over two years", _RESORT_CREDIT, (), _read_resort),
}


def plain_name(name: str) -> str:
    """A name as ``DATASETS`` would have it. Papers write Caltech36 and lp_blend, and the prefix may be left out."""
    return fold(name.removeprefix(DATASET_PREFIX)).replace("_", "-")


def dataset_name(name: str) -> str:
    """The key in ``DATASETS`` that ``name`` stands for."""
    return one_of(plain_name(name), DATASETS, "dataset")


def read_dataset(name: str) -> BipartiteGraph | Market | History:
    """What a dataset's files hold. They are fetched if they aren't here."""
    return _read(DATASETS[dataset_name(name)])


def dataset_market(name: str) -> Market:
    return _market(DATASETS[dataset_name(name)])


def as_history(given: object) -> History | None:
    """The history that an argument is or names, or None if it is anything else."""
    if isinstance(given, str) and given.startswith(DATASET_PREFIX) and plain_name(given) == "resort":
        given = read_dataset(given)
    return given if isinstance(given, History) else None


def past_history(past: object) -> History | None:
    """The value of a ``past`` argument."""
    history = as_history(past)
    if history is None and past is not None:
        raise InputError(f"past must be a History, as history.split(at) gives, and not a {type(past).__name__}.")
    return history


@lru_cache(maxsize=4)
def _read(dataset: Dataset) -> BipartiteGraph | Market | History:
    return dataset.read(*map(fetch, dataset.sources))


@lru_cache(maxsize=4)
def _market(dataset: Dataset) -> Market:
    content = _read(dataset)
    if isinstance(content, History):
        raise InputError(f"this dataset is a history, {HISTORY_IS_NO_MARKET}")
    return content if isinstance(content, Market) else content.market()
