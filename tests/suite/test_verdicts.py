"""Boards and verdicts, on invented results."""

import re

import numpy as np
import pytest
from scipy import stats

import semgym
from semgym.suite.boards import HINDSIGHT
from semgym.suite.standings import Benchmark

NOISE = np.tile([-1.0, 1.0], 10)


def result(gain, violations=0, mean_envy=0.0):
    rewards = 10 + np.broadcast_to(gain, 20)[:, None]
    others = {"arrivals": 1.0, "violations": violations, "mean_envy": mean_envy}
    return {"rewards": rewards} | {name: np.full(20, value, float) for name, value in others.items()}


def standings(mine, entries=1, seeds=()):
    """SEM gains 1 over SD-RTB on every market, fluid-lp 2 with violations, and the ceiling 4."""
    results = {"sd-rtb": result(0), "sem": result(1), "fluid-lp": result(2, 1), HINDSIGHT: result(4)}
    names = ["mine", *map(str, range(entries - 1))]
    by_seed = {"ranked": {"mine": list(seeds)}} if seeds else {}
    return Benchmark({"ranked": results | dict.fromkeys(names, mine)}, tuple(names), seeds=by_seed)


def verdict(*arguments, **options):
    return standings(*arguments, **options).verdict("ranked", "mine")


def test_a_policy_meets_the_baselines_of_its_own_board():
    assert standings(result(1.6 + NOISE)).interval("ranked", "mine", "gap_closed").mean == pytest.approx(0.4)
    assert verdict(result(1.9 + NOISE))[:2] == ("win", "sem")
    assert verdict(result(1.9 + NOISE, mean_envy=0.001))[:2] == ("win", "sem")
    assert verdict(result(1.9 + NOISE, mean_envy=0.01))[:2] == ("tie", "fluid-lp")
    assert verdict(result(1.1 + NOISE, violations=1))[:2] == ("loss", "fluid-lp")


def test_a_verdict_allows_for_all_the_tracks_whatever_else_was_run():
    alone = verdict(result(1.6 + NOISE))
    assert alone.outcome == "tie"  # a 95% interval would be above 0
    assert alone.difference[1:] == pytest.approx(stats.t.interval(0.998, 19, 0.6, stats.sem(NOISE)))
    assert verdict(result(1.6 + NOISE), entries=10) == alone

    everything = semgym.benchmark()
    for track in ("small", "one-bed", "geometric", "caltech36"):
        assert semgym.benchmark(tracks=track).verdict(track, "generalist") == everything.verdict(track, "generalist")


def test_a_gain_of_the_detectable_size_wins_four_times_in_five():
    detectable = standings(result(1 + NOISE)).detectable("ranked", "mine")
    noises = np.random.default_rng(0).normal(0, NOISE.std(ddof=1), (500, 20))
    wins = [verdict(result(1 + detectable + noise)).outcome == "win" for noise in noises]
    assert np.mean(wins) == pytest.approx(0.8, abs=0.06)


def test_training_seeds_that_disagree_widen_the_interval():
    mean = result(1.9 + NOISE)
    assert verdict(mean, seeds=[mean] * 3).difference == pytest.approx(verdict(mean).difference)
    spread = verdict(mean, seeds=[result(1.9 + offset + NOISE) for offset in (-0.5, 0, 0.5)])
    assert (spread.outcome, spread.difference.mean) == ("tie", pytest.approx(0.9))


def test_a_policy_that_played_fewer_markets_is_paired_on_those():
    partial = result(1 + np.arange(20.0))
    for values in partial.values():
        values[5:] = np.nan
    benchmark = standings(partial)
    assert benchmark.markets_played("ranked", "mine") == 5
    assert (benchmark.board("ranked", "mine"), benchmark.verdict("ranked", "mine").difference.mean) == ("greedy", 2)


def test_the_greedy_board_leaves_out_a_track_where_greedy_policies_cant_differ():
    text = " ".join(repr(semgym.benchmark(tracks=["one-bed", "geometric"])).split())
    greedy_board, open_board = text.split("The verdicts of ")[1:]
    assert greedy_board.startswith("generalist on the greedy board")
    assert open_board.startswith("generalist-unconstrained on the open board")
    assert "one-bed tie " in greedy_board
    assert not re.search("geometric (win|tie|loss)", greedy_board)
    assert re.search("geometric (win|tie|loss)", open_board)
