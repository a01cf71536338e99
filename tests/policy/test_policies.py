import json
import subprocess
import sys

import numpy as np
import pytest

import semgym
from semgym import InputError
from semgym.policy.spec import adapt
from semgym.simulator.situation import Situation

PLUGIN = """
import numpy as np

def nobody(market):
    print("noise")
    return lambda observation: np.eye(len(market.objects) + 1)[[-1] * len(market.types)]
"""


@pytest.fixture
def saved(tmp_path):
    semgym.make_policy("pretrained", "hospital").save(tmp_path / "agent.npz")
    return tmp_path / "agent.npz"


def test_a_policy_plugs_in_from_a_package_called_agents(folder):
    (folder / "agents").mkdir()
    (folder / "agents" / "__init__.py").write_text(PLUGIN)
    command = "compare two-homes --policy sem --policy agents:nobody --episodes 5 --json"
    policies = json.loads(subprocess.check_output([sys.executable, "-m", "semgym", *command.split()]))["policies"]
    assert policies["agents:nobody"]["placement_rate"]["mean"] == 0 < policies["sem"]["placement_rate"]["mean"]


@pytest.mark.parametrize(("name", "words"), [("semm", "Did you mean 'sem'"), ("no.such:thing", "can't be loaded")])
def test_unknown_policies(name, words):
    with pytest.raises(InputError, match=words):
        semgym.make_policy(name, "two-homes")


def test_a_subclass_is_repaired_like_any_action():
    class Grabby(semgym.Policy):
        def lottery(self, period, arrivals, supply):
            return 5.0 * (self.market.graph.edge_object == 0)

    with pytest.warns(semgym.ResultWarning, match="rests on repaired actions"):
        result = semgym.evaluate(Grabby("two-homes"), "two-homes", 5)
    assert set(result["placement_rate"]) == {0.5}
    assert result.repaired.all()


def test_without_torch_agents_load_and_training_says_what_to_install(saved):
    code = f"""
import sys
sys.modules.update(torch=None, stable_baselines3=None, sb3_contrib=None)
import semgym
print(semgym.evaluate({str(saved)!r}, "hospital", 20)["reward"].mean())
semgym.train("two-homes")
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert float(run.stdout) == semgym.evaluate("pretrained", "hospital", 20)["reward"].mean()
    assert "InputError: Training needs stable-baselines3" in run.stderr


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"mix_concentration": 2}, "hidden mix"),
        ({"types": {"new": "general > intensive"}, "arrivals": {}}, "never met the type 'new'"),
        ({"periods": 2, "arrivals_per_period": 1, "arrivals": {}}, "8 periods"),
        (semgym.load_market("two-homes").to_dict(), "objects"),
    ],
)
def test_an_agent_that_does_not_fit_is_refused_with_the_reason(saved, change, words):
    with pytest.raises(InputError, match=words):
        semgym.evaluate(saved, semgym.Market.from_dict(semgym.load_market("hospital").to_dict() | change))


def test_pickled_damaged_and_newer_agents_are_refused(saved, tmp_path):
    arrays = dict(np.load(saved))
    newer = json.dumps(json.loads(arrays["metadata"].tobytes()) | {"format": 99}).encode()
    for change, words in [
        ({"curve": np.array([print], object)}, "plain arrays"),
        ({"bias0": np.zeros(3)}, "don't fit"),
        ({"metadata": np.frombuffer(newer, np.uint8)}, "Upgrade"),
    ]:
        np.savez(tmp_path / "bad.npz", **arrays | change)
        with pytest.raises(InputError, match=words):
            semgym.load_agent(tmp_path / "bad.npz")
    saved.write_bytes(saved.read_bytes()[:999])
    with pytest.raises(InputError, match="whole archive"):
        semgym.load_agent(saved)


@pytest.mark.parametrize("env", ["Sequential-v0", "Graph-v0"])
def test_draws_side_by_side_are_those_made_one_at_a_time(env):
    def last_allowed(observation, action_masks):
        return np.flatnonzero(action_masks)[-1]

    market = semgym.load_market("hospital")
    player = adapt(semgym.Model(last_allowed, env=env), market).player(market)
    now = Situation.after(None, 0, np.array([[2, 1, 0, 2, 1, 1]]), np.array([[1, 2, 1, 1, 1]]))
    means = []
    for player.remembers in (None, False):
        means.append(player.mean_lottery(now, np.random.default_rng(0), 50)[0])
    assert means[0] == pytest.approx(means[1])
    assert len(set(means[0].round(9))) > 4


@pytest.mark.parametrize("name", ["generalist", "generalist-unconstrained"])
def test_a_shipped_generalist_loads_by_name(name):
    agent = semgym.load_agent(name)
    assert (agent.env_id, agent.greedy) == ("SemGym/Graph-v1", name == "generalist")
    assert semgym.evaluate(agent, "upper-triangular", 5).interval("reward").mean > 0.9
