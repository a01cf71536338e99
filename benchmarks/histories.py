"""Scores and times on histories.

python benchmarks/histories.py resort      # trains on the first year, and scores on the second
python benchmarks/histories.py invented    # the same on invented histories that nothing was tuned on
python benchmarks/histories.py graphs      # the stored results on the ten graphs with no forecast
python benchmarks/histories.py steps       # Stream-v0 beside CartPole
python benchmarks/histories.py long 70000  # reads and replays three years by the hour
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
from learned_prices import invented_history

import semgym
from semgym.suite.tracks import GROUPS


def learn_and_score(past, future, greedy_too=False):
    began = time.perf_counter()
    trained = {"trained": semgym.train(past)}
    print(f"Training took {time.perf_counter() - began:.0f} s.")
    if greedy_too:
        trained["trained, greedy"] = semgym.train(past, greedy=True)

    built_in = {name: name for name in ("learned-prices", "bid-price", "threshold", "least-asked")}
    result = semgym.compare(future, trained | built_in, 4, past=past, workers=semgym.Workers(2))
    for name in result.runs:
        share, lead = result.share_of_hindsight(name), result.difference("trained", "reward", name)
        print(f"{name}: {share} of hindsight; trained leads by {lead}", flush=True)
    return trained


def resort():
    trained = learn_and_score(*semgym.load_dataset("resort").split("2016-09-01"), greedy_too=True)
    print(semgym.benchmark(trained, "resort"))


def invented(*seeds):
    for seed in seeds or (1001, 1002):
        history = invented_history(np.random.default_rng(seed), 20_000)
        print(history)
        learn_and_score(*history.split(0.5))


def graphs():
    result = semgym.benchmark((), "no-forecast")
    for track in GROUPS["no-forecast"]:
        shares = [
            result.interval(track, name, "share_of_ceiling") for name in ("least-asked", "sem", "message-passing")
        ]
        sem, passing = (
            result.interval(track, name, "seconds_per_decision").mean for name in ("sem", "message-passing")
        )
        cells = " | ".join(f"{share.mean:.4f} ±{share.high - share.mean:.4f}" for share in shares)
        print(f"| {track.removesuffix('-no-forecast')} | {cells} | {sem / passing:.1f}× |")


def steps():
    def seconds_a_step(env, copies):
        env.reset(seed=0)
        space = env.single_action_space if copies else env.action_space
        actions = np.random.default_rng(0).integers(space.n, size=(1000, copies) if copies else 20_000)
        began = time.perf_counter()
        for action in actions if copies else actions.tolist():
            if env.step(action)[2] is True:
                env.reset()
        return (time.perf_counter() - began) / actions.size

    for copies in (0, 64, 256, 1024):
        envs = [
            gym.make_vec(name, copies) if copies else gym.make(name) for name in ("SemGym/Stream-v0", "CartPole-v1")
        ]
        ours, peer = np.median([[seconds_a_step(env, copies) for env in envs] for _ in range(5)], axis=0)
        print(f"| {copies or 'One env'} | {ours * 1e9:,.0f} ns | {peer * 1e9:,.0f} ns | {peer / ours:.2f}× |")


def long(arrivals=70_000):
    """Invented charging sessions at eight sites, whose units grow with the arrivals."""
    rng = np.random.default_rng(0)
    times = np.datetime64("2022-01-01T00:00") + np.sort(rng.integers(3 * 365 * 1440, size=arrivals)).astype("m8[m]")
    minutes = rng.lognormal(5, 0.8, arrivals).astype(int) + 5
    sites = [" = ".join(f"site {x}" for x in set(row)) for row in rng.integers(8, size=(arrivals, 2)).tolist()]
    rows = zip(
        range(arrivals), times.astype(str), minutes, (minutes * rng.lognormal(-2, 0.5, arrivals)).round(2), sites
    )

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sessions.csv")
        path.write_text(
            "id,arrival,minutes,paid,preferences\n" + "".join("s{},{},{},{},{}\n".format(*row) for row in rows)
        )
        began = time.perf_counter()
        history = semgym.read_history(
            path, arrivals // 70_000 or 1, by="hour", stay_column="minutes", value_column="paid"
        )

    read = time.perf_counter()
    placed = semgym.evaluate("threshold", history).interval("placement_rate").mean
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{history}: read in {read - began:.1f} s, replayed in {time.perf_counter() - read:.1f} s, {peak:.0f} MB")
    print(f"{placed:.0%} were placed.")


if __name__ == "__main__":
    work = {each.__name__: each for each in (resort, invented, graphs, steps, long)}
    if sys.argv[1:2] and sys.argv[1] in work:
        work[sys.argv[1]](*map(int, sys.argv[2:]))
    else:
        sys.exit(__doc__)
