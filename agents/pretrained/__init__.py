"""The shipped agents: the two generalists, and one small agent for each scenario as the policy ``pretrained``."""

from pathlib import Path

from semgym.errors import InputError
from semgym.market.market import Market
from semgym.market.scenarios import SCENARIOS
from semgym.policy.saved import SavedAgent, load_agent


def shipped_path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.npz")


def pretrained(market: Market, forecast: Market | None = None) -> SavedAgent:
    """The shipped network that was trained on this one scenario."""
    for name in SCENARIOS:
        agent = load_agent(shipped_path(name))
        if agent.misfit(market) is None:
            return agent
    raise InputError("no pretrained agent fits this market. Train one with `semgym train`.")
