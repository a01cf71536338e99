"""Fetching and adopting datasets. The files are invented, in the real ones' layouts, and are served on loopback."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import gymnasium as gym
import numpy as np
import pytest

import semgym
from semgym.market import datasets
from semgym.market.datasets import DATASETS

GRAPH = b"%MatrixMarket matrix coordinate pattern symmetric \r\n% 3 4\r\n2 1 0.5\r\n3 1 7\r\n3 2 -1\r\n"
TASKS = "".join(f"{w}.0;{t}.0,{w + t / 100}\n" for w in range(1, 21) for t in range(1, 61) if (w + t) % 3).encode()
STUDENTS = b"StudentID \\ ProjectID,1,2\n" + b"".join(
    b"%d.0,1.0,%s\n" % (i, b"0.5" if i % 4 else b"0.0") for i in range(32)
)
FILES = {"caltech36": [GRAPH], "gmission": [TASKS], "wpi": [STUDENTS, b"ProjectID,Capacity\n1,20\n2,12\n"]}


class Handler(SimpleHTTPRequestHandler):
    def log_request(self, *_):
        self.server.requests.append(self.path)

    def log_message(self, *_):
        pass


@pytest.fixture
def host(tmp_path, monkeypatch):
    """A server with the invented files at the real ones' paths, and an empty cache."""
    root = tmp_path / "host"
    for name, contents in FILES.items():
        sources = []
        for source, content in zip(DATASETS[name].sources, contents):
            path = root / source.repository / source.commit / source.path
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            sources.append(source._replace(size=len(content), sha256=hashlib.sha256(content).hexdigest()))
        monkeypatch.setitem(DATASETS, name, DATASETS[name]._replace(sources=tuple(sources)))

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=root)) as server:
        server.requests = []
        server.root = root
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
        monkeypatch.setenv("SEMGYM_DATA_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("SEMGYM_DATA", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        forget()
        yield server
        server.shutdown()
    forget()


def forget():
    datasets._read.cache_clear()
    datasets._market.cache_clear()


def test_a_graph_is_fetched_once_and_read_in_one_direction_without_its_weights(host):
    market = semgym.load_market("dataset:Caltech36")
    assert market.to_dict()["types"] == {"1": "none", "2": "1", "3": "1 = 2", "4": "none"}
    assert (market.supply.tolist(), market.mass.tolist()) == ([1] * 4, [[0.25] * 4] * 4)

    forget()
    assert semgym.load_market("dataset:caltech36", n=2).supply.tolist() == [2] * 4
    assert len(host.requests) == 1


def test_a_dataset_goes_wherever_a_market_does(host, cli):
    assert cli("compare", "dataset:caltech36", "--episodes", 5, "--json")["episodes"] == 5
    for env in ("Matching-v0", "Graph-v0"):
        assert gym.make(f"SemGym/{env}", market="dataset:caltech36").reset(seed=0)[0]["supply"].tolist() == [1] * 4
    assert "Did you mean 'caltech36'" in cli("solve", "dataset:caltech", status=2)


def test_wpi_is_what_importing_its_files_gives(host):
    market = semgym.load_market("dataset:wpi")
    imported = semgym.import_market(*(source.file for source in DATASETS["wpi"].sources), periods=16).market
    assert market.rankings == imported.rankings == (((0,), ()), ((0,), (1,), ()))
    np.testing.assert_equal((market.mass, market.supply), (imported.mass, imported.supply))


def test_gmissions_tasks_arrive_and_its_weights_are_the_reward(host):
    market, reward = semgym.load_dataset("gmission")
    assert (len(market.types), len(market.objects)) == (60, 20)
    assert (reward[4, 1], reward[0, 1]) == (2.05, 0)
    assert market.rankings[0][0] == (18,)

    sample, weights = semgym.Family("gmission").draw(0)
    assert (len(sample.types), len(sample.objects)) == (31, 10)
    assert weights[:30].any(1).all()
    assert np.isin((weights * reward.max()).round(6), reward.round(6)).all()


def test_a_track_whose_data_differ_from_the_stored_results_is_refused(host):
    with pytest.raises(semgym.InputError, match="market 0 of the track caltech36 aren't those"):
        semgym.benchmark(["balance"], "dataset:caltech36")


def test_a_damaged_copy_is_fetched_again_and_a_wrong_download_is_not_kept(host):
    (source,) = DATASETS["caltech36"].sources
    semgym.load_market("dataset:caltech36")
    source.file.write_bytes(GRAPH[:-8])
    forget()
    assert len(semgym.load_market("dataset:caltech36").rankings[2][0]) == 2

    source.file.unlink()
    next(host.root.rglob(source.file.name)).write_bytes(GRAPH + b"4 4\r\n")
    forget()
    with pytest.raises(semgym.InputError, match="wrong checksum"):
        semgym.load_market("dataset:caltech36")
    assert not list(source.file.parent.iterdir())


def test_without_the_server_the_error_says_which_file_to_put_where(host, cli):
    (source,) = DATASETS["reed98"].sources
    assert "answered 404" in cli("solve", "dataset:reed98", status=2)

    host.shutdown()
    host.server_close()
    message = cli("solve", "dataset:reed98", status=2)
    assert all(part in message for part in ("couldn't be reached", source.url, str(source.file), "--from FOLDER"))


def test_the_command_lists_fetches_and_adopts(host, cli, folder):
    def here(*arguments):
        listed = cli("datasets", *arguments, "--json")["datasets"]
        return [name for name, entry in listed.items() if entry["here"] and entry["files"]]

    assert "Rossi and Ahmed" in cli("datasets")
    assert here() == host.requests == []

    (folder / "mine" / "deep").mkdir(parents=True)
    assert "holds none" in cli("datasets", "--from", "mine", status=2)
    (folder / "mine" / "deep" / "renamed.txt").write_bytes(GRAPH.replace(b"\r\n", b"\n"))
    (folder / "mine" / "edges.txt").write_bytes(TASKS[:-3])
    assert here("--from", "mine") == ["caltech36"]
    assert host.requests == []

    assert here("wpi", "--fetch") == ["wpi"]
    assert len(host.requests) == 2
