"""What a policy is told of a market: the truth, another market's arrivals, or nothing.

A policy's choice may depend on that, on the arrivals so far and on its own seed. A type that the forecast lacks has a
number from the start, but the built-in policies, the tie-breaks and the observations ignore it until it arrives.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from semgym.errors import InputError, suggest
from semgym.market.dynamics import Dynamics
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rankings import Names, Ranking
from semgym.market.stays import FOR_GOOD, Stay

NO_FORECAST = "none"
_WINDOW_WITHOUT_FORECAST = 32  # periods, since the mean stay isn't known in advance
_NEVER_STRAYS = 1e12  # a concentration so high that the hidden mix is always the forecast's


@dataclass(frozen=True, eq=False, repr=False)
class Believed(Market):
    """A market with the real types, and with the arrivals, inflow and stays that a policy's forecast has."""

    foretold: tuple[int, ...] = ()  # the types that the forecast lists, in its own order

    @classmethod
    def of(cls, market: Market, foretold: tuple[int, ...], **changes: Any) -> "Believed":
        return cls(**market._fields() | changes, foretold=foretold)

    @cached_property
    def dynamics(self) -> Dynamics:
        dynamics = vars(Market)["dynamics"].func(self)
        return dynamics if self.foretold else replace(dynamics, fixed_window=_WINDOW_WITHOUT_FORECAST)

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(Market)}

    def __reduce__(self) -> tuple[Any, ...]:
        return Believed, (*self._fields().values(), self.foretold)


def foretold_types(believed: Market) -> tuple[int, ...]:
    """The types that a policy may know before any of them has arrived."""
    return believed.foretold if isinstance(believed, Believed) else tuple(range(len(believed.types)))


def has_no_forecast(believed: Market | None) -> bool:
    return isinstance(believed, Believed) and not believed.foretold


def without_forecast(market: Market) -> Believed:
    """The market for a policy that is told only the objects, their units and the number of periods."""
    nobody = {"weights": 0 * market.weights, "arrivals_per_period": np.zeros(market.periods)}
    return Believed.of(market, (), **nobody, process="poisson", inflow=None, mix_concentration=None)


def load_forecast(forecast: MarketLike | None, market: Market) -> Market | None:
    """The value of a ``forecast`` argument, which is None for the truth, a market, or "none"."""
    if isinstance(forecast, str) and forecast == NO_FORECAST:
        return without_forecast(market)
    return None if forecast is None else load_market(forecast)


def with_forecast(market: Market, forecast: Market | None) -> Market:
    """``market`` as it looks to someone who expects ``forecast``'s arrivals, inflow and stays.

    Objects are matched by name and types by ranking. The market's types keep their numbers, and have zero mass if the
    forecast lacks them. Types that only the forecast has are added at the end.
    """
    if has_no_forecast(forecast):
        return without_forecast(market)
    if forecast is None or forecast == market:
        return market
    if forecast.periods != market.periods:
        raise InputError(
            f"the forecast has {forecast.periods} periods and the market {market.periods}. Make them equal."
        )

    object_numbers = _match_objects(market, forecast)
    union, type_numbers = market.admit(_renumbered(ranking, object_numbers) for ranking in forecast.rankings)

    # Types of one ranking may differ in their stays or rewards, so a matching name takes priority.
    namesakes = {name: k for k, name in enumerate(market.types)}
    for forecast_type, name in enumerate(forecast.types):
        if name in namesakes and market.rankings[namesakes[name]] == union.rankings[type_numbers[forecast_type]]:
            type_numbers[forecast_type] = namesakes[name]
    stays = _expected_stays(forecast, type_numbers, len(union.types)) if market.stays or forecast.stays else None

    weights = np.zeros(union.weights.shape)
    np.add.at(weights.T, type_numbers, forecast.weights.T)

    inflow = None
    if forecast.inflow is not None:
        inflow = np.zeros((market.periods, len(market.objects)))
        inflow[:, object_numbers] = forecast.inflow

    return Believed.of(
        union,
        tuple(dict.fromkeys(type_numbers[list(foretold_types(forecast))].tolist())),
        weights=weights,
        arrivals_per_period=forecast.arrivals_per_period,
        process=forecast.process,
        inflow=inflow,
        mix_concentration=forecast.mix_concentration,
        stays=stays,
    )


def with_claimed_stays(forecast: Market, market: Market, claimed: int) -> Market:
    """The forecast, with the market's own stays for the market's last ``claimed`` types."""
    if has_no_forecast(forecast) or not (claimed and market.stays):
        return forecast
    believed = with_forecast(market, forecast)
    stays = list(believed.stays or ())
    stays[len(market.types) - claimed : len(market.types)] = market.stays[-claimed:]
    return replace(believed, stays=tuple(stays))


def _match_objects(market: Market, forecast: Market) -> list[int]:
    """The market's number for each of the forecast's objects."""
    names = Names(market.objects)
    numbers = []
    for name in forecast.objects:
        number = names.get(name)
        if number is None or number in numbers:
            raise InputError(f"the forecast's object {name!r} isn't in the market. {suggest(name, market.objects)}")
        numbers.append(number)
    return numbers


def _renumbered(ranking: Ranking, object_numbers: list[int]) -> Ranking:
    return tuple(tuple(sorted(object_numbers[x] for x in tied)) for tied in ranking)


def _expected_stays(forecast: Market, type_numbers: np.ndarray, types: int) -> tuple[Stay, ...]:
    """The law of stay for each of ``types`` types. A type that the forecast lacks stays as its commonest type does."""
    if not forecast.stays:
        return (FOR_GOOD,) * types
    stay_of_type = dict(zip(type_numbers.tolist(), forecast.stays))
    commonest = forecast.stays[forecast.mass.sum(0).argmax()]
    return tuple(stay_of_type.get(k, commonest) for k in range(types))


def training_market(market: Market, forecast: Market) -> Market:
    """The market on which a learner trains when it knows only the forecast.

    A hidden mix changes the observations, so the result has a hidden mix exactly when ``market`` does.
    """
    believed = with_forecast(market, forecast)
    if market.mix_concentration is None:
        return replace(believed, mix_concentration=None)
    return replace(believed, mix_concentration=believed.mix_concentration or _NEVER_STRAYS)
