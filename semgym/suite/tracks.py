"""The benchmark's tracks, and the files that freeze them.

A track is a list of markets. Each market's number is also the seed of its episodes, and intervals are across markets.
"""

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from semgym._internal.parallel import Arrays
from semgym._internal.storage import read_arrays, write_arrays
from semgym.market.datasets import RESORT_SPLIT, dataset_market
from semgym.market.families.arrays import Instance
from semgym.market.families.family import Family
from semgym.market.families.real import load_dataset
from semgym.market.files import MarketLike
from semgym.market.forecast import NO_FORECAST
from semgym.market.history import History
from semgym.market.market import Market
from semgym.policy.setting import Setting
from semgym.suite.boards import (
    GREEDY,
    HINDSIGHT,
    HISTORY_BASELINES,
    MARKET_BASELINES,
    OPEN,
    OPTIMA,
    STAY_BASELINES,
    UNTOLD_BASELINES,
)
from semgym.suite.published import PUBLISHED

VERSION = 3
_UNTOLD = "-no-forecast"  # ends the name of a dataset's track with no forecast
_PRACTICE_CHOICES = 5
_LONGEST_PRACTICE = 300  # arrivals; beside a longer episode, the time to load kernels hardly counts

Padding = tuple[int, int] | None  # the (types, objects) that Graph-v0 has room for; None fits each market exactly


@dataclass(frozen=True)
class Track(ABC):
    """Some test markets, and how a policy is scored on them."""

    name: str
    markets: int  # how many
    episodes: int  # on each market
    ceiling: str = HINDSIGHT  # or the exact policy that plays the same episodes
    lying_markets: int = 0  # how many of the markets are searched for lies
    audited_markets: int = 20  # how many have their first episodes audited for envy and efficiency
    envy_draws: int = 200  # behind each lottery that has to be estimated
    # False where all greedy policies play alike. It is also the env's argument, for a policy that doesn't give one.
    greedy: bool = True
    version: int = 1  # of the benchmark that first had it, which names the folder of its files
    has_stays: bool = False  # whether any of its markets has
    forecast: MarketLike | None = None  # what the policies are told, if not each market itself

    is_real = False  # whether it needs a dataset's files
    is_stored = True  # whether the baselines' results come with semgym
    unit = "markets"  # what its intervals are across

    @abstractmethod
    def instances(self) -> list[Instance]:
        """Its markets, each with its reward."""

    @abstractmethod
    def practice_market(self) -> Instance | None:
        """A market to warm a policy up on, whose episodes aren't scored."""

    @property
    def padding(self) -> Padding:
        return None

    @property
    def setting(self) -> Setting:
        """That of the baselines."""
        return Setting(
            forecast="none" if self.forecast == NO_FORECAST else "true" if self.forecast is None else "other"
        )

    @property
    def boards(self) -> tuple[str, ...]:
        """The boards whose policies can differ on it."""
        return (GREEDY, OPEN) if self.greedy else (OPEN,)

    @property
    def baselines(self) -> tuple[str, ...]:
        """The baselines that belong on it."""
        if self.forecast == NO_FORECAST:
            return UNTOLD_BASELINES
        return tuple(name for name in MARKET_BASELINES if self.has_stays or name not in STAY_BASELINES)

    @property
    def exact_boards(self) -> tuple[str, ...]:
        """The boards whose best policy is known exactly on it."""
        return () if self.ceiling == HINDSIGHT else self.boards

    @property
    def folder(self) -> Path:
        return Path(__file__).with_name(f"v{self.version}")

    def stored(self) -> dict[str, Arrays]:
        """For each stored policy, each measure's value on each market. It is NaN on a market that wasn't played."""
        path = self.folder / f"{self.name}-results.npz"
        results = dict[str, Arrays]()
        for key, values in read_arrays(path).items() if path.exists() else ():
            policy, _, measure = key.partition(" ")
            results.setdefault(policy, {})[measure] = values[: self.markets]
        return results

    def store(self, results: dict[str, Arrays]) -> None:
        """Add or replace these policies' stored results, which may be those of the first few markets only."""
        arrays = {}
        for policy, measures in (self.stored() | results).items():
            for measure, values in measures.items():
                unplayed = np.full((self.markets - len(values), *values.shape[1:]), np.nan)
                arrays[f"{policy} {measure}"] = np.concatenate([values, unplayed])
        write_arrays(self.folder / f"{self.name}-results.npz", arrays)

    def first(self, markets: int) -> "Track":
        """The same track, cut to its first ``markets``."""
        return replace(self, markets=min(markets, self.markets))


