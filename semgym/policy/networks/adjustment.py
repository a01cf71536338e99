"""The price network in compiled kernels. ``semgym.policy.networks.design`` describes the computation."""

from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import direct, inline_kernel, kernel, vector_kernel
from semgym.envs.outlook import SOON, TOTAL, VARIANCE, Outlook
from semgym.market.graph import Graph
from semgym.policy.networks import design
from semgym.policy.networks.design import CHANNELS, MAX_EXCESS, MAX_LOG_PRICE, SMOOTHING, TINY, Weights

_DEMAND_COLUMNS = 3  # TOTAL, SOON and VARIANCE
_GAIN = _DEMAND_COLUMNS  # an object's demand has one more column: its buyers' total gain
_FIRST_TYPE_HINT = design.TYPE_FACTS + design.SPREAD_FACTS
_LINEAR, _RELU = range(2)  # a layer's activation


class _Links(NamedTuple):
    """The links from types to objects. There is a row for each type that is still to come and can be placed."""

    first: np.ndarray  # row j's links in channel c are first[2j + c]:first[2j + c + 1]
    target: np.ndarray  # each link's object, by its position among those with units; the outside option is last
    weight: np.ndarray  # each link's weight
    gain: np.ndarray  # each link's reward over the outside option's
    demand: np.ndarray  # (rows, 3) as in ``Outlook``
    facts: np.ndarray  # each row's TYPE_FACTS, SPREAD_FACTS and hints


