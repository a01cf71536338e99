"""What the benchmark reports: each policy's reward and audits on each track, its board, and its verdict."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from semgym.errors import InputError, one_of
from semgym.evaluation.comparison import SURE
from semgym.evaluation.intervals import Interval, ratio_interval
from semgym.parallel import Arrays
from semgym.players.setting import Setting
from semgym.printing import Printable
from semgym.suite.boards import (
    BASELINES,
    FLOOR,
    GREEDY,
    HINDSIGHT,
    LEARNED,
    LEVEL,
    MOST_MEAN_ENVY,
    OPEN,
    OPTIMA,
    POWER,
    STORED_BOARDS,
)
from semgym.suite.tracks import TRACKS, VERSION, Track

if TYPE_CHECKING:
    import pandas as pd

MEASURES = (
    "reward",
    "gain",
    "gap_closed",
    "share_of_ceiling",
    "share_of_optimum",
    "share_of_hindsight",
    "greedy_violations",
    "envy",
    "mean_envy",
    "efficiency_gap",
    "seconds_per_decision",
    "lying_gain",
    "lying_share",
    "lying_change",
    "equilibrium_reward",
)
_ROUNDOFF = 1e-9  # in reward per arrival


class Verdict(NamedTuple):
    """A policy against the best baseline of its board."""

    outcome: str  # "win", "tie" or "loss"
    against: str  # the baseline's name
    difference: Interval  # in reward per arrival, with a 99.8% interval


@dataclass(frozen=True, repr=False)
class Benchmark(Printable):
    """What ``benchmark`` returns. Printing it gives its tables.

    Every interval is across markets, and also across training seeds for an entry that has several.

    Attributes:
        results: For each track and policy, each measure's value on each market, averaged over any training seeds.
        scored: The policies that were entered in this run.
        settings: For each track, the setting that each of those policies was scored in.
        seeds: For each track, the results of each training seed of the entries that have several.
        tracks: The tracks that aren't the standard ones of their name: your own, and any that were cut short.
        left_out: The standard tracks that a default run didn't play, because they need real data.
    """

    results: dict[str, dict[str, Arrays]]
    scored: tuple[str, ...]
    settings: dict[str, dict[str, Setting]] = field(default_factory=dict)
    seeds: dict[str, dict[str, list[Arrays]]] = field(default_factory=dict)
    tracks: dict[str, Track] = field(default_factory=dict)
    left_out: tuple[str, ...] = ()
    # The tables ask for each interval many times.
    _intervals: dict[tuple[Any, ...], Interval] = field(default_factory=dict, init=False, compare=False)

    layout = "semgym.report.leaderboard:benchmark_parts"

    def track(self, name: str) -> Track:
        """The description of the track that is called ``name``."""
        return self.tracks.get(one_of(name, self.results, "track")) or TRACKS[name]

    def policies(self, track: str) -> list[str]:
        """The policies on ``track``, best first."""
        shown = [name for name in self.results[self.track(track).name] if name in (*BASELINES, *LEARNED, *self.scored)]
        return sorted(shown, key=lambda name: -np.nan_to_num(self.interval(track, name, "share_of_ceiling").mean))

    def missing_baselines(self, track: str) -> list[str]:
        """The baselines that weren't played on ``track``."""
        return [name for name in self.track(track).baselines if name not in self.results[self.track(track).name]]

    def setting(self, track: str, policy: str) -> Setting:
        """The setting that ``policy`` was scored in on ``track``. The stored policies all play ``Matching-v0``."""
        return self.settings.get(track, {}).get(policy, Setting())

    def markets_played(self, track: str, policy: str) -> int:
        """On how many markets of ``track`` there are results for ``policy``. A slow one may have only the first few."""
        return int(np.isfinite(self._results_of(track, policy)["arrivals"]).sum())

    def _results_of(self, track: str, policy: str) -> Arrays:
        on_track = self.results[one_of(track, self.results, "track")]
        return on_track[one_of(policy, on_track, "policy")]

    def board(self, track: str, policy: str) -> str:
        """``"greedy"`` if ``policy`` has no greedy violation on ``track`` and next to no envy, and else ``"open"``."""
        if policy in STORED_BOARDS:
            return STORED_BOARDS[policy]
        has_violations = np.nansum(self._results_of(track, policy)["violations"]) > 0
        has_envy = self.interval(track, policy, "mean_envy").mean > MOST_MEAN_ENVY
        return OPEN if has_violations or has_envy else GREEDY

    def is_ranked(self, track: str, policy: str) -> bool:
        """Whether ``track`` is on the board of ``policy``. If not, its verdict is an empty tie, which tables omit."""
        return self.board(track, policy) in self.track(track).boards

    def interval(self, track: str, policy: str, measure: str) -> Interval:
        """The 95% interval of one ``measure`` of ``policy`` on ``track``. The measures are those in ``MEASURES``."""
        key = track, policy, measure
        if key not in self._intervals:
            self._intervals[key] = self._measured(track, policy, one_of(measure, MEASURES, "measure"))
        return self._intervals[key]

    def _measured(self, track: str, policy: str, measure: str) -> Interval:
        def own(name: str) -> np.ndarray:
            return self._by_seed(track, policy, lambda run: _measure(run, name))

        def rates(name: str) -> np.ndarray:
            return self._rates(track, name)

        ceiling = self.track(track).ceiling
        match measure:
            case "reward":
                return _interval(rates(policy))
            case "gain":
                return _interval(rates(policy) - rates(FLOOR))
            case "gap_closed":
                return _interval(rates(policy) - rates(FLOOR), rates(ceiling) - rates(FLOOR))
            case "share_of_ceiling":
                return _interval(rates(policy), rates(ceiling))
            case "share_of_optimum":
                optimum = OPTIMA[self._exact_board(track, policy)]
                return _interval(rates(policy), rates(optimum) if optimum in self.results[track] else np.nan)
            case "share_of_hindsight":  # episode by episode, leaving out those whose optimum is 0
                best = self.results[track][HINDSIGHT]["rewards"]
                return _interval((own("rewards") / np.where(best > 0, best, np.inf)).sum(2), (best > 0).sum(1))
            case "greedy_violations":
                return _interval(own("violations"), own("arrivals")[0]).within(0, 1)
            case "seconds_per_decision":
                return _interval(own("seconds"), own("arrivals")[0]).within(0, np.inf)
            case "lying_change":
                return _interval(own(measure))
            case "equilibrium_reward":
                return _interval(rates(policy) + own("lying_change"))
            case _:
                return _interval(own(measure)).within(0, np.inf)

    def difference(self, track: str, policy: str, other: str, level: float = 0.95) -> Interval:
        """The reward per arrival of ``policy`` less that of ``other`` on ``track``, at a confidence ``level``."""
        if not 0 < level < 1:
            raise InputError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
        key = track, policy, other, level
        if key not in self._intervals:
            own = self._rates(track, policy)
            others = self._rates(track, other)
            if len(own) > 1 and len(others) > 1:
                raise InputError("both entries have several training seeds. Compare each with a single policy.")
            self._intervals[key] = _interval(own - others, level=level)
        return self._intervals[key]

    def _by_seed(self, track: str, policy: str, values_of: Callable[[Arrays], np.ndarray]) -> np.ndarray:
        """(training seeds, markets, ...) values. Most policies have one seed."""
        runs = self.seeds.get(track, {}).get(policy, [self._results_of(track, policy)])
        return np.array([values_of(run) for run in runs])

    def _exact_board(self, track: str, policy: str) -> str:
        """The board whose optimum bounds a policy. Where greedy policies can't differ, only the open one is known."""
        return self.board(track, policy) if self.track(track).greedy else OPEN

    def _rates(self, track: str, policy: str, with_luck: bool = False) -> np.ndarray:
        """(training seeds, markets) the reward per arrival. The luck is taken out if an optimum values it."""
        totals = self._by_seed(track, policy, lambda run: run["rewards"].sum(1))
        if self.track(track).exact_boards and policy != HINDSIGHT and not with_luck:
            totals = totals - self._by_seed(track, policy, lambda run: run[f"luck_{self._exact_board(track, policy)}"])
        return totals / np.maximum(self.results[track][FLOOR]["arrivals"], 1)

    @property
    def comparisons(self) -> int:
        """How many verdicts it gives."""
        return sum(name not in BASELINES for track in self.results for name in self.policies(track))

    def verdict(self, track: str, policy: str) -> Verdict | None:
        """How ``policy`` fares on ``track``, or None for a baseline. It doesn't depend on what else was run.

        A policy on the greedy board meets that board's baselines, and any other policy meets all the baselines. It wins
        if its 99.8% interval is above each of them, and loses if the interval is below any.
        """
        if policy in BASELINES:
            return None

        boards = (GREEDY,) if self.board(track, policy) == GREEDY else (GREEDY, OPEN)
        played = self.results[self.track(track).name]
        rivals = [name for name in BASELINES if name in played and STORED_BOARDS[name] in boards]
        differences = {name: self.difference(track, policy, name, LEVEL) for name in rivals}

        ahead = [name for name in rivals if differences[name].high < -_ROUNDOFF]
        best = min(ahead or rivals, key=lambda name: round(differences[name].mean, 12))
        if all(each.low > _ROUNDOFF for each in differences.values()):
            return Verdict("win", best, differences[best])
        return Verdict("loss" if ahead else "tie", best, differences[best])

    def detectable(self, track: str, policy: str) -> float:
        """The least true gain over its best baseline for which ``policy`` would win on ``track`` four times in five.

        It is in reward per arrival, and is NaN for a baseline. Policies that play alike are told apart more finely.
        """
        verdict = self.verdict(track, policy)
        if verdict is None:
            return np.nan
        margin = self.difference(track, policy, verdict.against, 2 * POWER - 1)
        return (verdict.difference.high - verdict.difference.mean) + (margin.high - margin.mean)

    def passes_the_optimum(self, track: str, policy: str) -> bool:
        """Whether ``policy`` is clearly above an exact optimum that bounds it on ``track``, as only a cheat can be."""
        is_greedy = self.track(track).greedy and not np.nansum(self.results[track][policy]["violations"])
        optimum = OPTIMA[GREEDY if is_greedy else OPEN]
        if optimum not in self.results[track]:
            return False

        # A policy that knows the future makes its own luck, so the luck stays in.
        lead = self._rates(track, policy, with_luck=True) - self._rates(track, optimum, with_luck=True)
        return _interval(lead, level=SURE).low > _ROUNDOFF

    def to_frame(self) -> "pd.DataFrame":
        """A pandas table with a row for each track and policy: its measures, their intervals and its verdict."""
        return resolve_name("semgym.report.exports:benchmark_frame")(self)

    def to_latex(self, policies: Iterable[str] | str | None = None) -> str:
        """A LaTeX table of rewards, times and verdicts, for ``booktabs``. It shows these ``policies``, or else all."""
        return resolve_name("semgym.report.exports:benchmark_latex")(self, policies)

    def to_dict(self) -> dict[str, Any]:
        """The document that ``semgym benchmark --json`` prints."""

        def entry(track: str, policy: str) -> dict[str, Any]:
            verdict = self.verdict(track, policy)
            detectable = self.detectable(track, policy)
            return {
                **{measure: self.interval(track, policy, measure).to_dict() for measure in MEASURES},
                "board": self.board(track, policy),
                "ranked": self.is_ranked(track, policy),
                "verdict": verdict and verdict._asdict() | {"difference": verdict.difference.to_dict()},
                "detectable": None if np.isnan(detectable) else detectable,
                "markets": self.markets_played(track, policy),
                "training_seeds": len(self._rates(track, policy)),
                "stored": policy not in self.scored and self.track(track).is_stored,
                "setting": self.setting(track, policy).to_dict(),
            }

        tracks = {
            track: {
                **{name: getattr(self.track(track), name) for name in ("markets", "episodes", "ceiling")},
                "boards": list(self.track(track).boards),
                "policies": {policy: entry(track, policy) for policy in self.policies(track)},
            }
            for track in self.results
        }
        return {"version": VERSION, "comparisons": self.comparisons, "left_out": list(self.left_out), "tracks": tracks}


def _measure(run: Arrays, name: str) -> np.ndarray:
    """A measure's value on each market, or NaN where it wasn't taken."""
    return run[name] if name in run else np.full(len(run["rewards"]), np.nan)


def _interval(totals: np.ndarray, sizes: np.ndarray | float = 1.0, level: float = 0.95) -> Interval:
    """The sum of (training seeds, markets) ``totals`` over that of ``sizes``, on the markets that have both."""
    divisors = np.broadcast_to(sizes, totals.shape)[0]
    is_known = np.isfinite(totals).all(0) & np.isfinite(divisors)
    return ratio_interval(totals[:, is_known], divisors[is_known], level=level)
