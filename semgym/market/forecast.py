"""One market's arrivals as the forecast for another."""

from dataclasses import replace

import numpy as np

from semgym.errors import InputError, suggest
from semgym.market.market import Market
from semgym.market.rankings import Names
from semgym.market.stays import FOR_GOOD


def with_forecast(market: Market, forecast: Market) -> Market:
    """``market`` as it looks to someone who expects ``forecast``'s arrivals, inflow and stays.

    Objects are matched by name and types by ranking. The market's types keep their numbers, at zero mass where the
    forecast lacks them, and those that only the forecast has come after.
    """
    if forecast == market:
        return market
    if forecast.periods != market.periods:
        raise InputError(
            f"the forecast has {forecast.periods} periods and the market {market.periods}. Make them equal."
        )
    names = Names(market.objects)
    columns = []
    for name in forecast.objects:
        column = names.get(name)
        if column is None or column in columns:
            raise InputError(f"the forecast's object {name!r} isn't in the market. {suggest(name, market.objects)}")
        columns.append(column)
    union, numbers = market.admit(
        tuple(tuple(sorted(columns[x] for x in tied)) for tied in ranking) for ranking in forecast.rankings
    )
    stays = None
    if market.stays or forecast.stays:  # types of one ranking may then differ, so names tell them apart
        for j, name in enumerate(forecast.types):
            if name in market.types and market.rankings[k := market.types.index(name)] == union.rankings[numbers[j]]:
                numbers[j] = k
        laws = dict(zip(numbers.tolist(), forecast.stays or ()))
        usual = forecast.stays[forecast.mass.sum(0).argmax()] if forecast.stays else FOR_GOOD
        stays = tuple(laws.get(k, usual) for k in range(len(union.types)))
    weights = np.zeros(union.weights.shape)
    np.add.at(weights.T, numbers, forecast.weights.T)
    inflow = None
    if forecast.inflow is not None:
        inflow = np.zeros((market.periods, len(market.objects)))
        inflow[:, columns] = forecast.inflow
    return replace(
        union,
        weights=weights,
        arrivals_per_period=forecast.arrivals_per_period,
        process=forecast.process,
        inflow=inflow,
        mix_concentration=forecast.mix_concentration,
        stays=stays,
    )


def training_market(market: Market, forecast: Market) -> Market:
    """What a learner who has only the forecast trains on, with the observations that ``market`` will give it."""
    believed = with_forecast(market, forecast)
    if market.mix_concentration is None:
        return replace(believed, mix_concentration=None)
    return replace(believed, mix_concentration=believed.mix_concentration or 1e12)  # a hidden mix that never strays