@direct
@kernel
def adjusted_prices(
    weights: Weights, greedy: bool, graph: Graph, gains: np.ndarray, supply: np.ndarray, outlook: Outlook,
    object_hints: np.ndarray, type_hints: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:  # fmt: skip
    """(X,) each object's price, on the scale of the edges' ``gains``, and (X, width) its last state."""
    width = weights.start.shape[1]

    # An object's units are those in stock and those expected. The outside option comes last, and has one.
    listed_units = np.ones(len(supply) + 1)
    all_units = 0.0
    for x in range(len(supply)):
        listed_units[x] = supply[x] + outlook.inflow[x, TOTAL]
        all_units += listed_units[x]

    # Only the objects that have units take part. From here on, x is a position among those.
    listed = np.flatnonzero(listed_units)
    objects = len(listed) - 1
    units = np.zeros(objects + 1)
    position = np.zeros(len(listed_units), np.uint64)
    for x in range(objects + 1):
        units[x] = listed_units[listed[x]]
        position[listed[x]] = x

    links = _link_types(graph, gains, greedy, listed_units, position, outlook.demand, type_hints)
    coming = 0.0
    for row in range(len(links.demand)):
        coming += links.demand[row, TOTAL]

    # Each row holds an object's state, and then the inputs that the object reads in a round.
    state = np.zeros((objects, (1 + CHANNELS) * width + design.DEMAND_FACTS), np.float32)
    facts = _object_facts(listed[:objects], supply, listed_units, all_units, outlook, coming, object_hints)
    _layer(facts, weights.start, state, _LINEAR)
    log_price = np.zeros((CHANNELS, objects))

    # The rounds reuse these buffers.
    attraction = np.ones((CHANNELS, objects + 1), np.float32)
    share = np.zeros(len(links.weight), np.float32)
    offers = np.zeros((objects + 1, CHANNELS * width), np.float32)
    buyers = np.zeros((len(links.facts), width), np.float32)
    excess = np.zeros(objects)
    hidden = np.zeros((objects, 2 * width), np.float32)
    output = np.zeros((objects, width), np.float32)

    for r in range(len(weights.offer)):
        # Each type spreads over its links.
        for x in range(objects):
            relative_units = units[x] * objects / max(all_units, TINY)
            for channel in range(CHANNELS):
                attraction[channel, x] = relative_units * np.exp(-log_price[channel, x])
        _spread(links, attraction, share)

        # Each type forms its state, and sends its demand to the objects.
        _layer(state, weights.offer[r], offers, _LINEAR)
        _layer(links.facts, weights.buyer[r], buyers, _LINEAR)
        asked = np.zeros((CHANNELS, objects + 1, _DEMAND_COLUMNS + 1))
        messages = np.zeros((CHANNELS, objects + 1, width), np.float32)
        offers_by_channel = offers.reshape(objects + 1, CHANNELS, width)
        _send_demand(links, share, offers_by_channel, weights.spill[r], buyers, asked, messages)

        # Each object reads its demand, and updates its state.
        for x in range(objects):
            units_soon = supply[listed[x]] + outlook.inflow[listed[x], SOON]
            excess[x] = _read_demand(x, asked, messages, units[x], units_soon, log_price, state[x])
        _layer(state, weights.hidden[r], hidden, _RELU)
        _layer(hidden, weights.update[r], output, _LINEAR)
        for x in range(objects):
            for j in range(width):
                state[x, j] += output[x, j]

        # Each log-price moves by a learned step, and by a learned multiple of the excess demand.
        _layer(state, weights.reprice[r], output, _LINEAR)
        for x in range(objects):
            for channel in range(CHANNELS):
                moved = log_price[channel, x] + output[x, channel] + (1.0 + output[x, CHANNELS]) * excess[x]
                log_price[channel, x] = MAX_LOG_PRICE * np.tanh(moved / MAX_LOG_PRICE)

    _layer(state, weights.last_hidden, hidden, _RELU)
    _layer(hidden, weights.price, output, _LINEAR)
    prices = np.zeros(len(supply))
    last_states = np.zeros((len(supply), width), np.float32)
    for x in range(objects):
        prices[listed[x]] = output[x, 0]
        for j in range(width):
            last_states[listed[x], j] = state[x, j]
    return prices, last_states


@kernel
def _link_types(
    graph: Graph, gains: np.ndarray, greedy: bool, units: np.ndarray, position: np.ndarray, demand: np.ndarray,
    hints: np.ndarray,
) -> _Links:  # fmt: skip
    """Link each type to the objects that have units. ``units`` has a last entry of 1, for the outside option."""
    most_links = len(gains) * (1 if greedy else CHANNELS)
    first = np.zeros(CHANNELS * len(demand) + 1, np.int64)
    target = np.zeros(most_links, np.uint64)
    weight = np.zeros(most_links, np.float32)
    gain = np.zeros(most_links, np.float32)
    row_demand = np.zeros((len(demand), _DEMAND_COLUMNS))
    facts = np.zeros((len(demand), _FIRST_TYPE_HINT + hints.shape[1]), np.float32)

    row = 0
    link = 0
    for k in range(len(demand)):
        start = graph.first_edge[graph.first_class[k]]
        stop = graph.first_edge[graph.first_class[k + 1]]

        # Find the type's best two classes that have units, and the most that it can gain.
        best_class = -1
        next_class = -1
        best_gain = -np.inf
        can_be_placed = False
        for e in range(start, stop):
            if units[graph.edge_object[e]] > 0.0:
                c = graph.edge_class[e]
                can_be_placed |= graph.edge_object[e] < graph.objects
                if best_class < 0:
                    best_class = c
                if next_class < 0 and c > best_class:
                    next_class = c
                if c == best_class or not greedy:
                    best_gain = max(best_gain, gains[e])
        if demand[k, TOTAL] <= 0.0 or not can_be_placed:
            continue

        for channel in range(CHANNELS):
            linked_weight = 0.0
            linked_units = 0.0
            for e in range(start, stop):
                x = graph.edge_object[e]
                c = graph.edge_class[e]
                edge_weight = _link_weight(greedy, channel, c - best_class, c - next_class, gains[e] - best_gain)
                if units[x] > 0.0 and edge_weight > 0.0:
                    target[link] = position[x]
                    weight[link] = edge_weight
                    gain[link] = gains[e]
                    link += 1
                    if x < graph.objects:
                        linked_weight += edge_weight
                        linked_units += edge_weight * units[x]
            first[CHANNELS * row + channel + 1] = link
            facts[row, design.FEW_LINKS + channel] = 1.0 / (1.0 + linked_weight)
            facts[row, design.FEW_LINKED_UNITS + channel] = 1.0 / (1.0 + linked_units)

        facts[row, design.BEST_GAIN] = best_gain
        facts[row, design.SHARE_SOON] = demand[k, SOON] / demand[k, TOTAL]
        facts[row, design.TYPE_DISPERSION] = demand[k, VARIANCE] / demand[k, TOTAL]
        for column in range(hints.shape[1]):
            facts[row, _FIRST_TYPE_HINT + column] = hints[k, column]
        for column in range(_DEMAND_COLUMNS):
            row_demand[row, column] = demand[k, column]
        row += 1

    return _Links(first, target, weight, gain, row_demand[:row], facts[:row])


@kernel
def _link_weight(greedy: bool, channel: int, below_best: int, below_next: int, gain_over_best: float) -> float:
    """The weight of an edge whose class is so far below the type's best and next-best classes with units."""
    if not greedy:
        return np.exp(design.FREE_SHARPNESS[channel] * min(gain_over_best, 0.0))

    if channel == 0:
        if below_best != 0:
            return 0.0
        return np.exp(design.GREEDY_SHARPNESS * gain_over_best) if gain_over_best < 0.0 else 1.0

    if below_best <= 0 or not 0 <= below_next <= design.DEPTH:
        return 0.0
    return np.exp(-design.DECAY * below_next) if below_next else 1.0


@kernel
def _object_facts(
    objects: np.ndarray, supply: np.ndarray, units: np.ndarray, all_units: float, outlook: Outlook, coming: float,
    hints: np.ndarray,
) -> np.ndarray:  # fmt: skip
    """The facts and hints that the state of each of ``objects`` starts from, with ``coming`` arrivals expected."""
    facts = np.zeros((len(objects), design.OBJECT_FACTS + hints.shape[1]), np.float32)
    dispersion = outlook.summary[0]
    turnover = outlook.summary[1]

    for row, x in enumerate(objects):
        facts[row, design.FEW_UNITS] = 1.0 / (1.0 + units[x])
        facts[row, design.FEW_UNITS_ROOT] = 1.0 / np.sqrt(1.0 + units[x])
        facts[row, design.FEW_IN_STOCK] = 1.0 / (1.0 + supply[x])
        facts[row, design.SHARE_INFLOW] = outlook.inflow[x, TOTAL] / max(units[x], TINY)
        facts[row, design.SHARE_INFLOW_SOON] = outlook.inflow[x, SOON] / (1.0 + supply[x] + outlook.inflow[x, SOON])
        facts[row, design.FEW_ARRIVALS_ROOT] = 1.0 / np.sqrt(1.0 + coming)
        facts[row, design.MARKET_TIGHTNESS] = coming / max(coming + all_units, TINY)
        facts[row, design.MARKET_DISPERSION] = dispersion
        facts[row, design.MARKET_TURNOVER] = turnover
        facts[row, design.SHARE_IN_USE] = outlook.in_use[x] / (1.0 + supply[x] + outlook.in_use[x])
        for column in range(hints.shape[1]):
            facts[row, design.OBJECT_FACTS + column] = hints[x, column]
    return facts


@vector_kernel
def _layer(inputs: np.ndarray, matrix: np.ndarray, out: np.ndarray, activation: int) -> None:
    """Write activation(inputs @ matrix + bias) into ``out``. Both arrays may have more columns than the layer uses."""
    count = len(matrix) - 1
    width = matrix.shape[1]
    for i in range(len(inputs)):
        row = inputs[i]
        total = out[i]
        for j in range(width):
            total[j] = matrix[count, j]  # the bias

        # Taking four inputs to a pass saves loading and storing the running sums for each.
        for a in range(0, count - 3, 4):
            input0 = row[a]
            input1 = row[a + 1]
            input2 = row[a + 2]
            input3 = row[a + 3]
            weights0 = matrix[a]
            weights1 = matrix[a + 1]
            weights2 = matrix[a + 2]
            weights3 = matrix[a + 3]
            for j in range(width):
                total[j] += input0 * weights0[j] + input1 * weights1[j] + input2 * weights2[j] + input3 * weights3[j]
        for a in range(count - count % 4, count):
            for j in range(width):
                total[j] += row[a] * matrix[a, j]

        if activation == _RELU:
            for j in range(width):
                total[j] = np.float32(0.5) * (total[j] + abs(total[j]))  # max(total, 0), without a branch


@vector_kernel
def _spread(links: _Links, attraction: np.ndarray, share: np.ndarray) -> None:
    """Fill in each link's ``share`` of its type's demand in its channel, and the facts that follow from the shares."""
    outside = np.uint64(attraction.shape[1] - 1)
    for row in range(len(links.facts)):
        for channel in range(CHANNELS):
            start = np.uint64(links.first[CHANNELS * row + channel])
            stop = np.uint64(links.first[CHANNELS * row + channel + 1])

            total = TINY
            gain = 0.0
            unplaced = 0.0
            for i in range(start, stop):
                share[i] = links.weight[i] * attraction[channel, links.target[i]]
                total += share[i]
                gain += share[i] * links.gain[i]
                unplaced += share[i] * (links.target[i] == outside)

            scale = np.float32(1.0 / total)
            for i in range(start, stop):
                share[i] *= scale

            links.facts[row, design.MEAN_GAIN + channel] = gain / total
            links.facts[row, design.SHARE_UNPLACED + channel] = unplaced / total
            links.facts[row, design.LOG_ATTRACTION + channel] = max(np.log(total), -MAX_LOG_PRICE) / MAX_LOG_PRICE


@vector_kernel
def _send_demand(
    links: _Links, share: np.ndarray, offers: np.ndarray, spill: np.ndarray, buyers: np.ndarray, asked: np.ndarray,
    messages: np.ndarray,
) -> None:  # fmt: skip
    """Finish each type's state in ``buyers``, and send it with the type's demand along its links.

    For each channel and object, ``asked`` sums the demand, and ``messages`` the buyers' states weighted by demand.
    """
    width = buyers.shape[1]
    for row in range(len(buyers)):
        buyer = buyers[row]

        # Add the offers of the objects that the type spreads over, four to a pass as in _layer.
        for channel in range(CHANNELS):
            start = links.first[CHANNELS * row + channel]
            stop = links.first[CHANNELS * row + channel + 1]
            for i in range(start, stop, 4):
                offer0, share0 = _offer(links, share, offers, channel, i, stop)
                offer1, share1 = _offer(links, share, offers, channel, i + 1, stop)
                offer2, share2 = _offer(links, share, offers, channel, i + 2, stop)
                offer3, share3 = _offer(links, share, offers, channel, i + 3, stop)
                for j in range(width):
                    buyer[j] += share0 * offer0[j] + share1 * offer1[j] + share2 * offer2[j] + share3 * offer3[j]

        # Apply the ReLU, and then the spill layer.
        logit = spill[width, 0]
        for j in range(width):
            buyer[j] = np.float32(0.5) * (buyer[j] + abs(buyer[j]))
            logit += buyer[j] * spill[j, 0]

        # The first channel carries all the type's demand, and the second the share that spills.
        for channel in range(CHANNELS):
            carried = 1.0 if channel == 0 else 1.0 / (1.0 + np.exp(min(-logit, 50.0)))
            total = carried * links.demand[row, TOTAL]
            soon = carried * links.demand[row, SOON]
            variance = carried * links.demand[row, VARIANCE]

            span = CHANNELS * row + channel
            for i in range(np.uint64(links.first[span]), np.uint64(links.first[span + 1])):
                sums = asked[channel, links.target[i]]
                message = messages[channel, links.target[i]]
                mass = np.float32(share[i] * total)
                sums[TOTAL] += mass
                sums[SOON] += share[i] * soon
                sums[VARIANCE] += share[i] * variance
                sums[_GAIN] += mass * links.gain[i]
                for j in range(width):
                    message[j] += mass * buyer[j]


@inline_kernel
def _offer(
    links: _Links, share: np.ndarray, offers: np.ndarray, channel: int, link: int, stop: int
) -> tuple[np.ndarray, np.floating]:
    """The offer of a link's object, and the link's share. From ``stop`` on the share is 0."""
    at = np.uint64(min(link, stop - 1))
    return offers[links.target[at], channel], share[at] * np.float32(link < stop)


@kernel
def _read_demand(
    x: int, asked: np.ndarray, messages: np.ndarray, units: float, units_soon: float, log_price: np.ndarray,
    inputs: np.ndarray,
) -> float:  # fmt: skip
    """Fill in object x's ``inputs`` after its state: its buyers' mean state in each channel, and its demand's facts.

    Returns the object's excess demand, which is the log of both channels' demand over its units.
    """
    width = messages.shape[2]
    facts = inputs[(1 + CHANNELS) * width :]

    for channel in range(CHANNELS):
        per_buyer = 1.0 / (asked[channel, x, TOTAL] + SMOOTHING)
        for j in range(width):
            inputs[(1 + channel) * width + j] = messages[channel, x, j] * per_buyer
        facts[design.DEMAND_DISPERSION + channel] = asked[channel, x, VARIANCE] * per_buyer
        facts[design.BUYERS_GAIN + channel] = asked[channel, x, _GAIN] * per_buyer
        facts[design.LOG_PRICE + channel] = log_price[channel, x] / MAX_LOG_PRICE * 3

    overall_excess = 0.0
    for comparison in (design.FIRST_CHANNEL, design.BOTH_CHANNELS, design.BOTH_SOON):
        column, stock = (SOON, units_soon) if comparison == design.BOTH_SOON else (TOTAL, units)
        demand = asked[0, x, column]
        if comparison != design.FIRST_CHANNEL:
            demand += asked[1, x, column]

        excess = min(max(np.log((demand + SMOOTHING) / (stock + SMOOTHING)), -MAX_EXCESS), MAX_EXCESS)
        facts[design.EXCESS + comparison] = excess / 2
        facts[design.ANY_DEMAND + comparison] = 1.0 - np.exp(-min(demand, design.MAX_DEMAND))
        facts[design.SHORTAGE + comparison] = np.tanh((demand - stock) / np.sqrt(demand + 1.0) / 2)
        if comparison == design.BOTH_CHANNELS:
            overall_excess = excess
    return overall_excess
