import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import awkward_market

import semgym
from semgym import InputError, Market, TooLargeError
from semgym.market.forecast import training_market, with_forecast
from semgym.market.rewards import edge_utility
from semgym.market.scenarios import SCENARIOS

BASE = {"periods": 2, "objects": {"a": 1, "b": 2}, "types": {"s": "a", "f": "a = b"}}
TOML = 'periods = 2\n\n[objects]\na = 1\nb = 2\n\n[types]\ns = "a"\nf = "a = b"\n'


@pytest.mark.parametrize(
    ("written", "ranks"),
    [
        ("b > a", [1, 0, 2]),
        ([["a", "b"]], [0, 0, 1]),
        ("a > none > b", [0, 3, 1]),
        ("a > b = none", [0, 1, 1]),
        ("none", [3, 3, 0]),
        (" A=B ", [0, 0, 1]),
    ],
)
def test_rankings(written, ranks):
    assert Market.from_dict({**BASE, "types": {"t": written}}).ranks[0].tolist() == ranks


def test_mixes_counts_and_replicas():
    mapping = {"arrivals_per_period": [4, 2], "arrivals": {"s": [1, 0], "f": 3}, "inflow": {"b": 0.5}}
    market = Market.from_dict(BASE | mapping).replica(10)
    assert market.mass.tolist() == [[10, 30], [0, 20]]
    assert market.supply.tolist() == [10, 20]
    assert market.inflow.tolist() == [[0, 5], [0, 5]]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"peroids": 2}, "Did you mean 'periods'"),
        ({"periods": 0}, "periods must be"),
        ({"periods": True}, "periods: expected a number"),
        ({"format": 99}, "Upgrade"),
        ({"process": "poison"}, "Did you mean 'poisson'"),
        ({"arrivals_per_period": 1.5}, "whole number"),
        ({"arrivals_per_period": [1]}, "1 numbers for 2 periods"),
        ({"objects": {"a": -1, "b": 1}}, "0 or more"),
        ({"objects": {"a": float("nan"), "b": 1}}, "finite"),
        ({"types": {"t": "a > a"}}, "twice"),
        ({"types": {"t": "a >"}}, "no name"),
        ({"types": {"t": "a > c"}}, "unknown object 'c'"),
        ({"arrivals": {"s": 1}}, "'f' has no weight"),
        ({"arrivals": {"s": [0, 1], "f": 0}}, "period 0"),
        ({"inflow": {"aa": 1}}, "Did you mean 'a'"),
    ],
)
def test_bad_markets_name_the_cause(change, words):
    with pytest.raises(InputError, match=words):
        Market.from_dict(BASE | change)


@pytest.mark.parametrize(
    "build",
    [
        lambda: Market.from_dict(BASE | {"periods": 10**12}),
        lambda: Market.from_dict(BASE | {"arrivals_per_period": 10**10}),
        lambda: Market.from_dict(BASE | {"objects": {"a": 10**30, "b": 1}}),
        lambda: Market.from_dict(BASE).replica(10**400),
        lambda: semgym.random_market(types=10**9),
        lambda: semgym.evaluate("sem", "two-homes", episodes=10**12),
    ],
)
def test_limits(build):
    with pytest.raises(TooLargeError, match="limit"):
        build()


def test_file_size_limit(tmp_path):
    with open(tmp_path / "huge.toml", "wb") as file:
        file.truncate(300_000_000)
    with pytest.raises(TooLargeError, match="bytes"):
        semgym.load_market(tmp_path / "huge.toml")


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("m.toml", TOML.replace('"a = b"', '"a = bb"'), r"m.toml, line 9: .*'bb'. Did you mean 'b'"),
        ("m.toml", TOML.replace("[types]", "[typs]"), r"line 7: .*Did you mean 'types'"),
        ("m.toml", TOML + "process = 'poisson'\n", r"line 10: .*move it above"),
        ("m.toml", TOML.replace('"a"', "a"), r"line 8: isn't valid TOML"),
        ("m.json", '{"periods": 1,\n"periods": 2}', r"line 2: 'periods' is given twice"),
    ],
)
def test_file_errors_name_the_line(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        semgym.load_market(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_market_files_in_other_encodings(tmp_path, encoding):
    (tmp_path / "m.toml").write_bytes(TOML.replace("\n", "\r\n").encode(encoding))
    assert semgym.load_market(tmp_path / "m.toml") == Market.from_dict(BASE)


NAMES = st.text(max_size=6) | st.sampled_from(["none", "None", "a > b", "a = b", "a", "A", " a", "b", "1", "1.0", "01"])


@given(
    objects=st.lists(NAMES, min_size=5, max_size=5, unique=True),
    types=st.lists(NAMES, min_size=7, max_size=7, unique=True),
    seed=st.integers(0, 999),
    name=st.sampled_from(["m.toml", "m.json"]),
)
def test_any_names_survive_saving(tmp_path, objects, types, seed, name):
    market = awkward_market(seed, inflow=seed % 3 == 0)
    market = replace(market, objects=tuple(objects[: len(market.objects)]), types=tuple(types[: len(market.types)]))
    semgym.save_market(market, tmp_path / name)
    assert semgym.load_market(tmp_path / name) == market


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "b", "s", "f"]), inner),
)


