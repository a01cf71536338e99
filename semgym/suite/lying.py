"""What becomes of a policy on one of the benchmark's markets when everybody may lie."""

from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.nash import Game, find_equilibrium
from semgym.market.market import Market
from semgym.policy.spec import PolicySpec

LYING_MEASURES: tuple[str, ...] = ("lying_gain", "lying_share", "lying_change", "unsettled", "only_own_types")
THRESHOLD = 0.02  # an agent lies only for a larger gain in expected reward
LOW_THRESHOLD = 0.002  # some stored policies are searched at this one too, as the measure "lying_share_low"
_EPISODE_DRAWS = 60
_LOTTERY_DRAWS = 20


def lying_scores(spec: PolicySpec, market: Market, seed: int, threshold: float = THRESHOLD) -> dict[str, float]:
    what_if = Counterfactual(spec, market, _LOTTERY_DRAWS, many_liars=True)
    found = find_equilibrium(Game.of(what_if, (), (), threshold, _EPISODE_DRAWS, seed, 0.0))
    return {
        "lying_gain": found.first_gain.mean,
        "lying_share": found.lying_share,
        "lying_change": found.change["reward"].mean,
        "unsettled": float(not found.converged),
        "only_own_types": float(not what_if.takes_any_report),
    }
