"""Carries a ``Policy`` object to another size of its market, so that it doesn't play with the old size's forecast."""

import warnings
from dataclasses import replace
from typing import Any

from semgym._internal.digest import digest
from semgym.errors import InputError, ResultWarning
from semgym.market.files import load_market
from semgym.market.forecast import with_claimed_stays
from semgym.market.market import Market
from semgym.policy.base import Policy

_BY_NAME = "Pass the policy by name or as module:callable, so that it can be made for this market"


def refit(policy: Policy, market: Market, warn: bool = False, claimed: int = 0) -> Policy:
    """The policy for ``market``, which is its own or a replica, perhaps with more types at the end.

    The policy is told the stays of the last ``claimed`` types.
    """
    own = policy.market
    if own == market:
        return policy

    same_types = own.rankings == market.rankings
    extends = own.rankings == market.rankings[: len(own.types)]
    if not (extends and (len(own.objects), own.periods) == (len(market.objects), market.periods)):
        raise InputError(f"the policy was made for a market with other types, objects or periods. {_BY_NAME}.")

    same_stays = own.stays == (market.stays and market.stays[: len(own.types)])
    scale = _scale(own, market) if same_stays else None
    if scale is None and warn:
        warnings.warn(
            "the policy was made for a market with other supply, arrivals or stays, and keeps those as its forecast. "
            "Make the policy for this market instead. If you want it to rely on the other market, pass that market "
            "to make_policy as forecast=.",
            ResultWarning,
            stacklevel=2,
        )
    if scale is None and same_types:
        return policy

    forecast = with_claimed_stays(_scaled(policy.believed, scale or 1), market, claimed)
    kind = type(policy)
    if kind.__init__ is Policy.__init__ or kind.for_market is not Policy.for_market or policy.guarantees:
        return policy.for_market(market, forecast)
    return _refit_own_constructor(policy, market, forecast)


def _scale(own: Market, market: Market) -> float | None:
    """How many times larger ``market`` is, if that and added types are the only differences."""
    own_size, size = (each.supply.sum() + each.arrivals_per_period.sum() for each in (own, market))
    scale = size / own_size if own_size else 1.0

    pairs = [
        (own.supply, market.supply),
        (own.mass, market.mass[:, : len(own.types)]),
        (own.dynamics.inflow.sum(0), market.dynamics.inflow.sum(0)),
    ]
    return scale if all(abs(small * scale - large).max() <= 1e-9 * size for small, large in pairs) else None


def _scaled(market: Market, scale: float) -> Market:
    counts = market.arrivals_per_period * scale
    return replace(
        market,
        supply=(market.supply * scale).round(),
        arrivals_per_period=counts.round() if market.process == "fixed" else counts,
        inflow=None if market.inflow is None else market.inflow * scale,
    )


def _refit_own_constructor(policy: Policy, market: Market, forecast: Market) -> Policy:
    """Its constructor may have read the market. Making it again, for both markets, shows whether it did."""
    as_made = _remake(policy, policy.market, policy.believed)
    made_anew = _remake(policy, market, forecast)
    if as_made and made_anew and made_anew.market == market:
        if _state(as_made.for_market(market, forecast)) == _state(made_anew):
            return policy.for_market(market, forecast)
        if _state(as_made) == _state(policy):
            return made_anew
    raise InputError(
        f"this {type(policy).__name__} was made for a market of another size, and its constructor may hold on to "
        f"that. {_BY_NAME}, or define its for_market method."
    )


def _remake(policy: Policy, market: Market, forecast: Market) -> Policy | None:
    """Call its constructor again, with the first market among the arguments replaced, and any other forecast."""
    replacements = iter([market, forecast])

    def swap(argument: Any) -> Any:
        try:
            given = load_market(argument)
        except InputError:
            return argument
        return next(replacements, argument) if len(given.objects) == len(market.objects) else argument

    arguments, options = policy.made_with
    ordered = sorted(options, key=lambda name: name != "market")
    try:
        return type(policy)(*map(swap, arguments), **{name: swap(options[name]) for name in ordered})
    except InputError:
        return None


def _state(policy: Policy) -> str:
    """A digest of what the policy holds, apart from what changes as it plays."""
    passing = ("made_with", "streams", "slot", "_situations", "_seed_of_rng", "_seeded_rng")
    return digest({name: value for name, value in vars(policy).items() if name not in passing}, generators=False)
