"""The price network in torch, on Graph-v0's padded tables. ``semgym.networks.adjustment`` describes it."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from semgym.envs.outlook import SOON, TOTAL, VARIANCE
from semgym.networks import adjustment as design
from semgym.networks.prices import PriceNetwork

_TINY = 1e-20
_FAR = 1e9
_ONCE = ("start", "last_hidden", "price")  # the layers outside the rounds


class _Market(NamedTuple):
    """What every round reads. The outside option is the last of X + 1 columns, and C is the two channels."""

    links: Tensor  # (B, C, K, X+1)
    paid_links: Tensor  # the same, times each edge's reward
    demand: Tensor  # (B, K, 3)
    units: Tensor  # (B, X) in stock or expected
    units_soon: Tensor  # (B, X)
    size: Tensor  # (B, X) units over the mean object's
    type_facts: Tensor  # (B, K, TYPE_FACTS)
    object_facts: Tensor  # (B, X, OBJECT_FACTS)
    gains: Tensor  # (B, K, X+1) rewards over the outside option's, on a scale of 1


def _links(ranks: Tensor, gains: Tensor, open_: Tensor, greedy: bool) -> tuple[Tensor, Tensor]:
    """Each channel's weight on each edge, and each type's best gain."""
    if not greedy:
        best = gains.masked_fill(~open_, -_FAR).amax(2, keepdim=True)
        drop = (gains - best).clamp(max=0)
        return torch.stack([torch.exp(each * drop) * open_ for each in design.FREE_SHARPNESS], 1), best
    ranks = ranks.masked_fill(~open_, _FAR)
    first = ranks == ranks.amin(2, keepdim=True)
    below = ranks.masked_fill(first, _FAR)
    depth = below - below.amin(2, keepdim=True)
    second = (depth <= design.DEPTH) & (below < _FAR)
    first &= open_
    best = gains.masked_fill(~first, -_FAR).amax(2, keepdim=True)
    within = torch.exp(design.GREEDY_SHARPNESS * (gains - best).clamp(max=0)) * first
    return torch.stack([within, torch.exp(-design.DECAY * depth.clamp(max=design.DEPTH)) * second], 1), best


def scaled_rewards(observation: Mapping[str, Tensor]) -> Tensor:
    """(B, K, X+1) as ``semgym.networks.prices.scaled_gains``."""
    gains = (observation["rewards"] - observation["rewards"][..., -1:]) * (observation["ranks"] >= 0)
    return gains / gains.abs().amax((1, 2), keepdim=True).clamp(min=_TINY)


def _read(observation: Mapping[str, Tensor], greedy: bool) -> _Market:
    ranks, supply, inflow, demand = (observation[key] for key in ("ranks", "supply", "inflow", "forecast"))
    gains = scaled_rewards(observation)
    units = supply + inflow[..., TOTAL]
    stocked = units > 0
    open_ = (ranks >= 0) & nn.functional.pad(stocked, (0, 1), value=True)[:, None]
    links, best = _links(ranks, gains, open_, greedy)
    real = links[..., :-1]
    total = demand[..., TOTAL].clamp(min=_TINY)
    type_facts = [
        best[..., 0].clamp(min=-1),
        demand[..., SOON] / total,
        demand[..., VARIANCE] / total,
        *(1 / (1 + real.sum(3))).unbind(1),
        *(1 / (1 + (real * units[:, None, None]).sum(3))).unbind(1),
    ]
    coming = (demand[..., TOTAL] * open_[..., :-1].any(2)).sum(1, keepdim=True)
    everything = units.sum(1, keepdim=True)
    object_facts = [
        1 / (1 + units),
        torch.rsqrt(1 + units),
        1 / (1 + supply),
        inflow[..., TOTAL] / units.clamp(min=_TINY),
        inflow[..., SOON] / (1 + supply + inflow[..., SOON]),
        torch.rsqrt(1 + coming).expand_as(units),
        (coming / (coming + everything).clamp(min=_TINY)).expand_as(units),
        *observation["summary"][:, None].expand(-1, units.shape[1], -1).unbind(2),
        observation["in_use"] / (1 + supply + observation["in_use"]),
    ]
    size = units * stocked.sum(1, keepdim=True) / everything.clamp(min=_TINY)
    return _Market(
        links,
        links * gains[:, None],
        demand,
        units,
        supply + inflow[..., SOON],
        size,
        torch.stack(type_facts, 2),
        torch.stack(object_facts, 2),
        gains,
    )


class _Round(nn.Module):
    """Types spread their demand by the objects' log-prices, and objects answer what they are asked for."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.offer = nn.Linear(width, 2 * width)
        self.buyer = nn.Linear(design.TYPE_FACTS + design.SPREAD_FACTS, width)
        self.spill = nn.Linear(width, 1)
        self.hidden = nn.Linear(3 * width + design.DEMAND_FACTS, 2 * width)
        self.update = nn.Linear(2 * width, width)
        self.reprice = nn.Linear(width, 3)
        with torch.no_grad():
            self.update.weight *= 0.3
            self.reprice.weight *= 0.1

    def forward(self, market: _Market, state: Tensor, log_price: Tensor) -> tuple[Tensor, Tensor]:
        batch, objects, width = state.shape
        weight = market.size[:, None] * torch.exp(-log_price)  # (B, C, X)
        padded = nn.functional.pad(weight, (0, 1), value=1.0)[:, :, None]
        spread = market.links * padded
        reach = spread.sum(3, keepdim=True) + _TINY
        spread = spread / reach
        paid = market.paid_links * padded / reach
        facts = [market.type_facts, *(each.mT for each in (paid.sum(3), spread[..., -1]))]
        facts.append(torch.log(reach[..., 0]).clamp(min=-design.BOUND).mT / design.BOUND)
        spread, paid = spread[..., :-1], paid[..., :-1]
        offers = self.offer(state).view(batch, objects, 2, width).transpose(1, 2)
        buyers = torch.relu((spread @ offers).sum(1) + self.buyer(torch.cat(facts, 2)))
        spilt = torch.sigmoid(self.spill(buyers))
        mass = torch.stack([market.demand, market.demand * spilt], 1)  # (B, C, K, 3)
        asked = spread.mT @ torch.cat([mass, mass[..., :1] * buyers[:, None]], 3)
        total = asked[..., TOTAL]
        soon = asked[..., SOON]
        variance = asked[..., VARIANCE]
        share = 1 / (total + design.SHRINK)
        messages = (asked[..., 3:] * share[..., None]).transpose(1, 2).reshape(batch, objects, 2 * width)
        reward = (paid * mass[..., :1]).sum(2) * share
        demands = torch.stack([total[:, 0], total.sum(1), soon.sum(1)], 1)
        units = torch.stack([market.units, market.units, market.units_soon], 1)
        excess = torch.log((demands + design.SHRINK) / (units + design.SHRINK)).clamp(-3, 3)
        facts = [
            excess / 2,
            1 - torch.exp(-demands.clamp(max=30)),
            torch.tanh((demands - units) * torch.rsqrt(demands + 1) / 2),
            variance * share,
            reward,
            log_price / design.BOUND * 3,
        ]
        hidden = torch.relu(self.hidden(torch.cat([state, messages, torch.cat(facts, 1).mT], 2)))
        state = state + self.update(hidden)
        steps = self.reprice(state).mT
        log_price = log_price + steps[:, :2] + (1 + steps[:, 2:]) * excess[:, 1:2]
        return state, design.BOUND * torch.tanh(log_price / design.BOUND)


