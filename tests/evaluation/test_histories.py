"""Histories, their scores and their learner."""

import pickle
import subprocess
import sys
from dataclasses import replace
from datetime import date
from itertools import product

import numpy as np
import pytest
from histories import invented

import semgym
from semgym.envs.stream_features import unpack
from semgym.evaluation.intervals import mean_interval


def first_free(observation, action_masks):
    return action_masks.argmax()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stays": [1, 0, 2]}, "row 1 has the stay 0"),
        ({"stays": [1, 1, 2.5]}, "row 2 has the stay 2.5"),
        ({"periods": [0, -1, 2]}, "row 1 has the period -1"),
        ({"values": [1, 2, np.nan]}, "row 2 has the value nan"),
        ({"values": [1, 2]}, "shape"),
    ],
)
def test_a_bad_row_is_named(options, words):
    with pytest.raises(semgym.InputError, match=words):
        semgym.History.from_arrays(np.zeros((3, 2)), **options)


def test_the_resort_splits_into_its_two_years():
    history = semgym.load_dataset("resort")
    past, future = history.split("2016-09-01")
    assert (len(past), len(future), past.span, future.span) == (12_761, 13_445, 366, 365)
    assert (future.calendar.start, future.periods[0], future.blocks.max()) == (date(2016, 9, 1), 0, 51)
    assert pickle.loads(pickle.dumps(future)) == future != past

    with pytest.raises(semgym.InputError, match="one part empty"):
        history.split("2030-01-01")
    with pytest.raises(semgym.InputError, match="what they are scored on"):
        semgym.evaluate("threshold", future, past=history)
    with pytest.raises(semgym.InputError, match="is a history"):
        semgym.audit("dataset:resort")


def test_the_past_doesnt_know_how_its_last_stays_end():
    history = semgym.History.from_arrays(np.zeros((4, 1)), stays=[2, 2, 1, 1], stays_known=False)
    assert history.split(0.5)[0].stays == (2, None)
    assert replace(history, stays_known=True).split(0.5)[0].stays == (2, 2)


@pytest.mark.parametrize("seed", range(4))
def test_hindsight_bounds_the_best_of_all_placements_and_equals_it_for_one_object(seed):
    for objects in (1, 2):
        history = invented(8, seed, objects, units=1)
        accepts = [{x for tied in ranking for x in tied} for ranking in history.rankings]
        until = np.add(history.periods, [stay or 99 for stay in history.stays])

        def reward(given, history=history, accepts=accepts, until=until):
            placed = [(row, x) for row, x in enumerate(given) if x is not None]
            clashes = any(x == y and i < j and history.periods[j] < until[i] for i, x in placed for j, y in placed)
            return 0 if clashes else sum(history.values[row, 0] for row, _ in placed)

        best = max(map(reward, product(*[[None, *each] for each in accepts])))
        bound = semgym.evaluate(first_free, history, 1, reward="placement").totals("hindsight")[0]
        assert bound == pytest.approx(best) if objects == 1 else best - 1e-6 <= bound < 1.1 * best


def test_each_metric_by_hand():
    history = semgym.History.from_arrays([[0, 1], [0, -1], [0, 0], [0, 1]], stays=[3, 1, 1, 1], values=[10, 20, 30, 40])
    actions = iter([0, 2, 2, 1])
    result = semgym.evaluate(lambda _: next(actions), history, 1, greedy=False)
    totals = {name: result.totals(name)[0] for name in result}
    assert totals == {"placement_rate": 2, "first_choice_rate": 1, "reward": 30, "greedy_violations": 2, "regret": 65}
    assert (result.interval("reward").mean, result.share_of_hindsight().mean) == (7.5, pytest.approx(30 / 95))
    assert result.interval("greedy_violations").mean == pytest.approx(2)
    with pytest.raises(semgym.InputError, match="a history has no envy"):
        result["envy"]


def test_the_interval_covers_other_futures_and_not_only_other_orders():
    def compared(seed, episodes=2):
        history = replace(invented(1200, seed), stays=None)
        history = replace(history, stays=tuple(np.random.default_rng(seed).integers(1, 6, 1200).tolist()))
        policies = {"first": semgym.Model(lambda _, action_masks: action_masks.argmax(1), batched=True)}
        return semgym.compare(history, policies, episodes, ceilings=False)

    leads = np.array([compared(seed).difference("first", "reward") for seed in range(30)])
    truth = leads[:, 0].mean()
    assert np.mean((leads[:, 1] < truth) & (truth < leads[:, 2])) >= 0.85

    many = compared(0, 100)
    across_orders = mean_interval(many.values("first", "reward") - many.reference["reward"])
    assert np.ptp(many.difference("first", "reward")[1:]) > 5 * np.ptp(across_orders[1:])


def test_the_past_starts_the_summaries_and_tunes_the_threshold():
    rates = []

    def watch(observation, action_masks):
        rates.append(10 ** unpack(observation)["log_mean_rate"])
        return action_masks.argmax()

    past = semgym.History.from_arrays(np.zeros((300, 1)), stays=1, values=100)
    semgym.evaluate(watch, semgym.History.from_arrays([[0]], stays=1, values=1), 1, past=past)
    assert rates[0] == pytest.approx(99, abs=0.5)

    # One unit in three is needed for those who pay more, so a high floor pays.
    values = np.tile([1, 1, 5], 200)
    past, future = semgym.History.from_arrays(np.zeros((600, 1)), 6, stays=18, values=values).split(0.5)
    tuned, untuned = (semgym.evaluate("threshold", future, 1, past=each).totals("reward") for each in (past, None))
    assert untuned < 0.97 * 500 < tuned  # the hundred who pay 5 are the most that fit


