"""What a paper's author needs: a track of her own, several training seeds, and tables to take away."""

import numpy as np
import pytest

import semgym
from semgym._internal.seeds import episode_seeds


def graphs(rng):
    return semgym.Market.from_ranks(np.where(rng.random((8, 6)) < 0.4, 0, -1), periods=8)


def preferring(direction):
    def act(observation, action_masks):
        return np.where(action_masks, direction * np.arange(action_masks.shape[1]), -np.inf).argmax(1)

    return semgym.Model(act, env="Graph-v0", batched=True)


@pytest.fixture(scope="module")
def own():
    entries = {"ours_1 & 2": [preferring(1), preferring(-1)], "last": preferring(1), "first": preferring(-1)}
    return semgym.benchmark(entries, semgym.Family(graphs), markets=25, episodes=8, baselines=["message-passing"])


def test_the_baselines_are_played_on_the_familys_test_markets(own):
    assert set(own.results["graphs"]) == {"ours_1 & 2", "last", "first", "sd-rtb", "message-passing", "hindsight"}
    for number in (0, 24):
        direct = semgym.evaluate("message-passing", semgym.Family(graphs).draw(number, "test").market, 8, number)
        np.testing.assert_equal(direct.seeds, episode_seeds(number, 8))
        np.testing.assert_equal(own.results["graphs"]["message-passing"]["rewards"][number], direct.totals("reward"))
    assert own.verdict("graphs", "last")[:2] == ("loss", "message-passing")
    assert not own.to_dict()["tracks"]["graphs"]["policies"]["sd-rtb"]["stored"]


def test_by_default_every_baseline_is_played_and_no_standard_track_is_replaced():
    result = semgym.benchmark((), [semgym.Family("small"), "small"], markets=2, episodes=2)
    assert list(result.results) == ["small (yours)", "small"]
    assert len(result.policies("small (yours)")) == 11
    assert "2 markets of 2 episodes" in repr(result)


def test_one_market_is_a_track_of_blocks_and_a_strict_one_is_on_the_open_board_only(cli, folder):
    semgym.save_market(semgym.Market.from_ranks([[0, 1], [0, -1]], periods=2), "strict.toml")
    options = "--baseline", "sem", "--markets", 3, "--policy", "generalist", "--policy", "random", "--entry", "both"
    printed = cli("benchmark", "--track", "strict.toml", *options)
    assert "3 blocks of 5 episodes" in printed
    assert "across its 2 training seeds" in printed
    assert "greedy board" not in printed.lower()
    assert "tracks of your own" in cli("benchmark", "--track", "small", "--episodes", 3, status=2)


def test_a_market_with_its_reward_is_one_track_and_a_misspelt_name_gets_a_suggestion():
    pair = semgym.Market.from_ranks([[0, 1]], periods=2), [[5, 3]]
    result = semgym.benchmark((), pair, markets=2, baselines=())
    assert result.interval("market", "sd-rtb", "reward").mean == 5
    with pytest.raises(semgym.InputError, match="Did you mean 'market'"):
        result.verdict("markets", "generalist")


def test_seeds_are_one_entry_whose_mean_is_theirs(own):
    apart = [own.interval("graphs", name, "reward").mean for name in ("first", "last")]
    assert apart[0] != apart[1]
    assert own.interval("graphs", "ours_1 & 2", "reward").mean == pytest.approx(np.mean(apart))
    assert own.to_dict()["tracks"]["graphs"]["policies"]["ours_1 & 2"]["training_seeds"] == 2


def test_frames_hold_the_scores_and_their_intervals(own):
    pytest.importorskip("pandas")
    row = own.to_frame().set_index("policy").loc["last"]
    assert tuple(row[["gain", "gain_low", "gain_high"]]) == own.interval("graphs", "last", "gain")
    assert tuple(row[["track", "board", "verdict"]]) == ("graphs", "greedy", "loss")

    comparison = semgym.compare("two-homes", episodes=20, ceilings=False)
    row = comparison.to_frame().set_index("policy").loc["sd-rtb"]
    assert tuple(row.filter(like="reward_less_sem")) == comparison.difference("sd-rtb", "reward")


def test_latex_keeps_names_as_text_and_has_a_cell_for_each_column(own):
    name = r"[50%] \input{x}"
    comparison = semgym.compare("two-homes", {name: "sem"}, episodes=20, ceilings=False)
    assert r"{[}50\%] \textbackslash{}input\{x\} & " in comparison.to_latex()
    assert f"{comparison.interval(name, 'reward').mean:.4f} $\\pm$ " in comparison.to_latex()

    rows = [line for line in own.to_latex(["ours_1 & 2", "sd-rtb"]).splitlines() if line.endswith("\\\\")]
    assert [row.count(" & ") for row in rows] == [5, 0, 5, 5]
    assert rows[1] == r"\multicolumn{6}{l}{\emph{graphs: 25 markets of 8 episodes}} \\"
    assert any(row.startswith(r"ours\_1 \& 2 (2 seeds) & greedy & ") for row in rows)
    assert own.to_latex().isascii()