class PriceModule(nn.Module):
    """Prices each object from a batch of Graph-v0's observations. No weight depends on the market's size or order."""

    def __init__(self, greedy: bool = True, width: int = design.WIDTH, rounds: int = design.ROUNDS) -> None:
        super().__init__()
        self.greedy = greedy
        self.start = nn.Linear(design.OBJECT_FACTS, width)
        self.rounds = nn.ModuleList(_Round(width) for _ in range(rounds))
        self.last_hidden = nn.Linear(width, width)
        self.price = nn.Linear(width, 1)

    def forward(self, observation: Mapping[str, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        """(B, X) prices, (B, X+1) the arrival's gain from each choice less its price, and the objects' states."""
        market = _read(observation, self.greedy)
        state = self.start(market.object_facts)
        log_price = state.new_zeros(len(state), 2, state.shape[1])
        for each in self.rounds:
            state, log_price = each(market, state, log_price)
        prices = self.price(torch.relu(self.last_hidden(state)))[..., 0]
        gains = (market.gains * observation["arrival"][..., None]).sum(1)
        return prices, gains - nn.functional.pad(prices, (0, 1)), state

    def _layers(self, name: str) -> list[nn.Linear]:
        return [getattr(self, name)] if name in _ONCE else [getattr(each, name) for each in self.rounds]

    def to_network(self) -> PriceNetwork:
        arrays = {}
        for name in design.Weights._fields:
            matrices = [
                torch.vstack([layer.weight.T, layer.bias]).detach().cpu().numpy() for layer in self._layers(name)
            ]
            arrays[name] = matrices[0] if name in _ONCE else np.array(matrices)
        return PriceNetwork(design.Weights(**arrays), self.greedy)

    @classmethod
    def from_network(cls, network: PriceNetwork) -> Self:
        module = cls(network.greedy, network.weights.start.shape[1], len(network.weights.offer))
        for name, array in network.weights._asdict().items():
            for layer, matrix in zip(module._layers(name), [array] if name in _ONCE else array):
                layer.load_state_dict({"weight": torch.tensor(matrix[:-1].T), "bias": torch.tensor(matrix[-1])})
        return module
