"""Recomputes the benchmark's stored results, as is needed when a stored policy changes.

python benchmarks/store_results.py --policy generalist --jobs 2
"""

import argparse

import semgym
from semgym.suite.scoring import hindsight, score
from semgym.suite.tracks import BASELINES, HINDSIGHT, LEARNED, TRACKS


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--policy", action="append", help="just this policy; by default all")
    parser.add_argument("--track", action="append", choices=TRACKS)
    parser.add_argument("--freeze", action="store_true", help="for a new track: draw its markets and their ceilings")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    for track in map(TRACKS.get, args.track or TRACKS):
        names = args.policy or [*BASELINES, *LEARNED, track.ceiling]
        if args.freeze:
            track.freeze()
            track.store({HINDSIGHT: hindsight(track)})
        policies = {name: name for name in names if name != HINDSIGHT}
        track.store(score(policies, [track], semgym.Workers(args.jobs, progress=True)).results[track.name])
        print(track.name, flush=True)


if __name__ == "__main__":
    main()
