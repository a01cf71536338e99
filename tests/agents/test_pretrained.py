import pytest
from marks import slow_except

import semgym
from semgym.market.scenarios import SCENARIOS


@pytest.mark.parametrize(
    "name", slow_except([name for name in SCENARIOS if name != "impossibility"], "two-homes", "hospital")
)
def test_each_shipped_agent_beats_sd_rtb(name):
    assert semgym.make_policy("pretrained", semgym.load_market(name)).market == semgym.load_market(name)
    episodes = 100 if name == "hosting" else 1000
    result = semgym.compare(name, ["pretrained", "sd-rtb"], episodes, ceilings=False)
    gain = result.values("pretrained", "reward") - result.values("sd-rtb", "reward")
    assert gain.mean() > 3 * gain.std() / episodes**0.5


def test_on_impossibility_nothing_beats_sd_rtb():
    best = semgym.optimal_value("impossibility", greedy=False)
    for name in ("pretrained", "sd-rtb"):
        _, low, high = semgym.evaluate(name, "impossibility", 2000).interval("reward")
        assert low - 0.005 < best < high + 0.005


def test_the_surge_agent_beats_sem():
    assert semgym.compare("surge", ["pretrained"], 500, ceilings=False).difference("pretrained", "reward").low > 0
