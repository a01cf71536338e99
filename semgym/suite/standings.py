"""What the benchmark reports: each policy's reward and audits on each track, its board, and its verdict."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from semgym._internal.parallel import Arrays
from semgym._internal.printing import Printable
from semgym.errors import InputError, one_of
from semgym.evaluation.comparison import SURE
from semgym.evaluation.intervals import Interval, ratio_interval
from semgym.policy.setting import Setting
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
from semgym.suite.tracks import TRACKS, VERSION, HistoryTrack, Track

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

    A *track* is a fixed list of test markets. A *board* is one of two leaderboards: "greedy" is for greedy, envy-free
    policies, and "open" is for all other policies. Every confidence interval reflects the variation across markets, and
    also across training seeds for a policy that was given with several seeds.

    Attributes:
        results: ``results[track][policy][measure]`` holds the measure's value on each market, averaged over any
            training seeds.
        scored: The names of the policies that were passed to ``benchmark``.
        settings: For each track, the ``Setting`` (env, wrappers and normalisation) of each policy in ``scored``.
        seeds: For each track, the separate results of each training seed, for the policies that have several seeds.
        tracks: The tracks that differ from the standard tracks, by name. These are your own tracks, and any standard
            track that was shortened.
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
        """Return the ``Setting`` in which ``policy`` was evaluated on ``track``.

        The built-in policies play ``Matching-v0``, or ``Stream-v0`` on a history.
        """
        return self.settings.get(track, {}).get(policy, self.track(track).setting)

    def markets_played(self, track: str, policy: str) -> int:
        """Return the number of markets of ``track`` on which ``policy`` has results.

        A slow policy may have results for only the first few markets.
        """
        return int(np.isfinite(self._results_of(track, policy)["arrivals"]).sum())

    def _results_of(self, track: str, policy: str) -> Arrays:
        on_track = self.results[one_of(track, self.results, "track")]
        return on_track[one_of(policy, on_track, "policy")]

    def board(self, track: str, policy: str) -> str:
        """Return the leaderboard that ``policy`` belongs to on ``track``, which is ``"greedy"`` or ``"open"``.

        A policy is on the greedy board if it has no greedy violation on the track and its mean envy is at most 0.005.
        The board of a policy whose results ship with semgym is fixed in advance.
        """
        if policy in STORED_BOARDS:
            return STORED_BOARDS[policy]
        has_violations = np.nansum(self._results_of(track, policy)["violations"]) > 0
        has_envy = self.interval(track, policy, "mean_envy").mean > MOST_MEAN_ENVY
        return OPEN if has_violations or has_envy else GREEDY

    def is_ranked(self, track: str, policy: str) -> bool:
        """Return whether ``track`` counts towards the board that ``policy`` is on.

        A track on which all greedy policies play alike doesn't count towards the greedy board. A greedy policy's
        verdict there is a meaningless tie, which the tables omit.
        """
        return self.board(track, policy) in self.track(track).boards

    def interval(self, track: str, policy: str, measure: str) -> Interval:
        """Return the mean and 95% confidence interval of ``measure`` for ``policy`` on ``track``.

        ``semgym.suite.standings.MEASURES`` lists the measures.
        """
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
            case "share_of_hindsight" if isinstance(self.track(track), HistoryTrack):  # which is one long episode
                return _interval(rates(policy), rates(HINDSIGHT))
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
        """Return the reward per arrival of ``policy`` minus that of the policy ``other`` on ``track``.

        ``level`` is the confidence level of the returned interval.
        """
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
        """The number of verdicts in the result, which is one for each track and each policy that isn't a baseline."""
        return sum(name not in BASELINES for track in self.results for name in self.policies(track))

    def verdict(self, track: str, policy: str) -> Verdict | None:
        """Return whether ``policy`` wins, ties or loses against the baselines on ``track``.

        A policy on the greedy board is compared with the greedy baselines. Any other policy is compared with every
        baseline. Each comparison uses the 99.8% confidence interval of the policy's reward minus the baseline's reward.
        The policy wins if every interval is above zero, and loses if any interval is below zero.

        The verdict doesn't depend on which other policies or tracks were run. The result is None if ``policy`` is
        itself a baseline.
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
        """Return the minimum detectable gain of ``policy`` over its best baseline on ``track``, at 80% power.

        This is the smallest true gain in reward per arrival for which the verdict would be a win four times in five. It
        is smaller when the two policies play alike, because their paired difference is less noisy. The result is NaN if
        ``policy`` is itself a baseline.
        """
        verdict = self.verdict(track, policy)
        if verdict is None:
            return np.nan
        margin = self.difference(track, policy, verdict.against, 2 * POWER - 1)
        return (verdict.difference.high - verdict.difference.mean) + (margin.high - margin.mean)

    def passes_the_optimum(self, track: str, policy: str) -> bool:
        """Return whether ``policy`` scores significantly above the exact optimal policy on ``track``.

        Only a policy that cheats, such as by knowing later arrivals, can do so. The result is False if the track has no
        exact optimum that bounds the policy.
        """
        is_greedy = self.track(track).greedy and not np.nansum(self.results[track][policy]["violations"])
        optimum = OPTIMA[GREEDY if is_greedy else OPEN]
        if optimum not in self.results[track]:
            return False

        # A policy that knows the future makes its own luck, so the luck stays in.
        lead = self._rates(track, policy, with_luck=True) - self._rates(track, optimum, with_luck=True)
        return _interval(lead, level=SURE).low > _ROUNDOFF

    def to_frame(self) -> "pd.DataFrame":
        """A pandas table with a row for each track and policy: its measures, their intervals and its verdict."""
        return self._view.frame(self)

    def to_latex(self, policies: Iterable[str] | str | None = None) -> str:
        """Return a LaTeX table of rewards, times and verdicts, for the ``booktabs`` package.

        The table shows the named ``policies``, or every policy by default.
        """
        return self._view.latex(self, policies)

    def to_dict(self) -> dict[str, Any]:
        """Return the results as the dictionary that ``semgym benchmark --json`` prints."""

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
