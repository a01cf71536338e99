"""The graph learner's loss on a batch of training examples."""

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn.functional import pad

from semgym.envs.outlook import TOTAL

from ...graph.network import TEMPERATURE, PriceModule, scaled_rewards

_SHARED_ERROR_WEIGHT = 0.3  # of a greedy network's plain price errors, beside the errors less their mean
_SMOOTHING = 1e-5  # rounds off the absolute error at 0
_REGRET_WEIGHT = 8.0
_REGRET_TEMPERATURE = 0.01  # of the choices whose regret is charged
_CLIP = 0.3  # PPO's clip range, on the log of the probability ratio
_MAX_LOG_RATIO = 2  # bounds the unclipped ratio too
_MASKED_LOGIT = -1e4
_MASKED_WORTH = -9  # below any gain less its price, and finite so that a chance of 0 cancels it


def loss(module: PriceModule, batch: Mapping[str, Tensor]) -> Tensor:
    """The mean loss: imitation on the examples with exact prices, and the policy gradient on the rest."""
    prices, scores, _ = module(batch)
    if not module.reads_hints:
        prices = prices[:, None]  # the same for every type
    is_exact = batch["is_exact"] > 0

    total = prices.new_zeros(())
    if is_exact.any():
        imitation = _price_error(prices, batch, module.greedy) + _weighted_regret(prices, batch, module.greedy)
        total = total + imitation[is_exact].sum()
    if not is_exact.all():
        total = total + _policy_loss(scores, batch)[~is_exact].sum()
    return total / len(prices)


def _price_error(prices: Tensor, batch: Mapping[str, Tensor], greedy: bool) -> Tensor:
    """(B,) the mean absolute error in the prices of the objects in stock, over the types of the market."""
    stocked = batch["supply"][:, None] > 0
    share = stocked / stocked.sum(2, keepdim=True).clamp(min=1)
    wants = (batch["ranks"][..., :-1] >= 0).any(2)
    type_share = wants / wants.sum(1, keepdim=True).clamp(min=1)

    def mean_absolute(errors: Tensor) -> Tensor:
        return (((errors**2 + _SMOOTHING).sqrt() * share).sum(2) * type_share).sum(1)

    # A long stay can cost many times any gain, and its price then needn't be so exact.
    errors = (prices - batch["prices"]) / batch["prices"].abs().amax(2, keepdim=True).clamp(min=1)
    if not greedy:
        return mean_absolute(errors)

    # A greedy choice is among objects, so an error that they all share matters less.
    centred = errors - (errors * share).sum(2, keepdim=True)
    return mean_absolute(centred) + _SHARED_ERROR_WEIGHT * mean_absolute(errors)


def _weighted_regret(prices: Tensor, batch: Mapping[str, Tensor], greedy: bool) -> Tensor:
    """(B,) the true value lost by choosing with ``prices``, averaged over the arrivals still to come."""
    ranks = batch["ranks"]
    allowed = (ranks >= 0) & pad(batch["supply"] > 0, (0, 1), value=True)[:, None]
    if greedy:
        allowed &= ranks == ranks.masked_fill(~allowed, torch.inf).amin(2, keepdim=True)

    gains = scaled_rewards(batch)
    true_worth = (gains - pad(batch["prices"], (0, 1))).masked_fill(~allowed, _MASKED_WORTH)
    logits = (gains - pad(prices, (0, 1))) / _REGRET_TEMPERATURE
    chances = logits.masked_fill(~allowed, _MASKED_LOGIT).softmax(2)
    regret = (chances * (true_worth.amax(2, keepdim=True) - true_worth)).sum(2)

    coming = batch["forecast"][..., TOTAL]
    return _REGRET_WEIGHT * (regret * coming).sum(1) / coming.sum(1).clamp(min=1e-9)


def _policy_loss(scores: Tensor, batch: Mapping[str, Tensor]) -> Tensor:
    """(B,) PPO's clipped loss. Scaling by the temperature brings its gradient to the size of the imitation loss's."""
    log_chances = (scores / TEMPERATURE).masked_fill(batch["action_mask"] == 0, _MASKED_LOGIT).log_softmax(1)
    log_ratio = log_chances.gather(1, batch["action"].long()[:, None])[:, 0] - batch["log_chance"]

    ratio = log_ratio.clamp(max=_MAX_LOG_RATIO).exp()
    clipped_ratio = log_ratio.clamp(-_CLIP, _CLIP).exp()
    return -TEMPERATURE * torch.minimum(ratio * batch["advantage"], clipped_ratio * batch["advantage"])
