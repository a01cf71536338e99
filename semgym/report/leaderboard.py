"""The benchmark's tables."""

from collections import Counter
from functools import partial

import numpy as np

from semgym.evaluation.intervals import Interval
from semgym.policy.setting import settings_notes
from semgym.report.keys import policy_key
from semgym.report.table import Finding, Part, Table, duration, estimate, figure
from semgym.suite.boards import BASELINES, BOARDS, FLOOR, GREEDY, LEARNED, LEVEL, MOST_MEAN_ENVY, OPEN, OPTIMA
from semgym.suite.lying import LOW_THRESHOLD, THRESHOLD
from semgym.suite.published import CREDIT, PUBLISHED
from semgym.suite.standings import Benchmark
from semgym.suite.tracks import VERSION, HistoryTrack

BOARD_TITLES = {GREEDY: "Greedy board: greedy, envy-free policies", OPEN: "Open board: all other policies"}
_BESIDE_PUBLISHED = ("ranking", "sem", "generalist", "message-passing")
_VERDICT_DECIMALS = 5  # a track with an exact optimum can detect a gain of 0.0002
_PLURALS = {"win": "wins", "tie": "ties", "loss": "losses"}


def benchmark_parts(result: Benchmark) -> list[Part]:
    parts: list[Part] = [Finding(_headline(result))]
    if result.left_out:
        parts.append(
            f"Left out, because they need real data: {', '.join(result.left_out)}. "
            "Play them with --track real, which downloads their files."
        )

    tables = [*(_board_table(result, board) for board in BOARDS), _published_table(result)]
    parts += [table for table in tables if table.rows]
    parts += [_track_table(result, name) for name in result.results]
    parts += [_lying_table(result, name) for name in result.results if result.track(name).lying_markets]
    return [*parts, _key(result)]


def _contenders(result: Benchmark) -> list[str]:
    """The policies whose verdicts are shown: the user's, or else the generalists."""
    return [name for name in result.scored if name not in BASELINES] or list(LEARNED)


def _tracks_on_board(result: Benchmark, policy: str, board: str) -> list[str]:
    """The tracks on which a policy has a verdict on this board."""
    return [
        track
        for track, results in result.results.items()
        if policy in results and result.board(track, policy) == board and result.is_ranked(track, policy)
    ]


def _headline(result: Benchmark) -> str:
    clauses = []
    for policy in _contenders(result):
        for board in BOARDS:
            verdicts = [result.verdict(track, policy) for track in _tracks_on_board(result, policy, board)]
            outcomes = Counter(verdict.outcome for verdict in verdicts if verdict)
            counts = [f"{outcomes[one]} {one if outcomes[one] == 1 else many}" for one, many in _PLURALS.items()]
            if outcomes:
                clauses.append(f"{policy} has {counts[0]}, {counts[1]} and {counts[2]} on the {board} board")

    if clauses:
        return f"Against each track's best baseline, {'; '.join(clauses)}."
    if not set(result.scored) <= set(BASELINES):
        return "There is no verdict: on these tracks, all greedy policies play alike."
    return "There is no verdict, since only baselines are on these tracks."


def _board_table(result: Benchmark, board: str) -> Table:
    rows = []
    for policy in _contenders(result):
        for track in _tracks_on_board(result, policy, board):
            if verdict := result.verdict(track, policy):
                difference = estimate(verdict.difference, signed=True, decimals=_VERDICT_DECIMALS)
                detectable = figure(result.detectable(track, policy), decimals=_VERDICT_DECIMALS)
                rows.append([track, policy, verdict.outcome, verdict.against, difference, detectable])

    rivals = "the greedy, envy-free baselines" if board == GREEDY else "every baseline"
    note = (
        f"A policy is compared with {rivals}, "
        f"and wins if the {LEVEL:.1%} confidence interval of each difference is above 0. "
        '"Can detect" is the smallest true gain in reward that would win four times in five.'
    )
    if board == GREEDY and (alike := [name for name in result.results if not result.track(name).greedy]):
        note += f" All greedy policies play alike on {', '.join(alike)}, so this board leaves those tracks out."
    header = ["track", "policy", "verdict", "best baseline", "difference in reward", "can detect"]
    if len({policy for _, policy, *_ in rows}) != 1:
        return Table(BOARD_TITLES[board], header, rows, note, text_columns=4)

    # One policy's name needs no column, which leaves room for the rest in a narrow terminal.
    header, *without_name = ([cells[0], *cells[2:]] for cells in (header, *rows))
    return Table(f"The verdicts of {rows[0][1]} on the {board} board", header, without_name, note, text_columns=3)


def _published_table(result: Benchmark) -> Table:
    policies = list(dict.fromkeys([*_BESIDE_PUBLISHED, *result.scored]))

    def share(track: str, policy: str) -> str:
        is_played = policy in result.results[track]
        return estimate(result.interval(track, policy, "share_of_ceiling")) if is_played else "n/a"

    rows = [
        [track, f"{published.best:.3f}", f"{published.ranking:.3f}", *(share(track, each) for each in policies)]
        for track, published in PUBLISHED.items()
        if track in result.results
    ]
    note = (
        "Each figure is the mean matching over the mean hindsight optimum. Hindsight knows every arrival in advance, "
        f"so most of the gap to 1 is out of any policy's reach. {CREDIT}"
    )
    return Table(
        "The real graphs, beside published results",
        ["graph", "best published", "published Ranking", *policies],
        rows,
        note,
    )


def _percent(interval: Interval, digits: int = 1) -> str:
    if np.isnan(interval.mean):
        return "n/a"
    half = f" ±{100 * (interval.high - interval.mean):.{digits}f}" if interval.high > interval.mean else ""
    return f"{interval.mean + 0.0:.{digits}%}{half}"


