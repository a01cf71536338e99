import numpy as np
import pytest

import semgym
from semgym.suite.scoring import score
from semgym.suite.standings import Benchmark
from semgym.suite.tracks import BASELINES, HINDSIGHT, LEARNED, TRACKS


@pytest.mark.parametrize("track", TRACKS.values(), ids=TRACKS)
def test_a_sample_of_the_stored_results_is_what_the_policies_do_now(track):
    stored, number = track.stored(), track.audited_markets + len(track.name)
    assert set(stored) == {*BASELINES, *LEARNED, HINDSIGHT, track.ceiling}
    policies = {name: name for name in stored if name != HINDSIGHT}
    for name, now in score(policies, [track], semgym.Workers(), numbers=[number]).results[track.name].items():
        # Another processor may round a near tie between prices the other way.
        tolerance = 0.03 if name in (*LEARNED, "fluid-lp") else 1e-9
        assert now["rewards"][0].sum() == pytest.approx(stored[name]["rewards"][number].sum(), rel=tolerance), name
        assert np.mean(np.isclose(now["rewards"][0], stored[name]["rewards"][number])) >= 0.5, name
        assert (stored[name]["rewards"] <= stored[HINDSIGHT]["rewards"] + 1e-9).all()


def standings(mine, violations=0, entries=1):
    """SEM gains 1 over SD-RTB on every market, fluid-lp 2 with violations, and the ceiling 4."""

    def result(gain, violations=0):
        rewards = 10 + np.broadcast_to(gain, 20)[:, None]
        return {"rewards": rewards, "arrivals": np.ones(20), "violations": np.full(20, violations)}

    results = {"sd-rtb": result(0), "sem": result(1), "fluid-lp": result(2, 1), HINDSIGHT: result(4)}
    names = ["mine", *map(str, range(entries - 1))]
    return Benchmark({"ranked": results | dict.fromkeys(names, result(mine, violations))}, tuple(names))


def test_verdicts_meet_the_right_baseline_and_allow_for_many_comparisons():
    noise = np.tile([-1.0, 1.0], 10)
    assert standings(1.6 + noise).interval("ranked", "mine", "gap_closed").mean == pytest.approx(0.4)
    assert standings(1.6 + noise).verdict("ranked", "mine")[:2] == ("win", "sem")
    assert standings(1.6 + noise, entries=10).verdict("ranked", "mine")[:2] == ("tie", "sem")
    assert standings(1.4 + noise, violations=1).verdict("ranked", "mine")[:2] == ("loss", "fluid-lp")


def first_allowed(observation):
    return observation["action_mask"].argmax()


def test_anybodys_policy_is_scored_and_cant_pose_as_a_baseline():
    result = semgym.benchmark({"sem": semgym.Model(first_allowed, env="Graph-v0")}, "small")
    assert result.verdict("small", "sem (yours)").outcome == "loss"
    assert result.to_dict()["tracks"]["small"]["policies"]["sem"]["stored"]


def test_the_command_writes_its_files(cli, folder):
    files = "--plot", "p.png", "--markdown", "b.md", "--csv", "b.csv", "--report", "b.html"
    assert "generalist" in cli("benchmark", "--track", "small", "--track", "geometric", *files)
    assert "![Leaderboard](p.png)" in (folder / "b.md").read_text(encoding="utf-8")
    assert "Did you mean 'small'" in cli("benchmark", "--track", "smal", status=2)
