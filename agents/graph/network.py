"""The price network in torch, on padded tables. ``semgym.policy.networks.design`` describes the computation.

In the shapes, B is the batch and C the two channels. The outside option is the last of X + 1 columns.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from semgym.envs.interface import rows_of
from semgym.envs.outlook import SOON, TOTAL, VARIANCE
from semgym.policy.networks import design
from semgym.policy.networks.design import CHANNELS, MAX_EXCESS, MAX_LOG_PRICE, SMOOTHING, TINY
from semgym.policy.networks.hints import Hints
from semgym.policy.networks.prices import PriceNetwork, observed_hints

TEMPERATURE = 0.03  # of the softmax that turns scores into a policy during training, with gains scaled to 1
_HUGE = 1e9  # a rank or a loss that masks an edge
_OUTSIDE_THE_ROUNDS = ("start", "last_hidden", "price", *design.PairWeights._fields)  # the layers that run once


class _Inputs(NamedTuple):
    """What the network reads from a batch of observations. It is the same in every round."""

    gains: Tensor  # (B, K, X+1) rewards over the outside option's, on a scale of 1
    links: Tensor  # (B, C, K, X+1) each link's weight
    link_gains: Tensor  # (B, C, K, X+1) each link's weight times its gain
    demand: Tensor  # (B, K, 3) as in ``Outlook``
    units: Tensor  # (B, X) in stock or expected
    units_soon: Tensor  # (B, X) in stock or expected soon
    relative_units: Tensor  # (B, X) units over those of the mean object that has any
    type_facts: Tensor  # (B, K, TYPE_FACTS)
    type_hints: Tensor  # (B, K, TYPE_HINTS), or no columns
    object_facts: Tensor  # (B, X, OBJECT_FACTS), and then any hints


class PriceModule(nn.Module):
    """Prices placements from a batch of a graph env's observations. No weight depends on the market's size or order."""

    reads_hints = False  # as in a module that was pickled before there were hints

    def __init__(
        self, greedy: bool = True, width: int = design.WIDTH, rounds: int = design.ROUNDS, reads_hints: bool = False
    ) -> None:
        super().__init__()
        self.greedy = greedy
        self.reads_hints = reads_hints
        self.start = nn.Linear(design.OBJECT_FACTS + design.OBJECT_HINTS * reads_hints, width)
        self.rounds = nn.ModuleList(_Round(width, design.TYPE_HINTS * reads_hints) for _ in range(rounds))
        self.last_hidden = nn.Linear(width, width)
        self.price = nn.Linear(width, 1)

        if reads_hints:
            self.of_object = nn.Linear(width, design.PAIR_WIDTH)
            self.of_pair = nn.Linear(design.LAW_HINTS + 1, design.PAIR_WIDTH)
            self.correction = nn.Linear(design.PAIR_WIDTH, 1)
            with torch.no_grad():  # an untrained network follows the plan
                self.correction.weight *= 0.01
                self.correction.bias *= 0.01

    def forward(self, observation: Mapping[str, Tensor]) -> tuple[Tensor, Tensor, Tensor]:
        """The prices, (B, X+1) the arrival's gain from each choice less its price, and the objects' states.

        The prices are (B, K, X) if the module reads hints, and otherwise (B, X). Missing hints are worked out.
        """
        if self.reads_hints and "object_hints" not in observation:
            observation = {**observation, **_hints(observation, self.greedy)}

        inputs = _read(observation, self.greedy, self.reads_hints)
        state = self.start(inputs.object_facts)
        log_price = state.new_zeros(len(state), CHANNELS, state.shape[1])
        for adjust in self.rounds:
            state, log_price = adjust(inputs, state, log_price)

        prices = her_prices = self.price(torch.relu(self.last_hidden(state)))[..., 0]
        arrival = observation["arrival"][..., None]
        if self.reads_hints:
            prices = self._pair_prices(observation, state, prices)
            her_prices = (prices * arrival).sum(1)
        return prices, (inputs.gains * arrival).sum(1) - pad(her_prices, (0, 1)), state

    def _pair_prices(self, observation: Mapping[str, Tensor], state: Tensor, object_prices: Tensor) -> Tensor:
        """(B, K, X) the corrected prices of the plan where there is one, and elsewhere each object's own price."""
        prices = object_prices[:, None].expand_as(observation["planned_prices"])
        (rows,) = observation["object_hints"][:, 0, design.HAS_PLAN].nonzero(as_tuple=True)

        planned = observation["planned_prices"][rows]
        laws = observation["type_hints"][rows, :, None, : design.LAW_HINTS].expand(*planned.shape, design.LAW_HINTS)
        hidden = self.of_object(state[rows])[:, None] + self.of_pair(torch.cat([laws, planned.tanh()[..., None]], 3))
        corrections = observation["leeway"][rows] * self.correction(torch.relu(hidden))[..., 0]
        return prices.index_put((rows,), planned + corrections)

    def _layers(self, name: str) -> list[nn.Linear]:
        """The layers behind one field of ``design.Weights`` or ``design.PairWeights``."""
        owners = [self] if name in _OUTSIDE_THE_ROUNDS else self.rounds
        return [getattr(owner, name) for owner in owners]

    def _array(self, name: str) -> np.ndarray:
        matrices = [torch.vstack([layer.weight.T, layer.bias]).detach().cpu().numpy() for layer in self._layers(name)]
        return matrices[0] if name in _OUTSIDE_THE_ROUNDS else np.array(matrices)

    def to_network(self) -> PriceNetwork:
        """A copy of the weights that runs without torch."""
        weights = design.Weights(*map(self._array, design.Weights._fields))
        pair_weights = design.PairWeights(*map(self._array, design.PairWeights._fields)) if self.reads_hints else None
        return PriceNetwork(weights, self.greedy, pair_weights=pair_weights)

    @classmethod
    def from_network(cls, network: PriceNetwork, reads_hints: bool = False) -> Self:
        """A trainable copy of a saved agent's network. ``reads_hints`` gives it hints, of weight 0, if it has none."""
        width = network.weights.start.shape[1]
        module = cls(network.greedy, width, len(network.weights.offer), reads_hints or network.reads_hints)
        for name, array in network.arrays().items():
            matrices = [array] if name in _OUTSIDE_THE_ROUNDS else array
            for layer, matrix in zip(module._layers(name), matrices):
                weight = torch.tensor(matrix[:-1].T)
                weight = pad(weight, (0, layer.in_features - weight.shape[1]))
                layer.load_state_dict({"weight": weight, "bias": torch.tensor(matrix[-1])})
        return module


