"""The stored results, and the benchmark's command."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from marks import slow_except

import semgym
from semgym.evaluation import evaluate
from semgym.report.table import estimate
from semgym.suite.boards import FLOOR, GREEDY, HINDSIGHT, LEARNED, MOST_MEAN_ENVY, OPTIMA, STORED_BOARDS
from semgym.suite.published import PUBLISHED
from semgym.suite.scoring import score
from semgym.suite.tracks import GROUPS, TRACKS


@pytest.mark.parametrize("name", slow_except(GROUPS["invented"], "small", "erdos-renyi"))
def test_a_sample_of_the_stored_results_is_what_the_policies_do_now(name):
    track = replace(TRACKS[name], audited_markets=0, lying_markets=0)
    stored = track.stored()
    number = (TRACKS[name].audited_markets + len(name)) % track.markets
    optima = {OPTIMA[board] for board in track.exact_boards}
    assert set(stored) == {*track.baselines, *LEARNED, HINDSIGHT, *optima} - {"learned-prices"}
    assert track.has_stays == any(market.dynamics.has_stays for market, _ in track.instances())

    policies = {policy: policy for policy in stored if policy != HINDSIGHT}
    for policy, now in score(policies, [track], semgym.Workers(), numbers=[number]).results[name].items():
        # Another processor may round a near tie between prices the other way.
        tolerance = 0.03 if policy in (*LEARNED, "fluid-lp", "message-passing") else 1e-9
        rewards = stored[policy]["rewards"]
        assert now["rewards"][0].sum() == pytest.approx(rewards[number].sum(), rel=tolerance), policy
        assert np.mean(np.isclose(now["rewards"][0], rewards[number])) >= 0.5, policy


def test_the_resorts_stored_policies_keep_to_their_boards_and_to_hindsight():
    stored = TRACKS["resort"].stored()
    best = stored.pop(HINDSIGHT)
    assert set(stored) == {*TRACKS["resort"].baselines, "learned-prices"}

    for policy, results in stored.items():
        assert (results["rewards"].sum(0) < best["rewards"].sum(0)).all(), policy  # in one week a policy may earn more
        assert results["violations"].any() == (STORED_BOARDS[policy] != GREEDY), policy


@pytest.mark.parametrize("name", sorted(set(TRACKS) - {"resort"}))
def test_the_stored_policies_keep_to_their_boards_and_to_hindsight(name):
    stored = TRACKS[name].stored()
    best = stored.pop(HINDSIGHT)
    assert np.isfinite(best["checksum"]).all()
    if TRACKS[name].forecast == "none":
        assert set(stored) == {FLOOR, "ranking", "balance", "least-asked", "sem", "message-passing"}
    else:
        assert {FLOOR, "sem", "message-passing", "generalist"} <= set(stored)

    for policy, results in stored.items():
        assert np.isfinite(results["arrivals"]).all(), policy
        assert (results["rewards"] <= best["rewards"] + 1e-9).all(), policy
        if STORED_BOARDS[policy] == GREEDY and policy != OPTIMA[GREEDY]:
            assert not results["violations"].any(), policy
            assert np.nansum(results["mean_envy"]) <= MOST_MEAN_ENVY * TRACKS[name].audited_markets, policy


def test_greedy_policies_play_alike_on_just_the_tracks_that_their_board_leaves_out():
    for track in TRACKS.values():
        stored = track.stored()
        assert np.array_equal(stored["sem"]["rewards"], stored[FLOOR]["rewards"]) == (GREEDY not in track.boards)


def test_our_ranking_agrees_with_the_published_one_and_the_results_page_with_what_is_stored():
    result = semgym.benchmark(tracks="graphs")
    page = (Path(__file__).parents[2] / "docs" / "results.md").read_text(encoding="utf-8")
    for name, published in PUBLISHED.items():
        shares = [
            result.interval(name, each, "share_of_ceiling")
            for each in ("ranking", "sem", "generalist", "message-passing")
        ]
        mean, _, high = shares[0]
        assert mean == pytest.approx(published.ranking, abs=0.0005 + 1.5 * (high - mean))  # three standard errors
        assert shares[-1].low > published.best
        assert " | ".join([f"{published.best:.3f}", f"{published.ranking:.3f}", *map(estimate, shares)]) in page


def test_the_share_of_an_exact_optimum_cant_pass_it_by_luck():
    result = semgym.benchmark(tracks="small")
    exact = np.mean([semgym.optimal_value(market) for market, _ in TRACKS["small"].instances()])
    assert result.interval("small", "optimal", "reward").mean == pytest.approx(exact, abs=1e-12)

    # The generalist's sampled reward passes the optimum's on some markets, and with the luck taken out on none.
    learned, best = (result.results["small"][each] for each in ("generalist", "optimal"))
    lead = learned["rewards"].sum(1) - best["rewards"].sum(1)
    assert lead.max() > 0.5
    assert (lead - learned["luck_greedy"] + best["luck_greedy"]).max() < 1e-9
    assert result.interval("small", "generalist", "share_of_optimum").mean == pytest.approx(0.9998, abs=1e-4)
    assert all(result.interval("small", each, "share_of_optimum").mean < 1 for each in result.policies("small"))


def test_other_episodes_than_the_stored_ones_are_refused(monkeypatch):
    seeds = evaluate.episode_seeds
    monkeypatch.setattr(evaluate, "episode_seeds", lambda seed, count: seeds(seed, count)[::-1].copy())
    with pytest.raises(semgym.InputError, match=r"market 0 of the track hosting .* can't be paired"):
        semgym.benchmark(["balance"], "hosting")


def first_allowed(observation):
    return observation["action_mask"].argmax()


def test_anybodys_policy_is_scored_and_cant_pose_as_a_baseline():
    result = semgym.benchmark({"sem": semgym.Model(first_allowed, env="Graph-v0")}, "small", markets=40)
    assert result.verdict("small", "sem (yours)").outcome == "loss"
    assert result.to_dict()["tracks"]["small"]["policies"]["sem"]["stored"]


@pytest.mark.slow
def test_a_default_run_needs_no_data_and_says_what_it_left_out(cli):
    arguments = "benchmark", "--policy", "balance", "--markets", 2, "--no-incentives"
    document = cli(*arguments, "--json")
    assert (list(document["tracks"]), document["left_out"]) == (GROUPS["invented"], GROUPS["real"])
    assert re.search("Left out, because they need real data: hi-tech, .*gmission", cli(*arguments))
    assert list(semgym.benchmark().results) == list(TRACKS)


def test_the_command_writes_its_files(cli, folder):
    files = "--plot", "p.png", "--markdown", "b.md", "--csv", "b.csv", "--report", "b.html"
    printed = cli("benchmark", "--track", "small", "--track", "geometric", "--track", "ce-gn", *files)
    assert re.match(r"Against each track's best baseline, generalist has \d+ wins?, ", printed)
    assert "![Leaderboard](p.png)" in (folder / "b.md").read_text(encoding="utf-8")
    assert "Did you mean 'small'" in cli("benchmark", "--track", "smal", status=2)

    with open(folder / "b.csv", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if (row["track"], row["policy"]) == ("small", "generalist")]
    assert list(rows[0])[:8] == "track policy market arrivals reward greedy_violations envy efficiency_gap".split()  # noqa: SIM905
    result = semgym.benchmark(tracks="small")
    assert [float(rows[0][key]) for key in ("score", "score_low", "score_high")] == list(
        result.interval("small", "generalist", "reward")
    )
    assert (len(rows), rows[0]["verdict"]) == (100, result.verdict("small", "generalist").outcome)
