"""Runs the benchmark: chooses the tracks, plays the entries, and sets them beside the baselines."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from semgym._internal.parallel import Arrays, Workers
from semgym._internal.plugins import is_callable_name
from semgym.errors import InputError, ResultWarning, one_of, suggest, whole
from semgym.evaluation.comparison import named, warn_of_passing_the_optimum
from semgym.evaluation.evaluate import warn_of_repairs
from semgym.evaluation.histories import default_orders
from semgym.market.datasets import past_history, plain_name
from semgym.market.families.arrays import Instance
from semgym.market.families.family import FAMILIES, Family, load_family
from semgym.market.files import MarketLike
from semgym.market.history import History
from semgym.market.market import Market
from semgym.market.scenarios import scenario
from semgym.policy.protocol import Policies, PolicyLike
from semgym.policy.setting import Setting
from semgym.readers.options import as_list
from semgym.suite.boards import BASELINES, FLOOR, HINDSIGHT, STORED_BOARDS
from semgym.suite.scoring import hindsight, score
from semgym.suite.standings import Benchmark
from semgym.suite.tracks import GROUPS, TRACKS, HistoryTrack, OwnTrack, Track, smallest_for_training

TrackLike = str | Family | Market | Instance | History
_OWN_MARKETS = 30
_OWN_EPISODES = 5  # on each market
_OWN_AUDITS = 5
_SLOW_FOR_PLANNERS = 50_000  # periods × edges


def benchmark(
    policies: Policies = (),
    tracks: Iterable[TrackLike] | TrackLike = (),
    *,
    markets: int | None = None,
    episodes: int | None = None,
    baselines: Iterable[str] | str | None = None,
    allow_pickle: bool = False,
    incentives: bool = True,
    workers: Workers | None = None,
    forecast: MarketLike | None = None,
    past: History | None = None,
) -> Benchmark:
    """Score policies on fixed test markets, and compare them with the stored baselines and shipped networks.

    A *track* is a fixed list of test markets.

    Args:
        policies: The policies to score, in a list or in a mapping from names. Each policy must be able to play any
            market, and may be a name, ``module:callable``, a ``Policy`` subclass, a trained graph agent, or a model or
            callable for ``Graph-v0``. In a mapping, a list of policies is treated as one method trained with several
            seeds. A callable that doesn't specify its env's arguments gets the track's defaults, which are the padding
            of the track's family, and ``greedy=False`` on the weighted tracks.
        tracks: The names of tracks, or of the groups ``"invented"``, ``"graphs"``, ``"real"``,
            ``"no-forecast"`` and ``"all"``. By default, the policies play the invented tracks, which need no download.
            You can also give your own ``Family``, market or ``History`` as a track,
            and the baselines are then played on that track too.
        markets: The number of markets to play from the start of each track. By default, every market is played. If your
            own track is a function that generates markets, the default is 30.
        episodes: The number of episodes to play on each market of your own tracks. The default is 5, or a few for
            a history.
        baselines: The names of the baselines to play on your own tracks, in addition to ``sd-rtb``. The default is all
            eleven baselines, plus ``short-stays-first`` on a track with stays. With no forecast, or on a history, it is
            the baselines of the standard tracks of that kind.
        allow_pickle: Whether to load files that can run code, such as a stable-baselines3 archive.
        incentives: Whether to search for profitable misreports, on the tracks that include that search. The search is
            slow for a policy that returns random outcomes rather than probabilities.
        workers: A ``Workers`` that spreads the work over cores or a cluster. By default, it runs in this process.
        forecast: On your own tracks, the market whose arrivals the policies expect, or ``"none"``. By default, they are
            told each test market itself.
        past: For a history of your own, the earlier history that the policies may tune on and forecast from.

    Returns:
        A ``Benchmark``, with each policy's scores on each track and its verdict against the baselines.
    """
    entries = _entries(policies)
    asked = _listed(tracks)
    chosen = _tracks(
        asked or (["invented"] if entries else list(TRACKS)), markets, episodes, forecast, past_history(past)
    )
    if not incentives:
        chosen = [replace(track, lying_markets=0) for track in chosen]
    own_tracks = [track for track in chosen if not track.is_stored]
    own_baselines = None if baselines is None else _baselines(baselines)
    if not own_tracks and (episodes is not None or baselines is not None):
        raise InputError(
            "episodes and baselines are for tracks of your own. The standard tracks have fixed episodes and "
            "baselines, so leave both options out."
        )
    if forecast is not None and not any(isinstance(track, OwnTrack) for track in chosen):
        raise InputError(
            "forecast is for markets of your own. The group no-forecast has the standard tracks with none."
        )
    if past is not None and not any(isinstance(track, HistoryTrack) for track in own_tracks):
        raise InputError("past is for a history of your own, and none of the tracks is one.")
    if baselines is None:
        _warn_of_slow_baselines(own_tracks)

    workers = workers or Workers()
    runs = {_run_name(name, seed, group): each for name, group in entries.items() for seed, each in enumerate(group)}
    played = score(runs, chosen, workers, allow_pickle)
    rivals = {}
    for track in own_tracks:
        names = [name for name in own_baselines or track.baselines if name not in entries]
        rivals[track.name] = score({name: name for name in names}, [track], workers).results[track.name]

    standings = Benchmark(
        results={},
        scored=tuple(entries),
        tracks={track.name: track for track in chosen if track != TRACKS.get(track.name)},
        left_out=tuple(GROUPS["real"]) if entries and not asked else (),
    )
    for track in chosen:
        results = track.stored() if track.is_stored else rivals[track.name] | {HINDSIGHT: hindsight(track)}
        standings.results[track.name] = results
        for name, group in entries.items():
            names = [_run_name(name, seed, group) for seed in range(len(group))]
            seeds = [played.results[track.name][each] for each in names]
            results[name] = _mean_of(seeds)
            standings.settings.setdefault(track.name, {})[name] = _shared_setting(
                name, [played.settings[track.name][each] for each in names]
            )
            if len(seeds) > 1:
                standings.seeds.setdefault(track.name, {})[name] = seeds

    _warn_of_doubtful_scores(standings)
    return standings


def _listed(tracks: Any) -> list[Any]:
    if isinstance(tracks, str | Mapping | Instance) or not isinstance(tracks, Iterable):
        return [tracks]
    asked = list(tracks)
    is_market_and_table = len(asked) == 2 and isinstance(asked[0], Market) and isinstance(asked[1], list | np.ndarray)
    return [Instance(*asked)] if is_market_and_table else asked


def _entries(policies: Policies) -> dict[str, list[PolicyLike]]:
    """Each entry's training seeds. Only the real policy may take a stored policy's place."""
    entries = {}
    for name, given in named(policies).items():
        group = list(given) if isinstance(given, list | tuple) else [given]
        if not group:
            raise InputError(f"the entry {name!r} has no policy. Give it one for each training seed.")
        is_namesake = name in (*STORED_BOARDS, HINDSIGHT) and not (isinstance(given, str) and given == name)
        entries[f"{name} (yours)" if is_namesake else name] = group
    return entries


def _run_name(entry: str, seed: int, group: list[PolicyLike]) -> str:
    return entry if len(group) == 1 else f"{entry} (policy {seed + 1} of {len(group)})"


def _shared_setting(entry: str, settings: list[Setting]) -> Setting:
    first, *others = dict.fromkeys(settings)
    if others:
        message = (
            f"the policies of {entry} played in different settings, and only the first is shown: {first}; {others[0]}."
        )
        warnings.warn(message, ResultWarning, stacklevel=3)
    return first


def _mean_of(seeds: list[Arrays]) -> Arrays:
    return {measure: np.mean([run[measure] for run in seeds], axis=0) for measure in seeds[0]}


def _baselines(names: Iterable[str] | str) -> list[str]:
    return [FLOOR, *(one_of(name, BASELINES, "baseline") for name in as_list(names))]


def _tracks(
    asked: list[Any], markets: int | None, episodes: int | None, forecast: MarketLike | None, past: History | None
) -> list[Track]:
    if markets is not None:
        whole(markets, "markets", 2)

    chosen: dict[str, Track] = {}
    for given in asked:
        name = plain_name(given) if isinstance(given, str) else ""
        if name in TRACKS or name in GROUPS:
            for each in GROUPS.get(name, [name]):
                chosen[each] = TRACKS[each].first(markets or TRACKS[each].markets)
            continue

        # A track of the caller's own never takes the name of a standard track, or of another of the caller's.
        track: Track
        if isinstance(given, History):
            blocks = int(given.blocks.max()) + 1
            orders = default_orders(given) if episodes is None else whole(episodes, "episodes")
            track = HistoryTrack(
                "history", min(markets or blocks, blocks), orders, audited_markets=0, own=(past, given)
            )
        else:
            count = whole(_OWN_EPISODES if episodes is None else episodes, "episodes")
            track = replace(_own_track(_family(given), markets, count), forecast=forecast)
        while track.name in TRACKS or track.name in chosen:
            track = replace(track, name=f"{track.name} (yours)")
        chosen[track.name] = track
    return list(chosen.values())


def _family(given: Any) -> Family:
    """A single market is its own test split."""
    if isinstance(given, str):
        is_known = given in FAMILIES or scenario(given) or is_callable_name(given) or os.path.isfile(given)
        if not is_known:
            raise InputError(f"unknown track {given!r}. {suggest(given, [*TRACKS, *GROUPS])}")

    family = load_family(given)
    if family.only and not family.size("test") and not isinstance(given, Family):
        return Family([family.only], [family.only], given if isinstance(given, str) else "market")
    return family


def _own_track(family: Family, markets: int | None, episodes: int) -> OwnTrack:
    """The family's first test markets. If it has just one, the track repeats it with other episodes."""
    available = family.size("test")
    count = markets or _OWN_MARKETS
    if available is not None and available > 1:
        count = min(markets or available, available)

    drawn = tuple(family.draw(seed, "test") for seed in range(count))
    types = max(family.largest[0], *(len(market.types) for market, _ in drawn))
    objects = max(family.largest[1], *(len(market.objects) for market, _ in drawn))
    return OwnTrack(
        family.name,
        count,
        episodes,
        audited_markets=_OWN_AUDITS,
        greedy=any(_greedy_policies_differ(market) for market, _ in drawn),
        has_stays=any(market.dynamics.has_stays for market, _ in drawn),
        drawn=drawn,
        practice=smallest_for_training(family),
        room=(types, objects),
    )


def _greedy_policies_differ(market: Market) -> bool:
    """They can't where everybody comes alone and has no ties."""
    has_ties = np.diff(market.graph.first_edge).max() > 1
    return bool(has_ties) or not market.has_lone_arrivals


def _warn_of_slow_baselines(tracks: list[Track]) -> None:
    for track in tracks:
        market, _ = track.instances()[0]
        if market.periods * len(market.graph.edge_type) > _SLOW_FOR_PLANNERS and "lookahead" in track.baselines:
            warnings.warn(
                f"the markets of {track.name} are large, so fluid-lp and the lookahead baselines may take hours. "
                "Choose others with baselines= (--baseline), such as message-passing and sem.",
                stacklevel=3,
            )


def _warn_of_doubtful_scores(standings: Benchmark) -> None:
    for name in standings.scored:
        repairs = []
        for track, results in standings.results.items():
            repairs.append(results[name]["repaired"].mean() / standings.track(track).episodes)
            if standings.passes_the_optimum(track, name):
                warn_of_passing_the_optimum(name, f"the track {track}")
        warn_of_repairs(name, float(np.mean(repairs)))