@given(st.sampled_from([*BASE, "arrivals", "inflow", "process", "arrivals_per_period", "mix_concentration"]), JUNK)
def test_junk_gives_a_market_or_the_clear_error(key, value):
    try:
        market = Market.from_dict(BASE | {key: value})
    except InputError:
        return
    assert np.isfinite(market.mass).all()


@pytest.mark.parametrize("name", SCENARIOS)
def test_scenarios_survive_pickling_and_their_mapping(name):
    market = semgym.load_market(name)
    assert pickle.loads(pickle.dumps(market)) == Market.from_dict(market.to_dict()) == market


def test_the_generator_follows_its_seed():
    assert semgym.random_market(3) == semgym.load_market("random:3") != semgym.random_market(4)


def test_rewards():
    market = Market.from_dict({**BASE, "types": {"t": "b > a", "u": "a = b"}})
    assert market.graph.dense(edge_utility(market)).tolist() == [[0.5, 1, 0], [1, 1, 0]]
    assert market.graph.dense(edge_utility(market, "placement")).tolist() == [[1, 1, 0], [1, 1, 0]]
    assert market.graph.dense(edge_utility(market, [[3, 4], [5, 6]])).tolist() == [[3, 4, 0], [5, 6, 0]]
    with pytest.raises(InputError, match="shape"):
        edge_utility(market, [[1, 2]])


def test_a_forecast_is_matched_by_object_name_and_ranking():
    forecast = Market.from_dict(
        {"periods": 2, "objects": {"b": 0, "a": 0}, "types": {"x": "b", "y": "a"}, "arrivals": {"x": 3, "y": 1}}
    )
    believed = with_forecast(Market.from_dict(BASE), forecast)
    assert believed.mix[0].tolist() == [0.25, 0, 0.75]
    assert believed.ranks[2].tolist() == [3, 0, 1]
    assert believed.supply.tolist() == [1, 2]


def test_a_learner_trains_on_the_forecast_but_with_the_markets_observations():
    plain = Market.from_dict(BASE)
    hidden = Market.from_dict(BASE | {"mix_concentration": 2})
    assert training_market(plain, hidden) == plain
    assert training_market(hidden, plain).mix_concentration > 1e9


RANK_ROWS = st.lists(st.sampled_from([-1, 0, 1, 2.5, np.nan, np.inf]), min_size=4, max_size=4)


@given(st.lists(RANK_ROWS, min_size=1, max_size=5))
def test_a_market_from_ranks_is_the_one_from_the_mapping(ranks):
    types = {
        f"t{k}": [[f"o{x}" for x in range(4) if row[x] == level] for level in (0, 1, 2.5)]
        for k, row in enumerate(ranks)
    }
    mapping = {
        "periods": 1,
        "arrivals_per_period": len(ranks),
        "objects": {f"o{x}": 1 for x in range(4)},
        "types": types,
    }

    market = Market.from_ranks(ranks)
    expected = Market.from_dict(mapping)
    assert market == expected
    assert all(map(np.array_equal, market.graph, expected.graph))


def test_a_market_from_ranks_spreads_its_types_over_the_periods():
    assert Market.from_ranks(np.zeros((7, 2)), periods=3).arrivals_per_period.tolist() == [3, 2, 2]


@pytest.mark.parametrize(
    ("ranks", "options", "words"),
    [
        ([1, 2], {}, "a row for each type"),
        ([[True, False]], {}, "array of numbers"),
        ([[1, 2]], {"supply": [1, 2, 3]}, "supply has the shape"),
        ([[1, 2]], {"supply": 0.5}, "whole numbers"),
        ([[1, 2]], {"objects": ["a", "a"]}, "2 different names"),
    ],
)
def test_bad_arrays_are_refused(ranks, options, words):
    with pytest.raises(semgym.InputError, match=words):
        semgym.Market.from_ranks(ranks, **options)