def _track_table(result: Benchmark, name: str) -> Table:
    track = result.track(name)
    audits = ["greedy_violations", *(("mean_envy", "envy", "efficiency_gap") if track.audited_markets else ())]
    shows_hindsight = track.setting.forecast in ("none", "past")

    rows = []
    for policy in result.policies(name):
        measured = partial(result.interval, name, policy)
        rows.append(
            [
                policy + " *" * (policy in result.scored),
                result.board(name, policy),
                estimate(measured("gain"), signed=True),
                *([_percent(measured("share_of_optimum"), 2)] if track.exact_boards else []),
                *([_percent(measured("share_of_ceiling"))] if shows_hindsight else []),
                *(figure(measured(measure).mean) for measure in audits),
                duration(measured("seconds_per_decision").mean),
            ]
        )

    header = ["policy", "board", "gain over sd-rtb", *(["of the optimum"] if track.exact_boards else [])]
    header += ["of hindsight"] * shows_hindsight
    header += ["violations", "mean envy", "worst envy", "efficiency gap"][: len(audits)]
    if "efficiency gap" in header and all(row[-2] == "n/a" for row in rows):  # as with stays
        header.pop()
        rows = [[*row[:-2], row[-1]] for row in rows]
    return Table(name, [*header, "time"], rows, " ".join(_track_notes(result, name)), text_columns=2)


def _track_notes(result: Benchmark, name: str) -> list[str]:
    track = result.track(name)
    notes = [
        f"{track.markets} {track.unit} of {track.episodes} episodes.",
        f"The reward per arrival under {FLOOR} is {figure(result.interval(name, FLOOR, 'reward').mean)}.",
    ]
    if not result.scored and (track.setting.forecast != "true" or not track.is_stored):
        notes.append(f"The setting is {track.setting}.")
    for board in track.exact_boards:
        optimum = result.interval(name, OPTIMA[board], "reward").mean
        notes.append(f"The {board} board's exact optimum is {figure(optimum)}.")

    for policy in result.policies(name):
        if (played := result.markets_played(name, policy)) < track.markets:
            notes.append(f"{policy} is slow here, and played only the first {played} {track.unit}.")
    if missing := result.missing_baselines(name):
        notes.append(f"Baselines that weren't played here: {', '.join(missing)}.")

    for policy, seeds in result.seeds.get(name, {}).items():
        notes.append(f"The intervals of {policy} are also across its {len(seeds)} training seeds.")
    return notes + settings_notes({policy: result.setting(name, policy) for policy in result.scored})


def _lying_table(result: Benchmark, name: str) -> Table:
    results = result.results[name]
    searched = [policy for policy in result.policies(name) if np.isfinite(results[policy]["lying_gain"]).any()]

    def at_low_threshold(policy: str) -> str:
        shares = results[policy].get("lying_share_low")
        return "n/a" if shares is None else f"{np.nanmean(shares):.1%}"

    rows = [
        [
            policy,
            estimate(result.interval(name, policy, "lying_gain")),
            f"{result.interval(name, policy, 'lying_share').mean:.1%}",
            at_low_threshold(policy),
            figure(result.interval(name, policy, "equilibrium_reward").mean),
            estimate(result.interval(name, policy, "lying_change"), signed=True),
            f"{np.nansum(results[policy]['unsettled']):.0f}",
        ]
        for policy in searched
    ]

    thresholds = [f"who lie for {threshold}" for threshold in (THRESHOLD, LOW_THRESHOLD)]
    header = ["policy", "gain from lying", *thresholds, "reward at equilibrium", "change from the truth", "unsettled"]
    track = result.track(name)
    note = (
        f"The first {min(track.lying_markets, track.markets)} markets. The gain is the most expected reward that one "
        "lie adds while the others tell the truth. An agent lies only for a gain above the threshold, so 0% doesn't "
        f"mean that no lie pays. The last three columns are for the threshold of {THRESHOLD}, and unsettled counts the "
        "markets where no equilibrium was found."
    )
    for policy in result.scored:
        if np.nansum(results[policy]["only_own_types"]):
            note += f" {policy} takes no rankings but the market's own, so only those were tried as lies to it."
    return Table(f"{name}, when everybody may lie", header, rows, note)


def _key(result: Benchmark) -> Table:
    note = f"Benchmark version {VERSION}. Unless a table says otherwise, ± is a 95% interval across markets."
    if any(isinstance(result.track(name), HistoryTrack) for name in result.results):
        note += " On a history, the interval is across its weeks."
    if result.scored:
        note += " * marks the entries of this run."
    if result.scored and any(result.track(name).is_stored for name in result.results):
        note += " Stored times were taken on another machine."

    terms = [
        ("board", f"greedy means no greedy violation on the track, and a mean envy of at most {MOST_MEAN_ENVY}"),
        ("gain", "the reward per arrival minus SD-RTB's, on the same episodes"),
        ("of the optimum", "the expected reward divided by that of the exact best policy of the same board"),
        ("violations", "the share of arrivals who prefer an object that was still free when their period ended"),
        ("mean envy", "the most by which another agent's chances beat an arrival's own, averaged over the arrivals"),
        ("worst envy", "the envy of the most envious arrival in each episode"),
        ("efficiency gap", "how many ranks an average arrival could climb by trading, with nobody worse off"),
        ("time", "the time for one decision, which places one arrival or turns her away"),
    ]
    shown = {name for track in result.results for name in result.policies(track)}
    return Table("Key", [], [], note, key=terms + policy_key(sorted(shown)))