def _hints(observation: Mapping[str, Tensor], greedy: bool) -> dict[str, Tensor]:
    """The hints for a batch. The planners run on the processor, one observation at a time."""
    arrays = {key: table.detach().cpu().numpy() for key, table in observation.items()}
    rows = [observed_hints(rows_of(arrays, row), greedy) for row in range(len(arrays["supply"]))]
    return {key: observation["supply"].new_tensor(np.array(tables)) for key, tables in zip(Hints._fields, zip(*rows))}


class _Round(nn.Module):
    """One round of price adjustment. ``design.Weights`` says what each layer does."""

    def __init__(self, width: int, type_hints: int) -> None:
        super().__init__()
        self.offer = nn.Linear(width, CHANNELS * width)
        self.buyer = nn.Linear(design.TYPE_FACTS + design.SPREAD_FACTS + type_hints, width)
        self.spill = nn.Linear(width, 1)
        self.hidden = nn.Linear((1 + CHANNELS) * width + design.DEMAND_FACTS, 2 * width)
        self.update = nn.Linear(2 * width, width)
        self.reprice = nn.Linear(width, CHANNELS + 1)

        # An untrained round then does little but move each log-price by its excess demand.
        with torch.no_grad():
            self.update.weight *= 0.3
            self.reprice.weight *= 0.1

    def forward(self, inputs: _Inputs, state: Tensor, log_price: Tensor) -> tuple[Tensor, Tensor]:
        """The objects' next (B, X, width) states and (B, C, X) log-prices."""
        batch, objects, width = state.shape
        shares, share_gains, type_facts = _spread(inputs, log_price)

        # Each type forms its state. The first channel carries all its demand, and the second the share that spills.
        offers = self.offer(state).view(batch, objects, CHANNELS, width).transpose(1, 2)
        buyers = torch.relu((shares @ offers).sum(1) + self.buyer(type_facts))
        spilt = torch.sigmoid(self.spill(buyers))
        demand = torch.stack([inputs.demand, inputs.demand * spilt], 1)  # (B, C, K, 3)

        # One product sums each object's demand, and its buyers' states weighted by demand.
        asked = shares.mT @ torch.cat([demand, demand[..., TOTAL, None] * buyers[:, None]], 3)
        total = asked[..., TOTAL]
        soon = asked[..., SOON]
        variance = asked[..., VARIANCE]
        per_buyer = 1 / (total + SMOOTHING)
        messages = asked[..., -width:] * per_buyer[..., None]
        messages = messages.transpose(1, 2).reshape(batch, objects, CHANNELS * width)
        buyers_gain = (share_gains * demand[..., TOTAL, None]).sum(2) * per_buyer

        # Each object makes the design's three comparisons of demand with units, and updates its state.
        demands = torch.stack([total[:, 0], total.sum(1), soon.sum(1)], 1)
        units = torch.stack([inputs.units, inputs.units, inputs.units_soon], 1)
        excess = torch.log((demands + SMOOTHING) / (units + SMOOTHING)).clamp(-MAX_EXCESS, MAX_EXCESS)
        demand_facts = [
            excess / 2,  # EXCESS
            1 - torch.exp(-demands.clamp(max=design.MAX_DEMAND)),  # ANY_DEMAND
            torch.tanh((demands - units) * torch.rsqrt(demands + 1) / 2),  # SHORTAGE
            variance * per_buyer,  # DEMAND_DISPERSION
            buyers_gain,  # BUYERS_GAIN
            log_price / MAX_LOG_PRICE * 3,  # LOG_PRICE
        ]
        hidden = torch.relu(self.hidden(torch.cat([state, messages, torch.cat(demand_facts, 1).mT], 2)))
        state = state + self.update(hidden)

        # Each log-price moves by a learned step, and by a learned multiple of the excess demand.
        steps = self.reprice(state).mT
        moved = log_price + steps[:, :CHANNELS] + (1 + steps[:, CHANNELS:]) * excess[:, design.BOTH_CHANNELS, None]
        return state, MAX_LOG_PRICE * torch.tanh(moved / MAX_LOG_PRICE)


