"""Finds policies by name: the entry-point group ``semgym.policies``, ``module:callable``, or a saved agent's path."""

import inspect
import os
from collections.abc import Callable

from semgym._internal.plugins import accepted, is_callable_name, load_callable, registered
from semgym._internal.storage import PathLike
from semgym.errors import InputError, suggest
from semgym.market.datasets import as_history
from semgym.market.files import MarketLike, load_market
from semgym.market.forecast import has_no_forecast, load_forecast, with_forecast
from semgym.market.history import History
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.policy.base import Policy
from semgym.policy.estimating import Estimating
from semgym.policy.protocol import Model, PolicyObject, Predictor
from semgym.policy.saved import load_agent, require_fit
from semgym.policy.sb3.archives import is_archive, load_archive


def describe(name: str) -> str:
    """A registered policy in one sentence: the first line of its docstring. Empty for any other."""
    point = registered("semgym.policies").get(name)
    return (inspect.getdoc(point.load()) or "").partition("\n")[0] if point else ""


def is_file_name(name: PathLike) -> bool:
    return not isinstance(name, str) or (name not in registered("semgym.policies") and os.path.isfile(name))


def make_policy(
    name: PathLike | type[Policy],
    market: MarketLike | History,
    *,
    forecast: MarketLike | None = None,
    seed: int | None = 0,
    reward: Reward = "rank",
    allow_pickle: bool = False,
    past: History | None = None,
) -> PolicyObject:
    """Build a policy for a market, from a name, a file, a class or a factory function.

    Args:
        name: A registered name such as ``"sem"``, the path of a saved agent or a stable-baselines3 archive, a
            ``Policy`` subclass, or a factory function given as ``module:callable``. A factory is called with the
            market, and with whichever of ``forecast``, ``past``, ``seed`` and ``reward`` it accepts. If the factory has
            no ``forecast`` parameter, it is called with the market as the forecast describes it.
        market: The market that the policy will play. Of a history, the policy is told only the objects and their units.
        forecast: The market whose arrivals the policy expects, or ``"none"``. The default is ``market``.
        seed: The seed of the policy's own randomness. With None, the seed comes from the operating system.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities. Only a policy that maximises reward uses it.
        allow_pickle: Whether to load a stable-baselines3 archive, which can run any code as it loads.
        past: A history that a policy for ``Stream-v0`` may tune on and forecast from.

    Returns:
        An object with stable-baselines3's ``predict`` method, or the callable or ``Model`` that a factory returned.
    """
    history = as_history(market)
    market = history.premises if history else load_market(market)  # type: ignore[arg-type]
    if not isinstance(name, type) and is_file_name(name):
        if is_archive(name):
            return load_archive(name, allow_pickle)
        return require_fit(load_agent(name), market, str(name))

    make = factory(name if isinstance(name, type) else str(name))
    expected = load_forecast(forecast, market)
    if isinstance(make, type) and issubclass(make, Policy):
        if history:
            raise InputError(f"{name} plays a history as an expert. Use semgym.expert({name!r}, env), or evaluate it.")
        if expected and has_no_forecast(expected) and make.needs_forecast(market, reward):
            return Estimating(make, market, expected, seed, reward)

    options = accepted(make, {"forecast": expected, "seed": seed, "reward": reward})
    if past and "past" in inspect.signature(make.__init__ if isinstance(make, type) else make).parameters:  # type: ignore[misc]
        options["past"] = past
    if expected is not None and "forecast" not in options:
        market = _believed_with_same_types(str(name), market, expected)

    try:
        policy = make(market, **options)
    except (AttributeError, IndexError, TypeError) as error:
        error.add_note(f"{name} was called as a factory: it must take the market, and return the policy.")
        raise
    if not (isinstance(policy, Predictor | Model) or callable(policy)):
        raise InputError(f"{name} must take a market and return a policy, but it returned a {type(policy).__name__}.")
    return policy


def _believed_with_same_types(name: str, market: Market, forecast: Market) -> Market:
    believed = with_forecast(market, forecast)
    if believed.types != market.types:
        raise InputError(
            f"{name} takes no forecast= argument, and the forecast has types that the market lacks. Give {name} that "
            "argument, or use a forecast with only the market's types."
        )
    return believed


def factory(name: str | type[Policy]) -> Callable[..., PolicyObject]:
    if isinstance(name, type):
        return name
    known = registered("semgym.policies")
    if name in known:
        return known[name].load()
    if not is_callable_name(name):
        raise InputError(f"{name!r} isn't a policy's name, a module:callable or a file. {suggest(name, known)}")
    return load_callable(name, "policy")
