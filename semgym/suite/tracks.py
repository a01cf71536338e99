"""The benchmark's tracks, and the files that freeze them.

A version's markets are stored rather than drawn again, since NumPy doesn't promise that a seed's draws stay the same.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from semgym.families.arrays import Instance
from semgym.families.family import Family
from semgym.market.market import Market
from semgym.parallel import Arrays
from semgym.storage import read_arrays, write_arrays

VERSION = 1
FLOOR = "sd-rtb"
BASELINES = (FLOOR, "balance", "sem", "sem-adaptive", "lookahead", "fluid-lp", "lookahead-unconstrained")
LEARNED = ("generalist", "generalist-unconstrained")
HINDSIGHT = "hindsight"
_PRACTICE_CHOICES = 5
_FOLDER = Path(__file__).with_name(f"v{VERSION}")


@dataclass(frozen=True)
class Track:
    """The first test markets of a family."""

    name: str
    markets: int  # how many
    episodes: int  # on each market
    ceiling: str = HINDSIGHT  # or the exact policy that plays the same episodes
    lying_markets: int = 0  # how many of the markets are searched for lies
    audited_markets: int = 20  # how many have their first episodes audited for envy and efficiency
    family: str = ""  # if it has another name than the track
    greedy: bool = True  # the ``greedy`` argument of the env, for a policy that doesn't say which it needs

    @property
    def padding(self) -> tuple[int, int]:
        """The (types, objects) that ``Graph-v0`` has room for on the track's family."""
        return self._family.largest

    @property
    def _family(self) -> Family:
        return Family(self.family or self.name)

    def practice_market(self) -> Instance:
        """One of the family's training markets, chosen to be small so that it needs padding if any does."""
        drawn = [self._family.draw(seed) for seed in range(_PRACTICE_CHOICES)]
        return min(drawn, key=lambda instance: instance.market.ranks.size)

    def instances(self) -> list[Instance]:
        return _instances(self.name)

    def freeze(self) -> None:
        """Draw its markets and store them. A released version's are never drawn again."""
        drawn = [self._family.draw(seed, "test") for seed in range(self.markets)]
        plain = [(market.to_dict(), np.asarray(reward).tolist()) for market, reward in drawn]
        write_arrays(
            _FOLDER / f"{self.name}-markets.npz", {"json": np.frombuffer(json.dumps(plain).encode(), np.uint8)}
        )

    def stored(self) -> dict[str, Arrays]:
        """For each stored policy, each measure's value on each market."""
        path = _FOLDER / f"{self.name}-results.npz"
        results = dict[str, Arrays]()
        for key, values in read_arrays(path).items() if path.exists() else ():
            policy, _, measure = key.partition(" ")
            results.setdefault(policy, {})[measure] = values
        return results

    def store(self, results: dict[str, Arrays]) -> None:
        """Add or replace these policies' stored results."""
        merged = self.stored() | results
        arrays = {
            f"{policy} {measure}": each for policy, measures in merged.items() for measure, each in measures.items()
        }
        write_arrays(_FOLDER / f"{self.name}-results.npz", arrays)


@cache
def _instances(name: str) -> list[Instance]:
    plain = json.loads(read_arrays(_FOLDER / f"{name}-markets.npz")["json"].tobytes())
    return [
        Instance(Market.from_dict(market), each if isinstance(each, str) else np.array(each)) for market, each in plain
    ]


TRACKS = {
    track.name: track
    for track in (
        Track("small", 100, 20, "optimal"),
        Track("small-batches", 100, 20, "optimal", lying_markets=8),
        Track("one-bed", 150, 8),
        Track("ranked", 60, 8),
        Track("drifting", 60, 10),
        Track("hidden-mix", 60, 10),
        Track("hosting", 30, 3, audited_markets=5, family="hosting-homes"),
        Track("erdos-renyi", 150, 4, "optimal-unconstrained", greedy=False),
        Track("preferential", 150, 4, "optimal-unconstrained", greedy=False),
        Track("geometric", 150, 4, "optimal-unconstrained", greedy=False),
        Track("erdos-renyi-60", 40, 2, greedy=False),
        Track("preferential-60", 40, 2, greedy=False),
        Track("geometric-60", 40, 2, greedy=False),
    )
}
