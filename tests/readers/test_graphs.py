"""Matrix Market files, against SciPy's writer, and edge lists as people save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import mmwrite
from scipy.sparse import coo_array

import semgym

BANNER = "%%MatrixMarket matrix coordinate real general\n"
WEIGHTS = [[1.5, 2], [0, 3]]


def read(folder, text, name="graph.edges", **options):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return semgym.read_graph(name, **options)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["real", "integer", "pattern", "dense"]))
def test_a_matrix_that_scipy_wrote_is_read_back(tmp_path_factory, seed, symmetric, kind):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(0, 4, (5, 5 if symmetric else 3)) / (1 if kind == "integer" else 8)
    matrix[0, 0] = 1
    if symmetric:
        matrix = np.tril(matrix) + np.tril(matrix, -1).T
    if kind in ("integer", "pattern"):
        matrix = (matrix > 0 if kind == "pattern" else matrix).astype(int)

    path = tmp_path_factory.mktemp("graphs") / "graph.mtx"
    written, field = (matrix, "real") if kind == "dense" else (coo_array(matrix), kind)
    mmwrite(path, written, comment="a, b; c", field=field, symmetry="symmetric" if symmetric else "general")

    market, reward = semgym.read_graph(path)
    assert market.rankings == semgym.Market.from_ranks(np.where(matrix > 0, 9 - matrix, -1)).rankings
    np.testing.assert_equal(reward, "rank" if kind == "pattern" else matrix)
    assert market.mass.tolist() == [[0.2] * 5] * 5
    assert semgym.import_market(path).market == market


@pytest.mark.parametrize(
    "text",
    [
        "a x 1.5\na y 2\nb y 3\n",
        "# a comment, with commas\r\na\tx\t1.5\r\n\r\na\ty\t2  # heavy\r\nb\ty\t3",
        "a x 1,5\na y 2\nb y 3\n",
        "a, x, 1.5\na, y, 2\nb, y, 3\na, x, 1.50\n",
        "task;worker;reward\na;x;1,5\na;y;2\nb;y;3\n",
        "type,object,weight,remark\na,x,1.5\na,y,2,new\nb,y,3\n",
        "weight,target,source\n1.5,x,a\n2,y,a\n3,y,b\n",
        '"type","object","weight"\n"a","x","1.5"\n"a","y","2"\n"b","y","3"\n',
        "a x 1.5\na y 2\nb y 3\n".encode("utf-16"),
    ],
)
def test_edge_lists_as_people_save_them(text, folder):
    market, reward = read(folder, text)
    assert market.to_dict()["types"] == {"a": "y > x", "b": "y"}
    assert reward.tolist() == WEIGHTS


def test_numbered_vertices_keep_their_order_and_the_two_sides_stay_apart(folder):
    market, reward = read(folder, "from to\n10 2\n2 10.0\n2 2\n")
    assert (market.to_dict()["types"], reward) == ({"2": "2 = 10", "10": "2"}, "rank")


def test_a_first_line_that_could_be_a_header_gets_a_warning_until_it_is_settled(folder):
    text = "child,home\nAda Voss,Elm House\nBo,Elm House\n"
    with pytest.warns(semgym.ResultWarning, match="--header 1"):
        assert len(read(folder, text).market.types) == 3
    assert read(folder, text, header=1).market.types == ("Ada Voss", "Bo")


def test_no_edge_is_taken_for_a_header_and_no_size_line_for_an_edge(folder):
    assert read(folder, "node2 node1\nnode1 node2\nnode1 node0\n").market.to_dict()["types"] == {
        "node2": "node1",
        "node1": "node2 = node0",
    }
    assert read(folder, BANNER + "2 2 3\n1 1 1.5\n1 2 2\n2 2 3\n", "graph.txt").reward.tolist() == WEIGHTS
    assert read(folder, "Ada Voss\t1\nBo Lee\t2\n").market.to_dict()["types"] == {"Ada Voss": "1", "Bo Lee": "2"}


def test_weights_may_be_ignored_or_be_costs(folder):
    text = "a x 0\na y -2\n"
    assert read(folder, text, unweighted=True).market.to_dict()["types"] == {"a": "x = y"}
    assert read(folder, text, lower_is_better=True).market.to_dict()["types"] == {"a": "y > x"}
    assert read(folder, text, lower_is_better=False).market.to_dict()["types"] == {"a": "x > y"}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.mtx", "1 2\n", "line 1: a Matrix Market file starts like"),
        ("g.mtx", BANNER + "2 2 3\n1 1 1\n", "line 2: .* calls for 3 entries, but 1 follow"),
        ("g.mtx", BANNER + "% 2 6\n6 1 34.5\n2 1 1\n", "line 3: expected the size.*--edge-list"),
        ("g.mtx", BANNER + "2 2 1\n0 1 1\n", r"line 3: \(0, 1\) is outside"),
        ("g.mtx", BANNER + "2 2 1\n1 1\n", "line 3: expected 'row column weight'"),
        ("g.mtx", BANNER + "2 2 2\n1 1 1\n1 1 2\n", "line 4: .* but line 3 gives it 1"),
        ("g.mtx", BANNER + "2 2 1\n1 1 -1\n", "line 3: .*--unweighted"),
        ("g.mtx", BANNER + "2 2 0\n", "has no edges"),
        ("g.mtx", BANNER + "2 999999 1\n1 1 1\n", "too many objects"),
        ("g.mtx", BANNER.replace("real", "complex"), "'complex' matrix can't be read"),
        ("g.mtx", BANNER.replace("general", "symmetric") + "2 3 1\n1 1 1\n", "is square"),
        ("g.edges", "source,target,cost\na,x,1\n", "'cost' may not be weights.*--lower-is-better"),
        ("g.edges", "a x NA\nb y 2\n", "line 1: the weight 'NA' isn't a number"),
        ("g.edges", "object,weight\nx,1\n", "line 1: .* needs both types and objects"),
        ("g.edges", "# nothing\n", "has no edges"),
        ("g.edges", "a x 1\nb y\n", "line 2: expected 'type object weight'"),
        ("g.edges", "a x 1\nb y nan\n", "line 2: the weight 'nan' isn't a number"),
        ("g.edges", "a x 1.200\nb y 1\n", "--decimal"),
        ("g.edges", "1 2 1 1700000000\n", "line 1: expected 'type object' or"),
    ],
)
def test_a_bad_file_gets_an_error_that_names_the_place(name, text, message, folder):
    with pytest.raises(semgym.InputError, match=message):
        read(folder, text, name)


def test_the_command_takes_any_ending_a_supply_and_periods(cli, folder):
    (folder / "graph.txt").write_text("a x 1.5\na y 2\nb y 3\n")
    (folder / "supply.csv").write_text("object,units\ny,4\nx,2\n")
    options = "--edge-list", "--supply", "supply.csv", "--periods", 1, "-o", "market.toml"
    assert "prefers its heavier edges" in cli("import", "graph.txt", *options)
    market = semgym.load_market("market.toml")
    assert (market.to_dict()["objects"], market.arrivals_per_period.tolist()) == ({"x": 2, "y": 4}, [2])

    (folder / "supply.csv").write_text("object,units\ny,4\n")
    assert "'x' isn't in the supply" in cli("import", "graph.txt", *options, status=2)
    assert "--zero is for a table" in cli("import", "graph.txt", *options, "--zero", "best", status=2)