@dataclass(frozen=True)
class FamilyTrack(Track):
    """The first test markets of a built-in family.

    Invented markets are stored rather than drawn again, since NumPy doesn't promise that a seed's draws stay the same.
    """

    family: str = ""  # if it has another name than the track

    @property
    def padding(self) -> Padding:
        return self._family.largest

    @property
    def _family(self) -> Family:
        return Family(self.family or self.name)

    def practice_market(self) -> Instance:
        return smallest_for_training(self._family)

    def instances(self) -> list[Instance]:
        return _frozen(self.folder / f"{self.name}-markets.npz")[: self.markets]

    def _drawn(self) -> list[Instance]:
        return [self._family.draw(seed, "test") for seed in range(self.markets)]

    def freeze(self) -> None:
        """Draw its markets and store them. A released track's are never drawn again."""
        plain = [(market.to_dict(), np.asarray(reward).tolist()) for market, reward in self._drawn()]
        document = np.frombuffer(json.dumps(plain).encode(), np.uint8)
        write_arrays(self.folder / f"{self.name}-markets.npz", {"json": document})


@dataclass(frozen=True)
class ReplicaTrack(FamilyTrack):
    """The first markets of the track that is named after ``family``, each ``n`` times as large."""

    n: int = 1

    def instances(self) -> list[Instance]:
        originals = TRACKS[self.family].instances()[: self.markets]
        return [Instance(market.replica(self.n), reward) for market, reward in originals]


@dataclass(frozen=True)
class SampledTrack(FamilyTrack):
    """Markets that a family samples from real data. They can't be shipped, so they are drawn again and checksummed."""

    is_real = True

    def instances(self) -> list[Instance]:
        return self._drawn()


@dataclass(frozen=True)
class DatasetTrack(Track):
    """One real market. Its "markets" are blocks of episodes."""

    is_real = True
    unit = "blocks"

    def instances(self) -> list[Instance]:
        return [Instance(dataset_market(self.name.removesuffix(_UNTOLD)))] * self.markets

    def practice_market(self) -> Instance | None:
        instance = self.instances()[0]
        return instance if instance.market.arrivals_per_period.sum() <= _LONGEST_PRACTICE else None


@dataclass(frozen=True)
class OwnTrack(Track):
    """Markets of the caller's own. Nothing is stored for them."""

    drawn: tuple[Instance, ...] = field(default=(), repr=False)
    practice: Instance | None = field(default=None, repr=False)
    room: Padding = None

    is_stored = False

    @property
    def padding(self) -> Padding:
        return self.room

    @property
    def unit(self) -> str:  # type: ignore[override]
        return "blocks" if all(each is self.drawn[0] for each in self.drawn) else "markets"

    def instances(self) -> list[Instance]:
        return list(self.drawn)

    def practice_market(self) -> Instance | None:
        return self.practice

    def stored(self) -> dict[str, Arrays]:
        return {}


@dataclass(frozen=True)
class HistoryTrack(Track):
    """A history, with the past that policies may learn from. Its "markets" are the history's blocks, such as weeks."""

    own: tuple[History | None, History] | None = field(default=None, repr=False)  # by default, the resort's two years

    is_real = True
    unit = "weeks"

    @property
    def is_stored(self) -> bool:  # type: ignore[override]
        return self.own is None

    @property
    def baselines(self) -> tuple[str, ...]:
        return HISTORY_BASELINES

    @property
    def setting(self) -> Setting:
        return Setting("Stream-v0", greedy=False, forecast="none" if self.own and not self.own[0] else "past")

    def past_and_future(self) -> tuple[History | None, History]:
        return self.own or _resort_years()

    def instances(self) -> list[Instance]:
        return [Instance(self.past_and_future()[1].premises)] * self.markets

    def practice_market(self) -> None:
        return None

    def stored(self) -> dict[str, Arrays]:
        return super().stored() if self.is_stored else {}


