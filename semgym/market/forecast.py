"""One market's arrivals as the forecast for another."""

from dataclasses import replace

import numpy as np

from semgym.errors import InputError, suggest
from semgym.market.market import Market
from semgym.market.rankings import Names, Ranking
from semgym.market.stays import FOR_GOOD, Stay

_NEVER_STRAYS = 1e12  # a concentration so high that the hidden mix is always the forecast's


def with_forecast(market: Market, forecast: Market) -> Market:
    """``market`` as it looks to someone who expects ``forecast``'s arrivals, inflow and stays.

    Objects are matched by name and types by ranking. The market's types keep their numbers, and have zero mass if the
    forecast lacks them. Types that only the forecast has are added at the end.
    """
    if forecast == market:
        return market
    if forecast.periods != market.periods:
        raise InputError(
            f"the forecast has {forecast.periods} periods and the market {market.periods}. Make them equal."
        )

    object_numbers = _match_objects(market, forecast)
    union, type_numbers = market.admit(_renumbered(ranking, object_numbers) for ranking in forecast.rankings)

    stays = None
    if market.stays or forecast.stays:
        # Types of one ranking may differ in their stays, so a matching name takes priority.
        for forecast_type, name in enumerate(forecast.types):
            if name in market.types:
                namesake = market.types.index(name)
                if market.rankings[namesake] == union.rankings[type_numbers[forecast_type]]:
                    type_numbers[forecast_type] = namesake
        stays = _expected_stays(forecast, type_numbers, len(union.types))

    weights = np.zeros(union.weights.shape)
    np.add.at(weights.T, type_numbers, forecast.weights.T)

    inflow = None
    if forecast.inflow is not None:
        inflow = np.zeros((market.periods, len(market.objects)))
        inflow[:, object_numbers] = forecast.inflow

    return replace(
        union,
        weights=weights,
        arrivals_per_period=forecast.arrivals_per_period,
        process=forecast.process,
        inflow=inflow,
        mix_concentration=forecast.mix_concentration,
        stays=stays,
    )


def with_claimed_stays(forecast: Market, market: Market, claimed: int) -> Market:
    """The forecast, with the market's own stays for the market's last ``claimed`` types."""
    if not (claimed and market.stays):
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
