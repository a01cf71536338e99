"""Release 0.1.0's way to adapt a policy. ``semgym.policy.adapters.adapt`` does it now."""

from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.policy.adapters import PolicySpec, adapt
from semgym.policy.protocol import Model, PolicyLike


class Entrant:
    @staticmethod
    def of(
        policy: PolicyLike, market: Market, allow_pickle: bool = False, forecast: Market | None = None,
        reward: Reward = "rank", env: str | None = None, greedy: bool | None = None,
    ) -> PolicySpec:  # fmt: skip
        return adapt(Model(policy, env, greedy), market, forecast, reward, allow_pickle)
