"""The shipped agents: the two generalists, ``learned-prices``, and one small agent for each scenario."""

from pathlib import Path

from semgym.errors import InputError
from semgym.market.market import Market
from semgym.market.scenarios import SCENARIOS
from semgym.policy.saved import SavedAgent, load_agent


def shipped_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.npz")


def learned_prices(market: Market | None = None, forecast: Market | None = None) -> SavedAgent:
    """A shipped network that prices the objects of any history. It learned on invented histories. Not greedy."""
    return load_agent(shipped_path("learned-prices"))


def pretrained(market: Market, forecast: Market | None = None) -> SavedAgent:
    """The shipped network that was trained on this one scenario."""
    for name in SCENARIOS:
        agent = load_agent(shipped_path(name))
        if agent.misfit(market) is None:
            return agent
    raise InputError("no pretrained agent fits this market. Train one with `semgym train`.")
