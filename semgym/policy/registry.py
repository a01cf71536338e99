"""Finds policies by name: the entry-point group ``semgym.policies``, ``module:callable``, or a saved agent's path."""

import inspect
import json
import os
import re
import zipfile
from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from semgym.errors import InputError, suggest
from semgym.market.files import MarketLike, load_market
from semgym.market.forecast import with_forecast
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.policy.saved import Agent, load_agent
from semgym.storage import PathLike

RL_EXTRA = (
    "needs stable-baselines3 and sb3-contrib, which semgym's rl extra installs. "
    "In a checkout run `pip install '.[rl]'`; elsewhere, `pip install stable-baselines3 sb3-contrib`."
)


@cache
def registered(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=group)}


def accepted(function: Callable[..., Any], options: dict[str, Any]) -> dict[str, Any]:
    """Those of the keyword arguments that the function takes."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return {name: value for name, value in options.items() if takes_any or name in parameters}


def is_file_name(name: PathLike) -> bool:
    return not isinstance(name, str) or (name not in registered("semgym.policies") and os.path.isfile(name))


def make_policy(
    name: PathLike,
    market: MarketLike,
    *,
    forecast: MarketLike | None = None,
    seed: int | None = 0,
    reward: Reward = "rank",
    allow_pickle: bool = False,
) -> Any:
    """The policy of this name for a market. It has stable-baselines3's ``predict``, or is a plain callable.

    A factory is called with the market, and with those of ``forecast``, ``seed`` and ``reward`` that it takes. One
    that takes no forecast is handed the market as the forecast has it. A stable-baselines3 ``.zip`` can run any code
    as it loads, so it needs ``allow_pickle=True``.
    """
    market = load_market(market)
    if is_file_name(name):
        if _is_sb3_archive(name):
            return _load_sb3(name, allow_pickle)
        return require_fit(load_agent(name), market, str(name))
    factory = _factory(str(name))
    options = accepted(factory, {"forecast": forecast and load_market(forecast), "seed": seed, "reward": reward})
    if forecast is not None and "forecast" not in options:
        market = _believed_with_same_types(str(name), market, load_market(forecast))
    policy = factory(market, **options)
    if not (hasattr(policy, "predict") or callable(policy)):
        raise InputError(f"{name} must take a market and return a policy, but it returned a {type(policy).__name__}.")
    return policy


def _believed_with_same_types(name: str, market: Market, forecast: Market) -> Market:
    believed = with_forecast(market, forecast)
    if believed.types != market.types:
        raise InputError(f"{name} takes no forecast= argument, and the forecast has types that the market lacks.")
    return believed


def require_fit(agent: Agent, market: Market, name: str = "the agent") -> Agent:
    if reason := agent.misfit(market):
        raise InputError(f"{name} doesn't fit this market: {reason}.")
    return agent


def _factory(name: str) -> Callable[..., Any]:
    known = registered("semgym.policies")
    if name in known:
        return known[name].load()
    if not re.fullmatch(r"\w[\w.]*:[\w.]+", name):
        raise InputError(f"{name!r} is no policy's name, module:callable or existing file. {suggest(name, known)}")
    try:
        factory = EntryPoint(name, name, "").load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"the policy {name!r} can't be loaded: {error}.") from None
    if not callable(factory):
        raise InputError(f"the policy {name!r} isn't callable.")
    return factory


def _is_sb3_archive(path: PathLike) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return "data" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def _load_sb3(path: PathLike, allow_pickle: bool) -> Any:
    if not allow_pickle:
        raise InputError(
            f"{path}: is a stable-baselines3 archive, which can run code as it loads. "
            "If you trust it, pass --allow-pickle (allow_pickle=True)."
        )
    try:
        core, contrib = import_module("stable_baselines3"), import_module("sb3_contrib")
    except ImportError:
        raise InputError(f"Loading {path} {RL_EXTRA}") from None
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        home = data["policy_class"]["__module__"]
    except (KeyError, TypeError, ValueError, zipfile.BadZipFile):
        raise InputError(f"{path}: isn't a whole stable-baselines3 archive.") from None
    by_policy = {"maskable": contrib.MaskablePPO, "recurrent": contrib.RecurrentPPO, "sac": core.SAC,
                 "td3": core.TD3, "dqn": core.DQN, "tqc": contrib.TQC, "qrdqn": contrib.QRDQN}  # fmt: skip
    on_policy = core.PPO if "clip_range" in data else core.A2C
    return next((by_policy[part] for part in home.split(".") if part in by_policy), on_policy).load(path, device="cpu")