@pytest.mark.parametrize("stays", [8, None])
@pytest.mark.parametrize("name", ["bid-price", "learned-prices"])
def test_a_price_keeps_the_units_for_those_who_pay_more(name, stays):
    values = np.random.default_rng(0).choice([1, 1, 1, 10], 800)
    history = semgym.History.from_arrays(
        np.zeros((800, 1)), 8 if stays else 100, periods=np.arange(800) // 4, stays=stays, values=values
    )
    past, future = history.split(0.5)
    result = semgym.compare(future, {"it": name, "first": first_free}, 1, past=past)
    assert result.total_reward("it") > 1.5 * result.total_reward("first")


def test_training_improves_repeats_and_saves(tmp_path):
    past, future = invented(400).split(0.5)
    agent = semgym.train(past, steps=500_000, path=tmp_path / "a.npz")
    assert agent.curve[:, 1].max() > agent.curve[0, 1]
    assert not agent.greedy
    assert np.array_equal(
        semgym.train(past, steps=500_000).network.weights, semgym.load_agent(tmp_path / "a.npz").network.weights
    )
    assert not semgym.evaluate(semgym.train(past, steps=1, greedy=True), future, 2)["greedy_violations"].any()


def test_scoring_on_what_was_trained_on_warns():
    history = semgym.load_dataset("resort").split("2015-10-01")[0]
    past, future = history.split("2015-09-20")
    semgym.evaluate(semgym.train(past, steps=1), future, 1)
    with pytest.warns(semgym.ResultWarning, match="may flatter"):
        semgym.evaluate(semgym.train(history, steps=1), future, 1)


def test_rows_that_were_seen_are_noticed_without_dates_too():
    history = invented()
    past, future = history.split(0.5)
    semgym.evaluate(semgym.train(past, steps=1), future, 1, past=past)
    with pytest.warns(semgym.ResultWarning, match="was trained on"):
        semgym.evaluate(semgym.train(history.split(0.7)[0], steps=1), future, 1)
    with pytest.warns(semgym.ResultWarning, match="the past's last rows"):
        semgym.evaluate("threshold", future, 1, past=history)


def test_there_is_no_interval_or_verdict_if_nobody_leaves():
    history = semgym.History.from_arrays(np.zeros((300, 1)), 30, values=np.random.default_rng(0).uniform(0, 100, 300))
    result = semgym.compare(history, ["threshold", "least-asked"], 2)
    assert result.blocks == 1 and not result.difference("threshold", "reward", "least-asked").low > 0
    assert "no intervals, and no verdict" in " ".join(str(result).split())


def test_hindsight_bounds_a_policy_that_refuses_the_warm_up():
    history = semgym.History.from_arrays(np.zeros((4, 1)), 1, stays=[3, 1, 1, 1], values=[100, 10, 10, 10])
    short_stays_only = semgym.Model(lambda observation: int(unpack(observation)["log_stay"] > 0), greedy=False)
    result = semgym.evaluate(short_stays_only, history, 1, warm_up=1)
    assert (result.totals("reward"), result.totals("regret")) == pytest.approx((30, 0), abs=1e-6)


@pytest.mark.parametrize("name", ["threshold", "bid-price", "learned-prices"])
def test_an_arrival_of_huge_value_gets_her_better_object(name):
    values = np.vstack([np.ones((200, 2)), [500, 1000]])
    history = semgym.History.from_arrays(np.zeros((201, 2)), 1, stays=1, values=values)
    assert semgym.evaluate(name, history, 1).given[0, -1] == 1


def test_a_blank_stay_warns_unless_she_may_still_be_there(tmp_path):
    def read(first, last):
        (tmp_path / "t.csv").write_text(f"guest,day,nights,room\na,2025-01-01,{first},East\nb,2025-01-09,{last},East\n")
        return semgym.read_history(tmp_path / "t.csv", 1, date_column="day", stay_column="nights", choice_column="room")

    assert read(2, "").stays == (2, None)
    with pytest.warns(semgym.ResultWarning, match="line 2: has no stay"):
        read("", 2)


def test_stays_without_dates_warn(tmp_path):
    (tmp_path / "t.csv").write_text("guest,nights,room\na,2,East\nb,3,East\n")
    options = {"stay_column": "nights", "choice_column": "room"}
    assert semgym.read_history(tmp_path / "t.csv", 1, periods=1, **options).span == 1
    with pytest.warns(semgym.ResultWarning, match="just 3 rows"):
        semgym.read_history(tmp_path / "t.csv", 1, **options)


@pytest.mark.slow
def test_learned_prices_run_without_torch_and_beat_the_threshold_on_the_resort():
    code = """
import sys, semgym
past, future = semgym.load_dataset("resort").split("2016-09-01")
result = semgym.compare(future, ["learned-prices"], past=past, ceilings=False)
print(result.difference("learned-prices", "reward").mean > 0, "torch" in sys.modules)"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["True", "False"]


def test_a_history_is_a_track_and_goes_into_a_paper():
    past, future = invented(800).split(0.5)
    result = semgym.benchmark({"mine": first_free}, future, past=past, episodes=2, baselines=["threshold"])
    alone = semgym.compare(future, {"mine": first_free}, 2, past=past)
    assert result.interval("history", "mine", "reward").mean == pytest.approx(alone.interval("mine", "reward").mean)
    assert result.interval("history", "mine", "share_of_hindsight").mean == pytest.approx(
        alone.share_of_hindsight("mine").mean
    )
    assert result.board("history", "mine") == "greedy"
    assert "of hindsight" in str(result)
    assert "mine" in alone.to_latex()
    assert alone.plot().axes[0].has_data()
