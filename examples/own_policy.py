"""A plain function, held against SEM on the same episodes and audited like any other policy."""

import numpy as np

import semgym

market = semgym.load_market("hospital")


def emptiest_first(observation):
    """For PostedPrice-v0: the more of a ward is free, the cheaper it is."""
    share_left = observation[2 : 2 + len(market.objects)]
    return -np.minimum(share_left, 1)


emptiest_first.env_id = "PostedPrice-v0"

result = semgym.compare(market, {"sem": "sem", "mine": emptiest_first}, episodes=200, metrics=["envy"], ceilings=False)
gap = result.difference("mine", "reward")
print(f"Reward less SEM's: {gap.mean:+.4f} (95% interval {gap.low:+.4f} to {gap.high:+.4f})")
print(f"Envy: {result.interval('mine', 'envy').mean}")
