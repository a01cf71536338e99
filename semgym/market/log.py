"""Real arrivals, in their real order."""

from dataclasses import dataclass, replace

import numpy as np

from semgym._internal.printing import SafeToPrint
from semgym.errors import InputError
from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.market.stays import FOR_GOOD


@dataclass(frozen=True)
class Log(SafeToPrint):
    """A record of real arrivals to replay, with each arrival's name, ranking and period.

    ``read_log`` reads a log from a file.
    """

    objects: tuple[str, ...]  # the objects' names, which the rankings refer to by number
    names: tuple[str, ...]  # each arrival's name
    rankings: tuple[Ranking, ...]  # each arrival's ranking
    periods: tuple[int, ...]  # each arrival's period
    notes: tuple[str, ...] = ()  # messages that say how ``read_log`` interpreted the file
    # Each arrival's stay in periods, or None if she never left. If the whole field is None, stays are sampled.
    stays: tuple[int | None, ...] | None = None

    def arrivals_in(self, forecast: Market) -> tuple[Market, np.ndarray]:
        """Express the log's arrivals as counts of the types of the market ``forecast``.

        The result is a market and a (T, K) array of each type's arrivals in each period. The market is ``forecast``
        with a new type, which has no expected arrivals, for each ranking that only the log has.
        """
        if self.objects != forecast.objects:
            raise InputError("the log was read for a market with other objects. Read it again with this one.")
        if self.periods and not 0 <= min(self.periods) <= max(self.periods) < forecast.periods:
            raise InputError(
                f"the log spans {max(self.periods) + 1} periods, and the forecast only {forecast.periods}. "
                "Group the log by a longer unit, or import the forecast with more periods (--periods)."
            )

        # New types are numbered in order of arrival, so that no later row changes an earlier arrival's number.
        market, _ = forecast.admit(ranking for _, ranking in sorted(set(zip(self.periods, self.rankings))))
        _, types = market.admit(self.rankings)
        if self.stays is not None and market.stays is None:  # units come back, though the forecast expects none to
            market = replace(market, stays=(FOR_GOOD,) * len(market.types))

        arrivals = np.zeros(market.weights.shape, np.int64)
        np.add.at(arrivals, (np.array(self.periods, int), types), 1)
        return market, arrivals

    def stays_in(self, market: Market) -> np.ndarray | None:
        """Return a row of (period, type, length of stay) for each arrival, sorted by period.

        ``market`` is the market that ``arrivals_in`` returned. The result is None if the log records no stays.
        """
        if self.stays is None:
            return None

        _, types = market.admit(self.rankings)
        periods = np.array(self.periods, np.int64)
        stays = [stay or market.periods for stay in self.stays]
        lengths = np.minimum(stays, market.periods - periods)  # no stay runs past the episode's end
        rows = np.column_stack([periods, types, lengths])
        return rows[np.argsort(periods, kind="stable")]
