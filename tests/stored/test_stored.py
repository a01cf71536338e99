"""Files that users may hold. They are never rewritten: a new format adds its own."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import semgym
from semgym._internal.storage import read_arrays
from semgym.simulator.trace import Trace

HERE = Path(__file__).parent


@pytest.mark.parametrize("name", ["market-1.toml", "market-1.json"])
def test_market_format_1(name):
    market = semgym.load_market(HERE / name)
    assert (market.objects, market.process, market.mix_concentration) == (("a", "b > c"), "poisson", 4)
    assert market.ranks.tolist() == [[0, 3, 1], [1, 0, 1]]
    assert market.mass.tolist() == [[1, 1], [2.625, 0.875]]
    assert (market.supply.tolist(), market.inflow.tolist()) == ([2, 1], [[0.5, 0]] * 2)


def test_agent_format_1():
    agent = semgym.load_agent(HERE / "agent-1.npz")
    assert (agent.env_id, agent.seed, agent.market) == ("SemGym/Sequential-v0", 0, semgym.load_market("two-homes"))
    np.testing.assert_array_equal(*(semgym.evaluate(each, "two-homes", 200)["reward"] for each in (agent, "optimal")))


def test_ledger_format_1(folder):
    ledger = semgym.Ledger(shutil.copy(HERE / "ledger-1.sqlite", folder))
    assert ledger.verify() == []
    assert [each.object for each in ledger.replay(0).placements] == ["b", None, "a", None, "b", None, "a"]
    assert semgym.match("two-homes", {"r": "a"}, ledger.path).period == 2


def test_checkpoint_format_1():
    trace = Trace(**read_arrays(HERE / "checkpoint-1.npz"))
    placed = trace.total(semgym.load_market("two-homes").graph.edge_object < 2)
    assert placed.tolist() == [4, 3, 4, 4, 4, 2, 4, 4]


def test_market_format_2():
    stays = semgym.load_market(HERE / "market-2.toml").to_dict()["stays"]
    assert stays == {"respite": 3, "emergency": {"mean": 2.5}, "recovery": {"chances": [0.5, 0.3, 0.2]}}


def test_agent_format_2():
    agent = semgym.load_agent(HERE / "agent-2.npz")
    assert agent.env_id == "SemGym/Graph-v0"
    learned, random = (semgym.evaluate(each, "two-homes", 200)["reward"].mean() for each in (agent, "sd-rtb"))
    assert learned > random + 0.05


def test_ledger_format_2_and_the_layout_and_calendar_of_its_market(folder):
    ledger = semgym.Ledger(shutil.copy(HERE / "ledger-2.sqlite", folder))
    assert [entry.kind for entry in ledger.entries()] == ["batch", "change", "change", "undo", "batch"]
    assert (ledger.occupants()["Alder House"], ledger.capacities()["Damson Farm"]) == (["C01", "C03", "C04"], 3)
    (folder / "new.csv").write_text("date,child,preferences\n2025-12-01,C08,Damson Farm\n")
    assert semgym.match(HERE / "market-2-imported.toml", "new.csv", ledger.path).period == 4


def test_agent_format_3():
    agent = semgym.load_agent(HERE / "agent-3.npz")
    assert agent.env_id == "SemGym/Graph-v1"
    types = {"brief": "a", "lasting": "a"}
    market = {"periods": 12, "objects": {"a": 1}, "types": types, "stays": {"brief": 1, "lasting": {"mean": 9}}}
    rewards = (semgym.evaluate(each, market, 20)["reward"] for each in (agent, "optimal-unconstrained"))
    np.testing.assert_array_equal(*rewards)


def test_ledger_format_3_and_the_rules_of_its_market(folder):
    ledger = semgym.Ledger(shutil.copy(HERE / "ledger-3.sqlite", folder))
    assert ledger.occupants()["Elm Farm"] == ["Ben Aziz, Ida Aziz and Leo Aziz", "Kai Berg"]
    assert [spell.name for spell in ledger.spells() if spell.by_hand] == ["Mia Lundgren", "Ola Nord"]
    assert [spell.name for spell in ledger.waiting()] == ["Vic Dahl"]
    assert (ledger.entries()[5].undone, ledger.entries()[0].by) == (True, "Priya")

    semgym.record(ledger.path, left="F22")
    (served,) = semgym.match(HERE / "market-3.toml", None, ledger.path, serve_waiting=True).placements
    assert (served.name, served.object) == ("Vic Dahl", "Elm Farm")


def test_market_format_4():
    market = semgym.load_market(HERE / "market-4.toml")
    assert (market.calendar.by, market.calendar.start.isoformat()) == ("15min", "2025-05-05T09:00:00")
    assert (market.periods, market.stays[0].mean, market.layout["blank_ranking"]) == (9, 2.5, "anything")


def test_agent_format_4():
    agent = semgym.load_agent(HERE / "agent-4.npz")
    history = semgym.History.from_arrays(np.zeros((400, 1)), 4, stays=12, values=np.tile([1, 1, 1, 9], 100))
    earned = semgym.evaluate(agent, history, 1).totals("reward")
    assert earned == pytest.approx(647, rel=0.03)  # as when it was stored; serving whoever comes first earns 408
