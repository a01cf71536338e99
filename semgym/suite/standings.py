"""What the benchmark reports: each policy's share of the gap, its audits, and whether it beats the baselines."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from semgym.errors import one_of
from semgym.evaluation.comparison import SURE, named, warn_of_passing_the_optimum
from semgym.evaluation.evaluate import warn_of_repairs
from semgym.evaluation.intervals import Interval, mean_interval, ratio_interval
from semgym.parallel import Arrays, Workers
from semgym.players.setting import Setting
from semgym.policy.protocol import Policies
from semgym.printing import Printable
from semgym.suite.scoring import score
from semgym.suite.tracks import BASELINES, FLOOR, HINDSIGHT, LEARNED, TRACKS, VERSION


class Verdict(NamedTuple):
    """A policy against the best baseline that keeps to the same rules."""

    outcome: str  # "win", "tie" or "loss"
    against: str  # the baseline's name
    difference: Interval  # in reward, with the interval widened for the number of comparisons


@dataclass(frozen=True, repr=False)
class Benchmark(Printable):
    """What ``benchmark`` returns. Printing it gives its tables. Every interval is across markets.

    Attributes:
        results: For each track and policy, each measure's value on each market.
        scored: The policies that were played in this run. The others' results are stored ones.
        settings: For each track, the setting that each of those policies was scored in.
    """

    results: dict[str, dict[str, Arrays]]
    scored: tuple[str, ...]
    settings: dict[str, dict[str, Setting]] = field(default_factory=dict)

    layout = "semgym.report.leaderboard:benchmark_parts"

    def policies(self, track: str) -> list[str]:
        """The policies on ``track``, best first."""
        shown = [name for name in self.results[track] if name in (*BASELINES, *LEARNED, *self.scored)]
        return sorted(shown, key=lambda name: -self._rates(track, name).mean())

    def setting(self, track: str, policy: str) -> Setting:
        """The setting that ``policy`` was scored in on ``track``. The stored policies all play ``Matching-v0``."""
        return self.settings.get(track, {}).get(policy, Setting())

    def _rates(self, track: str, policy: str) -> np.ndarray:
        """Each market's reward per arrival."""
        return self.results[track][policy]["rewards"].sum(1) / self.results[track][FLOOR]["arrivals"]

    def interval(self, track: str, policy: str, measure: str) -> Interval:
        """One ``measure`` of ``policy`` on ``track``. The measures are those in ``MEASURES``."""
        own = self.results[track][policy]
        rates = self._rates(track, policy)
        floor = self._rates(track, FLOOR)
        ceiling = self._rates(track, TRACKS[track].ceiling)

        match one_of(measure, MEASURES, "measure"):
            case "reward":
                return mean_interval(rates)
            case "gap_closed":
                return ratio_interval(rates - floor, ceiling - floor)
            case "share_of_ceiling":
                return ratio_interval(rates, ceiling)
            case "share_of_hindsight":  # episode by episode, leaving out those whose optimum is 0
                best = self.results[track][HINDSIGHT]["rewards"]
                return ratio_interval((own["rewards"] / np.where(best > 0, best, np.inf)).sum(1), (best > 0).sum(1))
            case "greedy_violations":
                return ratio_interval(own["violations"], own["arrivals"]).within(0, 1)
            case "seconds_per_decision":
                return ratio_interval(own["seconds"], own["arrivals"]).within(0, np.inf)
            case "lying_change":
                return mean_interval(own[measure])
            case "equilibrium_reward":
                return mean_interval(rates + own["lying_change"])
            case _:
                return mean_interval(own[measure]).within(0, np.inf)

    @property
    def comparisons(self) -> int:
        """How many verdicts it gives."""
        return sum(name not in BASELINES for track in self.results for name in self.policies(track))

    def verdict(self, track: str, policy: str) -> Verdict | None:
        """How ``policy`` fares on ``track``, or None for a baseline.

        One with no greedy violation meets the baselines with none, and any other meets them all. It wins if it beats
        each of them. Bonferroni's correction keeps the chance of any false win in the whole table under 5%.
        """
        if policy in BASELINES:
            return None

        results = self.results[track]
        is_greedy = not results[policy]["violations"].any()
        rivals = [
            name for name in BASELINES if name in results and not (is_greedy and results[name]["violations"].any())
        ]
        level = 1 - 0.05 / self.comparisons
        differences = {name: self._difference(track, policy, name, level) for name in rivals}

        best = min(differences, key=lambda name: differences[name].mean)
        if all(each.low > 0 for each in differences.values()):
            return Verdict("win", best, differences[best])
        return Verdict("loss" if differences[best].high < 0 else "tie", best, differences[best])

    def _difference(self, track: str, policy: str, other: str, level: float) -> Interval:
        differences = self._rates(track, policy) - self._rates(track, other)
        return ratio_interval(differences, np.ones(len(differences)), level=level)

    def _passes_the_optimum(self, track: str, policy: str) -> bool:
        """Whether ``policy`` is clearly above an exact ceiling that holds for it."""
        ceiling = TRACKS[track].ceiling
        bounds_only_greedy = ceiling == "optimal"
        if ceiling == HINDSIGHT or (bounds_only_greedy and self.results[track][policy]["violations"].any()):
            return False
        return self._difference(track, policy, ceiling, SURE).low > 1e-9

    def to_dict(self) -> dict[str, Any]:
        """The document that ``semgym benchmark --json`` prints."""

        def entry(track: str, policy: str) -> dict[str, Any]:
            verdict = self.verdict(track, policy)
            return {
                **{measure: self.interval(track, policy, measure).to_dict() for measure in MEASURES},
                "verdict": verdict and verdict._asdict() | {"difference": verdict.difference.to_dict()},
                "stored": policy not in self.scored,
                "setting": self.setting(track, policy).to_dict(),
            }

        tracks = {
            track: {
                **{name: getattr(TRACKS[track], name) for name in ("markets", "episodes", "ceiling")},
                "policies": {policy: entry(track, policy) for policy in self.policies(track)},
            }
            for track in self.results
        }
        return {"version": VERSION, "comparisons": self.comparisons, "tracks": tracks}


