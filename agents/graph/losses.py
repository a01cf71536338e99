"""How far the network is from a batch of lessons."""

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn.functional import pad

from .lessons import TEMPERATURE
from .network import PriceModule, scaled_rewards

_SHARP = 0.01  # the temperature of the choices whose regret is charged
_REGRET = 8.0
_CLIP = 0.3  # on the log of the chance's ratio to the one that it was tried with


def loss(module: PriceModule, batch: Mapping[str, Tensor]) -> Tensor:
    prices, scores, _ = module(batch)
    is_exact = batch["is_exact"] > 0
    total = prices.new_zeros(())
    if is_exact.any():
        total = total + _against_the_optimum(prices, batch, module.greedy)[is_exact].sum()
    if not is_exact.all():
        total = total + _against_its_twins(scores, batch)[~is_exact].sum()
    return total / len(prices)


def _against_the_optimum(prices: Tensor, batch: Mapping[str, Tensor], greedy: bool) -> Tensor:
    """The prices' errors, and the regret of the choice that they would make for each type still to come."""
    stocked = batch["supply"] > 0
    ranks = batch["ranks"]
    share = stocked / stocked.sum(1, keepdim=True).clamp(min=1)
    error = prices - batch["prices"]
    # A greedy choice is among objects, so an error that they all share matters less.
    parts = [(error - (error * share).sum(1, keepdim=True), 1.0), (error, 0.3)] if greedy else [(error, 1.0)]
    distance = sum(weight * ((each**2 + 1e-5).sqrt() * share).sum(1) for each, weight in parts)
    allowed = (ranks >= 0) & pad(stocked, (0, 1), value=True)[:, None]
    if greedy:
        allowed &= ranks == ranks.masked_fill(~allowed, torch.inf).amin(2, keepdim=True)
    gains = scaled_rewards(batch)
    worth = (gains - pad(batch["prices"], (0, 1))[:, None]).masked_fill(~allowed, -9)
    chances = ((gains - pad(prices, (0, 1))[:, None]) / _SHARP).masked_fill(~allowed, -1e4).softmax(2)
    regret = (chances * (worth.amax(2, keepdim=True) - worth)).sum(2)
    coming = batch["forecast"][..., 0]
    return distance + _REGRET * (regret * coming).sum(1) / coming.sum(1).clamp(min=1e-9)


def _against_its_twins(scores: Tensor, batch: Mapping[str, Tensor]) -> Tensor:
    """PPO's clipped objective. The temperature brings its gradient to the size of the other's."""
    log_chances = (scores / TEMPERATURE).masked_fill(batch["action_mask"] == 0, -1e4).log_softmax(1)
    change = log_chances.gather(1, batch["action"].long()[:, None])[:, 0] - batch["log_chance"]
    ratios = change.clamp(max=2).exp(), change.clamp(-_CLIP, _CLIP).exp()
    return -TEMPERATURE * torch.minimum(*(ratio * batch["advantage"] for ratio in ratios))