@cache
def _resort_years() -> tuple[History, History]:
    return load_dataset("resort").split(RESORT_SPLIT)


def smallest_for_training(family: Family) -> Instance:
    """One of the family's training markets, chosen to be small so that it needs padding if any does."""
    drawn = [family.draw(seed) for seed in range(_PRACTICE_CHOICES)]
    return min(drawn, key=lambda instance: len(instance.market.types) * (len(instance.market.objects) + 1))


@cache
def _frozen(path: Path) -> list[Instance]:
    plain = json.loads(read_arrays(path)["json"].tobytes())
    return [
        Instance(Market.from_dict(market), each if isinstance(each, str) else np.array(each)) for market, each in plain
    ]


def _graph_track(name: str, blocks: int, episodes: int) -> Track:
    """Arrivals come alone there, so a policy with no greedy violation has no envy, and no audit is needed."""
    return DatasetTrack(name, blocks, episodes, audited_markets=0, version=2)


TRACKS: dict[str, Track] = {
    track.name: track
    for track in (
        FamilyTrack("small", 100, 20, OPTIMA[GREEDY]),
        FamilyTrack("small-batches", 100, 20, OPTIMA[GREEDY], lying_markets=8),
        FamilyTrack("one-bed", 150, 8),
        FamilyTrack("ranked", 60, 8),
        FamilyTrack("drifting", 60, 10),
        FamilyTrack("hidden-mix", 60, 10),
        FamilyTrack("hosting", 30, 3, audited_markets=5, has_stays=True, family="hosting-homes"),
        FamilyTrack("two-stays", 30, 4, OPTIMA[GREEDY], audited_markets=0, version=2, has_stays=True),
        ReplicaTrack("large-n", 20, 4, audited_markets=2, envy_draws=20, version=2, family="small", n=100),
        FamilyTrack("erdos-renyi", 150, 4, OPTIMA[OPEN], greedy=False),
        FamilyTrack("preferential", 150, 4, OPTIMA[OPEN], greedy=False),
        FamilyTrack("geometric", 150, 4, OPTIMA[OPEN], greedy=False),
        FamilyTrack("erdos-renyi-60", 40, 2, greedy=False),
        FamilyTrack("preferential-60", 40, 2, greedy=False),
        FamilyTrack("geometric-60", 40, 2, greedy=False),
        _graph_track("hi-tech", 100, 10),
        _graph_track("gent113", 100, 4),
        _graph_track("lp-blend", 100, 4),
        _graph_track("physicians", 100, 4),
        _graph_track("mbeaflw", 50, 2),
        _graph_track("beause", 50, 2),
        _graph_track("caltech36", 75, 2),
        _graph_track("reed98", 75, 2),
        _graph_track("ce-pg", 40, 2),
        _graph_track("ce-gn", 40, 2),
        DatasetTrack("wpi", 30, 2, audited_markets=1, version=2),
        SampledTrack("gmission", 150, 4, OPTIMA[OPEN], greedy=False, version=2),
    )
}
_WITH_FORECAST = list(TRACKS)
TRACKS |= {
    name + _UNTOLD: replace(TRACKS[name], name=name + _UNTOLD, forecast=NO_FORECAST, version=3) for name in PUBLISHED
}
TRACKS["resort"] = HistoryTrack("resort", 52, 4, audited_markets=0, version=3, has_stays=True)
GROUPS = {
    "invented": [name for name, track in TRACKS.items() if not track.is_real],
    "graphs": list(PUBLISHED),
    "real": [name for name in _WITH_FORECAST if TRACKS[name].is_real],
    "no-forecast": [name + _UNTOLD for name in PUBLISHED],
    "all": [name for name, track in TRACKS.items() if not isinstance(track, HistoryTrack)],  # of markets
}