def _spread(inputs: _Inputs, log_price: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Spread each type over its links.

    Returns each object's (B, C, K, X) share of each type's demand, the shares times their gains, and the types' facts.
    """
    attraction = inputs.relative_units[:, None] * torch.exp(-log_price)
    attraction = pad(attraction, (0, 1), value=1.0)[:, :, None]
    link_attraction = inputs.links * attraction
    total = link_attraction.sum(3, keepdim=True) + TINY
    shares = link_attraction / total
    share_gains = inputs.link_gains * attraction / total

    facts = [
        inputs.type_facts,
        share_gains.sum(3).mT,  # MEAN_GAIN
        shares[..., -1].mT,  # SHARE_UNPLACED
        torch.log(total[..., 0]).clamp(min=-MAX_LOG_PRICE).mT / MAX_LOG_PRICE,  # LOG_ATTRACTION
        inputs.type_hints,
    ]
    return shares[..., :-1], share_gains[..., :-1], torch.cat(facts, 2)


def scaled_rewards(observation: Mapping[str, Tensor]) -> Tensor:
    """(B, K, X+1) rewards over the outside option's, scaled as ``semgym.policy.networks.prices.scaled_gains`` does."""
    gains = (observation["rewards"] - observation["rewards"][..., -1:]) * (observation["ranks"] >= 0)
    return gains / gains.abs().amax((1, 2), keepdim=True).clamp(min=TINY)


def _read(observation: Mapping[str, Tensor], greedy: bool, reads_hints: bool) -> _Inputs:
    demand = observation["forecast"]
    gains = scaled_rewards(observation)
    units = observation["supply"] + observation["inflow"][..., TOTAL]
    stocked = units > 0

    # An edge is open if its object is acceptable and has units.
    is_open = (observation["ranks"] >= 0) & pad(stocked, (0, 1), value=True)[:, None]
    links, best_gain = _greedy_links(observation["ranks"], gains, is_open) if greedy else _free_links(gains, is_open)
    can_be_placed = is_open[..., :-1].any(2)
    coming = (demand[..., TOTAL] * can_be_placed).sum(1, keepdim=True)

    object_facts = _object_facts(observation, units, coming)
    if reads_hints:
        object_facts = torch.cat([object_facts, observation["object_hints"]], 2)

    return _Inputs(
        gains=gains,
        links=links,
        link_gains=links * gains[:, None],
        demand=demand,
        units=units,
        units_soon=observation["supply"] + observation["inflow"][..., SOON],
        relative_units=units * stocked.sum(1, keepdim=True) / units.sum(1, keepdim=True).clamp(min=TINY),
        type_facts=_type_facts(demand, links, best_gain, units),
        type_hints=observation["type_hints"] if reads_hints else demand[..., :0],
        object_facts=object_facts,
    )


def _free_links(gains: Tensor, is_open: Tensor) -> tuple[Tensor, Tensor]:
    """The link weights of a network that may refuse, and each type's (B, K, 1) best gain."""
    best_gain = gains.masked_fill(~is_open, -_HUGE).amax(2, keepdim=True)
    gain_over_best = (gains - best_gain).clamp(max=0)
    channels = [torch.exp(sharpness * gain_over_best) * is_open for sharpness in design.FREE_SHARPNESS]
    return torch.stack(channels, 1), best_gain


def _greedy_links(ranks: Tensor, gains: Tensor, is_open: Tensor) -> tuple[Tensor, Tensor]:
    """The link weights of a greedy network, and each type's (B, K, 1) best gain within its best open class."""
    ranks = ranks.masked_fill(~is_open, _HUGE)
    in_best_class = (ranks == ranks.amin(2, keepdim=True)) & is_open
    best_gain = gains.masked_fill(~in_best_class, -_HUGE).amax(2, keepdim=True)
    first_channel = torch.exp(design.GREEDY_SHARPNESS * (gains - best_gain).clamp(max=0)) * in_best_class

    other_ranks = ranks.masked_fill(in_best_class, _HUGE)
    below_next = other_ranks - other_ranks.amin(2, keepdim=True)
    in_next_classes = (below_next <= design.DEPTH) & (other_ranks < _HUGE)
    second_channel = torch.exp(-design.DECAY * below_next.clamp(max=design.DEPTH)) * in_next_classes

    return torch.stack([first_channel, second_channel], 1), best_gain


def _type_facts(demand: Tensor, links: Tensor, best_gain: Tensor, units: Tensor) -> Tensor:
    total = demand[..., TOTAL].clamp(min=TINY)
    to_objects = links[..., :-1]
    facts = [
        best_gain[..., 0].clamp(min=-1),  # BEST_GAIN
        demand[..., SOON] / total,  # SHARE_SOON
        demand[..., VARIANCE] / total,  # TYPE_DISPERSION
        *(1 / (1 + to_objects.sum(3))).unbind(1),  # FEW_LINKS
        *(1 / (1 + (to_objects * units[:, None, None]).sum(3))).unbind(1),  # FEW_LINKED_UNITS
    ]
    return torch.stack(facts, 2)


def _object_facts(observation: Mapping[str, Tensor], units: Tensor, coming: Tensor) -> Tensor:
    supply = observation["supply"]
    inflow = observation["inflow"]
    all_units = units.sum(1, keepdim=True)
    dispersion, turnover = observation["summary"].split(1, dim=1)

    facts = [
        1 / (1 + units),  # FEW_UNITS
        torch.rsqrt(1 + units),  # FEW_UNITS_ROOT
        1 / (1 + supply),  # FEW_IN_STOCK
        inflow[..., TOTAL] / units.clamp(min=TINY),  # SHARE_INFLOW
        inflow[..., SOON] / (1 + supply + inflow[..., SOON]),  # SHARE_INFLOW_SOON
        torch.rsqrt(1 + coming),  # FEW_ARRIVALS_ROOT
        coming / (coming + all_units).clamp(min=TINY),  # MARKET_TIGHTNESS
        dispersion,  # MARKET_DISPERSION
        turnover,  # MARKET_TURNOVER
        observation["in_use"] / (1 + supply + observation["in_use"]),  # SHARE_IN_USE
    ]
    return torch.stack([fact.expand_as(units) for fact in facts], 2)