MEASURES = (
    "reward",
    "gap_closed",
    "share_of_ceiling",
    "share_of_hindsight",
    "greedy_violations",
    "envy",
    "efficiency_gap",
    "seconds_per_decision",
    "lying_gain",
    "lying_share",
    "lying_change",
    "equilibrium_reward",
)


def benchmark(
    policies: Policies = (),
    tracks: Iterable[str] | str = (),
    *,
    allow_pickle: bool = False,
    incentives: bool = True,
    workers: Workers | None = None,
) -> Benchmark:
    """Score policies on the frozen test markets, beside the stored results of the baselines and the generalists.

    Args:
        policies: Those that can play any market: a name, ``module:callable``, a ``Policy`` subclass, a graph agent, or
            a model or callable for ``Graph-v0``. In a list, or by name in a mapping. A callable that doesn't give its
            env's arguments meets the track's own: its family's padding, and ``greedy=False`` on the weighted tracks.
        tracks: The tracks' names. By default, all.
        allow_pickle: Whether to load files that can run code, such as a stable-baselines3 archive.
        incentives: Whether to search for lies, on the tracks that do. It is slow for a policy that draws inside itself.
        workers: Where the work runs. By default, here.

    Returns:
        The standings on each track.
    """
    names = [tracks] if isinstance(tracks, str) else list(tracks) or list(TRACKS)
    chosen = [TRACKS[one_of(name, TRACKS, "track")] for name in dict.fromkeys(names)]
    if not incentives:
        chosen = [replace(track, lying_markets=0) for track in chosen]

    # Only the real policy may take a stored policy's place.
    reserved = (*BASELINES, *LEARNED, HINDSIGHT, *(track.ceiling for track in chosen))
    entered = {}
    for name, policy in named(policies).items():
        is_namesake = name in reserved and not (isinstance(policy, str) and policy == name)
        entered[f"{name} (yours)" if is_namesake else name] = policy

    played, settings = score(entered, chosen, workers or Workers(), allow_pickle)
    results = {track.name: track.stored() | played[track.name] for track in chosen}
    standings = Benchmark(results, tuple(entered), dict(settings))

    for name in entered:
        repairs = [played[track.name][name]["repaired"].mean() / track.episodes for track in chosen]
        warn_of_repairs(name, float(np.mean(repairs)))
        for track in chosen:
            if standings._passes_the_optimum(track.name, name):
                warn_of_passing_the_optimum(name, f"the track {track.name}")
    return standings
