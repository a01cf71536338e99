"""Recomputes the benchmark's stored results, as is needed when a stored policy changes.

    python benchmarks/store_results.py --policy generalist --jobs 2

By default each policy plays again just the tracks and markets that it is stored on. To add a policy to a track, name
both. The tracks of real data need their files.
"""

import argparse
from dataclasses import replace

import numpy as np

import semgym
from semgym.policy.spec import adapt
from semgym.suite.boards import HINDSIGHT
from semgym.suite.lying import LOW_THRESHOLD, lying_scores
from semgym.suite.scoring import hindsight, score
from semgym.suite.tracks import TRACKS


def played_again(track, name, markets, workers):
    """A policy's results. It is searched for lies, at each threshold, only if it was before or if it is new."""
    before = track.stored().get(name)
    if before is not None:
        markets = markets or int(np.isfinite(before["arrivals"]).sum())
        if not np.isfinite(before["lying_gain"]).any():
            track = replace(track, lying_markets=0)
    results = score({name: name}, [track.first(markets or track.markets)], workers).results[track.name][name]

    if before is not None and "lying_share_low" in before:
        searches = [
            lying_scores(adapt(name, market, None, reward), market, number, LOW_THRESHOLD)
            for number, (market, reward) in enumerate(track.instances()[: track.lying_markets])
        ]
        results["lying_share_low"] = np.array([search["lying_share"] for search in searches])
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--policy", action="append", help="just this policy; by default all that are stored")
    parser.add_argument("--track", action="append", choices=TRACKS)
    parser.add_argument("--markets", type=int, help="play only so many first markets, for a slow policy")
    parser.add_argument("--baselines", action="store_true", help="for a new track: play all its baselines")
    parser.add_argument("--freeze", action="store_true", help="for a new track of a family: draw and store its markets")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    workers = semgym.Workers(args.jobs, progress=True)

    for track in map(TRACKS.get, args.track or TRACKS):
        if args.freeze:
            track.freeze()
        if HINDSIGHT not in track.stored():
            track.store({HINDSIGHT: hindsight(track)})

        stored = [name for name in track.stored() if name != HINDSIGHT]
        for name in track.baselines if args.baselines else args.policy or stored:
            if args.track or name in stored:
                track.store({name: played_again(track, name, args.markets, workers)})
        print(track.name, flush=True)


if __name__ == "__main__":
    main()
