import json
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import semgym
from semgym import Workers
from semgym._internal.digest import digest
from semgym.evaluation import evaluate as evaluation


def studies(workers):
    policies = ["sem", "ranking", "pretrained"]
    return (
        semgym.compare(
            "two-homes", policies, 300, metrics=["efficiency_gap", "envy"], envy_draws=20, workers=workers
        ).to_dict(),
        semgym.converge("two-homes", sizes=[1, 10], episodes=20, workers=workers).to_dict(),
        semgym.misreport("two-homes", sizes=[2], draws=110, workers=workers).to_dict(),
    )


def test_any_number_of_jobs_gives_the_same_results():
    assert studies(Workers(jobs=2)) == studies(Workers())


@pytest.mark.slow
def test_training_seeds_give_the_same_agents_on_any_number_of_jobs():
    pytest.importorskip("sb3_contrib")
    from semgym.policy.training import train_seeds

    alone, together = (train_seeds("hospital", "ppo", [0, 1], steps=1000, workers=Workers(jobs)) for jobs in (1, 2))
    assert [agent.layers[0][0].tolist() for agent in alone] == [agent.layers[0][0].tolist() for agent in together]


def test_an_interrupted_sweep_resumes_without_repeating_work(tmp_path, monkeypatch):
    expected, real, calls = semgym.evaluate("sd-rtb", "two-homes", 1000)["reward"], evaluation._play, []

    def play(run):
        calls.append(run.seeds[0])
        if len(calls) == 3:
            raise KeyboardInterrupt
        return real(run)

    monkeypatch.setattr(evaluation, "_play", play)
    workers = Workers(checkpoint=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        semgym.evaluate("sd-rtb", "two-homes", 1000, workers=workers)
    assert semgym.evaluate("sd-rtb", "two-homes", 1000, workers=workers)["reward"].tolist() == expected.tolist()
    assert (len(calls), len(set(calls))) == (5, 4)
    semgym.evaluate("sem", "two-homes", 1000, workers=workers)
    assert len(calls) == 9  # another policy shares none of it


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp://", **loopback) as cluster:
        address, scheduler = cluster.scheduler_address, cluster.scheduler
        flags = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0".split()  # noqa: SIM905
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *flags, "--local-directory", tmp_path]
        processes = {name: subprocess.Popen([*command, "--name", name], stderr=subprocess.DEVNULL) for name in "pq"}
        killed = threading.Event()

        def kill_a_busy_worker():
            deadline = time.monotonic() + 120
            while time.monotonic() < deadline and not killed.is_set():
                time.sleep(0.01)
                for worker in list(scheduler.workers.values()):
                    if worker.processing and not killed.is_set():
                        processes[worker.name].kill()
                        killed.set()

        try:
            cluster.wait_for_workers(2, timeout=120)
            threading.Thread(target=kill_a_busy_worker, daemon=True).start()
            assert studies(Workers(scheduler=address)) == studies(Workers())
            assert killed.is_set()
            assert len(scheduler.workers) == 1
        finally:
            for process in processes.values():
                process.kill()
                process.wait()


WEIGHTS = """
import numpy as np

PRICES = np.array({})

def helper():
    return PRICES

def factory(market):
    def policy(observation):
        return helper()
    policy.env_id = "PostedPrice-v0"
    return policy
"""


@pytest.mark.slow
def test_a_checkpoint_notices_changed_weights(folder):
    def placed(prices):
        (folder / "mine.py").write_text(WEIGHTS.format(prices))
        command = "-B -m semgym compare two-homes --policy mine:factory --episodes 50 --checkpoint runs --json"
        document = json.loads(subprocess.check_output([sys.executable, *command.split()]))
        return document["policies"]["mine:factory"]["reward"]["mean"], len(list(folder.glob("runs/*")))

    (good, files), (bad, more_files) = placed([1, -1]), placed([-1, 1])
    assert good > bad + 0.1
    assert placed([1, -1]) == (good, more_files) and more_files == files + 1


@pytest.mark.parametrize("kept_in", ["closure", "attribute", "file"])
def test_a_checkpoint_notices_weights_changed_in_place(kept_in, tmp_path):
    weights, path = np.zeros(2), str(tmp_path / "weights.npy")

    class Holder:
        def __init__(self, weights):
            self.weights = weights

        def __call__(self, observation):
            return self.weights

    policy = {"closure": lambda _: weights, "attribute": Holder(weights), "file": lambda _: np.load(path)}[kept_in]
    for prices in ([1, -1], [-1, 1]):
        weights[:] = prices
        np.save(path, weights)
        kept, fresh = (
            semgym.evaluate(policy, "two-homes", 30, env="PostedPrice", workers=Workers(checkpoint=runs))["reward"]
            for runs in (tmp_path / "runs", None)
        )
        assert kept.tolist() == fresh.tolist()


def test_a_lost_scheduler_gets_a_plain_message():
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    cluster = distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp://", **loopback)

    def close_once_it_has_work():
        deadline = time.monotonic() + 60
        while not cluster.scheduler.tasks and time.monotonic() < deadline:
            time.sleep(0.01)
        cluster.close()

    closer = threading.Thread(target=close_once_it_has_work)
    closer.start()
    with pytest.raises(semgym.ClusterError, match="scheduler stopped answering"):
        semgym.evaluate("sem", "two-homes", 5, workers=Workers(scheduler=cluster.scheduler_address))
    closer.join()


def test_a_checkpoints_key_leaves_out_a_library_in_another_site_packages(tmp_path, monkeypatch):
    source = "import threading\nLOCK = threading.Lock()\nCALLS = [0]\ndef act(seen):\n    return LOCK, CALLS\n"
    (folder := tmp_path / "elsewhere" / "site-packages").mkdir(parents=True)
    (folder / "far_library.py").write_text(source)
    monkeypatch.syspath_prepend(folder)
    import far_library

    before = digest(far_library.act)
    far_library.CALLS[0] += 1
    assert digest(far_library.act) == before
