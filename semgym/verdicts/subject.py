"""A policy that is being audited."""

from dataclasses import replace
from typing import NamedTuple

from semgym.incentives.counterfactual import Counterfactual
from semgym.market.market import Market
from semgym.policy.spec import PolicySpec
from semgym.policy.traits import Traits

_PROBED_ARRIVALS = 10  # in a period. Where agents come alone, a policy may never show that it draws.


class Subject(NamedTuple):
    """One policy, or one training seed of a method, on a market of any size."""

    spec: PolicySpec
    traits: Traits | None = None  # once they have been probed

    @property
    def draws(self) -> bool:
        """Whether it is known to return random outcomes rather than chances."""
        return bool(self.traits and self.traits.draws_inside)

    def at_size(self, n: int) -> tuple[PolicySpec, Market]:
        """The market at size n, and the policy with its forecast at that size."""
        forecast = self.spec.forecast and self.spec.forecast.replica(n)
        return replace(self.spec, forecast=forecast), self.spec.market.replica(n)

    def probed(self) -> "Subject":
        """The subject with its traits."""
        is_small = self.spec.market.arrivals_per_period.max() < _PROBED_ARRIVALS
        try:
            what_if = Counterfactual(*self.at_size(_PROBED_ARRIVALS if is_small else 1))
        except Exception:  # it can't play a larger market, which the audit reports when it gets there
            what_if = Counterfactual(*self.at_size(1))
        return self._replace(traits=what_if.traits)
