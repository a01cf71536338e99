"""The price network: a few rounds of learned price adjustment on a market's graph, in compiled kernels.

It prices each object, meaning the reward that later arrivals lose with one unit of it. No weight depends on the
market's size or order, and splitting a type in two changes nothing.

Each type is linked to objects in two *channels*. For a greedy network they are her best class that has units, and the
next few classes. For one that may refuse, both hold all that she accepts, weighted by reward, sharply and softly. Then
in each round:

1. Each object posts a log-price in each channel, and each type spreads over its links in proportion to
   link × units × exp(-log-price).
2. Each type forms a state from the objects that it spreads over, and decides how much of it spills into the second
   channel.
3. Each object reads its demand against its units, and its buyers' mean state, and updates its own state and log-prices.

``semgym_agents.graph.network`` is the same computation in torch, for training.
"""

from typing import NamedTuple

import numpy as np

from semgym.envs.outlook import SOON, TOTAL, VARIANCE, Outlook
from semgym.jit import direct, inline_kernel, kernel, vector_kernel
from semgym.market.graph import Graph

WIDTH, ROUNDS = 32, 6
TYPE_FACTS = 7
SPREAD_FACTS = 6
OBJECT_FACTS = 10
DEMAND_FACTS = 15
BOUND = 12.0  # on a log-price
SHRINK = 0.1  # arrivals added to each demand that something is divided by
FREE_SHARPNESS = (12.0, 4.0)  # of the two channels' weights in the reward
GREEDY_SHARPNESS = 6.0  # the same within the best class
DECAY, DEPTH = 2.0, 2  # the second channel fades by exp(-DECAY) a class, and ends DEPTH classes after its first
_TINY = 1e-20


class Weights(NamedTuple):
    """float32 matrices of (inputs, outputs), each with its bias as a last row. A round's have one more axis, first."""

    start: np.ndarray
    offer: np.ndarray
    buyer: np.ndarray
    spill: np.ndarray
    hidden: np.ndarray
    update: np.ndarray
    reprice: np.ndarray
    last_hidden: np.ndarray
    price: np.ndarray


def weight_shapes(width: int, rounds: int) -> dict[str, tuple[int, ...]]:
    return {
        "start": (OBJECT_FACTS + 1, width),
        "offer": (rounds, width + 1, 2 * width),
        "buyer": (rounds, TYPE_FACTS + SPREAD_FACTS + 1, width),
        "spill": (rounds, width + 1, 1),
        "hidden": (rounds, 3 * width + DEMAND_FACTS + 1, 2 * width),
        "update": (rounds, 2 * width + 1, width),
        "reprice": (rounds, width + 1, 3),
        "last_hidden": (width + 1, width),
        "price": (width + 1, 1),
    }


class _Links(NamedTuple):
    """The types that are still to come. Row j's links in channel c are first[2j + c]:first[2j + c + 1]."""

    first: np.ndarray
    target: np.ndarray  # the object, or X for the outside option
    weight: np.ndarray
    gain: np.ndarray
    demand: np.ndarray  # (rows, 3)
    facts: np.ndarray  # (rows, TYPE_FACTS + SPREAD_FACTS + 1), ending in the bias's 1


@kernel
def _link(graph: Graph, gains: np.ndarray, greedy: bool, units: np.ndarray, demand: np.ndarray) -> _Links:
    """``units`` has a last entry of 1, for the outside option."""
    most = len(gains) * (1 if greedy else 2)
    first = np.zeros(2 * len(demand) + 1, np.int64)
    target = np.zeros(most, np.uint64)
    weight, gain = np.zeros(most, np.float32), np.zeros(most, np.float32)
    kept = np.zeros((len(demand), 3))
    facts = np.ones((len(demand), TYPE_FACTS + SPREAD_FACTS + 1), np.float32)
    rows = size = 0
    for k in range(len(demand)):
        start = graph.first_edge[graph.first_class[k]]
        stop = graph.first_edge[graph.first_class[k + 1]]
        best_class = -1
        next_class = -1
        best = -np.inf
        wants = False
        for e in range(start, stop):
            if units[graph.edge_object[e]] > 0.0:
                c = graph.edge_class[e]
                wants |= graph.edge_object[e] < graph.objects
                best_class = c if best_class < 0 else best_class
                next_class = c if next_class < 0 and c > best_class else next_class
                best = max(best, gains[e]) if c == best_class or not greedy else best
        if demand[k, TOTAL] <= 0.0 or not wants:
            continue
        for channel in range(2):
            reach = supply = 0.0
            for e in range(start, stop):
                x, c = graph.edge_object[e], graph.edge_class[e]
                link = _link_weight(greedy, channel, c - best_class, c - next_class, gains[e] - best)
                if units[x] > 0.0 and link > 0.0:
                    target[size] = x
                    weight[size] = link
                    gain[size] = gains[e]
                    size += 1
                    if x < graph.objects:
                        reach += link
                        supply += link * units[x]
            first[2 * rows + channel + 1] = size
            facts[rows, 3 + channel] = 1.0 / (1.0 + reach)
            facts[rows, 5 + channel] = 1.0 / (1.0 + supply)
        facts[rows, 0] = best
        facts[rows, 1] = demand[k, SOON] / demand[k, TOTAL]
        facts[rows, 2] = demand[k, VARIANCE] / demand[k, TOTAL]
        for column in range(3):
            kept[rows, column] = demand[k, column]
        rows += 1
    return _Links(first, target, weight, gain, kept[:rows], facts[:rows])


@kernel
def _link_weight(greedy: bool, channel: int, below_best: int, below_next: int, shortfall: float) -> float:
    if not greedy:
        return np.exp(FREE_SHARPNESS[channel] * min(shortfall, 0.0))
    if channel == 0:
        if below_best != 0:
            return 0.0
        return np.exp(GREEDY_SHARPNESS * shortfall) if shortfall < 0.0 else 1.0
    if below_best <= 0 or not 0 <= below_next <= DEPTH:
        return 0.0
    return np.exp(-DECAY * below_next) if below_next else 1.0


@vector_kernel
def _apply(inputs: np.ndarray, matrix: np.ndarray, out: np.ndarray, floor: float) -> None:
    """out = max(inputs @ matrix + bias, floor). Four inputs to a pass keep the running sums out of the memory bus."""
    count = len(matrix) - 1
    width = matrix.shape[1]
    for i in range(len(inputs)):
        row, total = inputs[i], out[i]
        for j in range(width):
            total[j] = matrix[count, j]
        for a in range(0, count - 3, 4):
            first = row[a]
            second = row[a + 1]
            third = row[a + 2]
            fourth = row[a + 3]
            one = matrix[a]
            two = matrix[a + 1]
            three = matrix[a + 2]
            four = matrix[a + 3]
            for j in range(width):
                total[j] += first * one[j] + second * two[j] + third * three[j] + fourth * four[j]
        for a in range(count - count % 4, count):
            for j in range(width):
                total[j] += row[a] * matrix[a, j]
        for j in range(width if floor == 0.0 else 0):
            total[j] = np.float32(0.5) * (total[j] + abs(total[j]))


@vector_kernel
def _spread(links: _Links, attraction: np.ndarray, share: np.ndarray) -> None:
    """Fill each link's ``share`` of its type and channel, and the facts that follow from the shares."""
    outside = np.uint64(attraction.shape[1] - 1)
    for row in range(len(links.facts)):
        for channel in range(2):
            start = np.uint64(links.first[2 * row + channel])
            stop = np.uint64(links.first[2 * row + channel + 1])
            reach = _TINY
            paid = 0.0
            unplaced = 0.0
            for i in range(start, stop):
                share[i] = links.weight[i] * attraction[channel, links.target[i]]
                reach += share[i]
                paid += share[i] * links.gain[i]
                unplaced += share[i] * (links.target[i] == outside)
            scale = np.float32(1.0 / reach)
            for i in range(start, stop):
                share[i] *= scale
            links.facts[row, TYPE_FACTS + channel] = paid / reach
            links.facts[row, TYPE_FACTS + 2 + channel] = unplaced / reach
            links.facts[row, TYPE_FACTS + 4 + channel] = max(np.log(reach), -BOUND) / BOUND


@inline_kernel
def _offer(
    links: _Links, share: np.ndarray, offers: np.ndarray, channel: int, link: int, stop: int
) -> tuple[np.ndarray, np.floating]:
    """A link's offer and its share. Past ``stop`` the share is 0."""
    at = np.uint64(min(link, stop - 1))
    return offers[links.target[at], channel], share[at] * np.float32(link < stop)


@vector_kernel
def _ask(
    links: _Links, share: np.ndarray, offers: np.ndarray, spill: np.ndarray, buyers: np.ndarray, asked: np.ndarray,
    messages: np.ndarray,
) -> None:  # fmt: skip
    """Finish each type's state, then add its demand to ``asked`` (2, X+1, 4) and its state to ``messages``."""
    width = buyers.shape[1]
    for row in range(len(buyers)):
        buyer = buyers[row]
        for channel in range(2):
            start, stop = links.first[2 * row + channel], links.first[2 * row + channel + 1]
            for i in range(start, stop, 4):  # four to a pass, as in _apply
                one, first = _offer(links, share, offers, channel, i, stop)
                two, second = _offer(links, share, offers, channel, i + 1, stop)
                three, third = _offer(links, share, offers, channel, i + 2, stop)
                four, fourth = _offer(links, share, offers, channel, i + 3, stop)
                for j in range(width):
                    buyer[j] += first * one[j] + second * two[j] + third * three[j] + fourth * four[j]
        logit = spill[width, 0]
        for j in range(width):
            buyer[j] = np.float32(0.5) * (buyer[j] + abs(buyer[j]))
            logit += buyer[j] * spill[j, 0]
        for channel in range(2):
            flow = 1.0 if channel == 0 else 1.0 / (1.0 + np.exp(min(-logit, 50.0)))
            total, soon = flow * links.demand[row, TOTAL], flow * links.demand[row, SOON]
            variance = flow * links.demand[row, VARIANCE]
            for i in range(np.uint64(links.first[2 * row + channel]), np.uint64(links.first[2 * row + channel + 1])):
                sums, message = asked[channel, links.target[i]], messages[channel, links.target[i]]
                mass = np.float32(share[i] * total)
                sums[TOTAL] += mass
                sums[SOON] += share[i] * soon
                sums[VARIANCE] += share[i] * variance
                sums[_PAID] += mass * links.gain[i]
                for j in range(width):
                    message[j] += mass * buyer[j]


_PAID = 3


@kernel
def _describe(supply: np.ndarray, units: np.ndarray, outlook: Outlook, coming: float) -> np.ndarray:
    """(X, OBJECT_FACTS) what each object starts from."""
    facts = np.zeros((len(supply), OBJECT_FACTS), np.float32)
    everything = 0.0
    for x in range(len(supply)):
        everything += units[x]
    for x in range(len(supply)):
        facts[x, 0] = 1.0 / (1.0 + units[x])
        facts[x, 1] = 1.0 / np.sqrt(1.0 + units[x])
        facts[x, 2] = 1.0 / (1.0 + supply[x])
        facts[x, 3] = outlook.inflow[x, TOTAL] / max(units[x], _TINY)
        facts[x, 4] = outlook.inflow[x, SOON] / (1.0 + supply[x] + outlook.inflow[x, SOON])
        facts[x, 5] = 1.0 / np.sqrt(1.0 + coming)
        facts[x, 6] = coming / max(coming + everything, _TINY)
        facts[x, 7] = outlook.summary[0]
        facts[x, 8] = outlook.summary[1]
        facts[x, 9] = outlook.in_use[x] / (1.0 + supply[x] + outlook.in_use[x])
    return facts


@kernel
def _read_demand(
    x: int, asked: np.ndarray, messages: np.ndarray, units: float, units_soon: float, log_price: np.ndarray,
    out: np.ndarray,
) -> float:  # fmt: skip
    """Fill what follows object x's state in its row of inputs. Returns the log of its demand over its units."""
    width = messages.shape[2]
    facts = out[3 * width :]
    excess = 0.0
    for channel in range(2):
        each = 1.0 / (asked[channel, x, TOTAL] + SHRINK)
        for j in range(width):
            out[(1 + channel) * width + j] = messages[channel, x, j] * each
        facts[9 + channel] = asked[channel, x, VARIANCE] * each
        facts[11 + channel] = asked[channel, x, _PAID] * each
        facts[13 + channel] = log_price[channel, x] / BOUND * 3
    for i in range(3):  # the first channel's demand, both channels', and both channels' soon
        column, stock = (SOON, units_soon) if i == 2 else (TOTAL, units)
        demand = asked[0, x, column] + (asked[1, x, column] if i else 0.0)
        ratio = min(max(np.log((demand + SHRINK) / (stock + SHRINK)), -3.0), 3.0)
        excess = ratio if i == 1 else excess
        facts[i] = ratio / 2
        facts[3 + i] = 1.0 - np.exp(-min(demand, 30.0))
        facts[6 + i] = np.tanh((demand - stock) / np.sqrt(demand + 1.0) / 2)
    return excess


@direct
@kernel
def adjusted_prices(
    weights: Weights, greedy: bool, graph: Graph, gains: np.ndarray, supply: np.ndarray, outlook: Outlook
) -> np.ndarray:
    objects = len(supply)
    width = weights.start.shape[1]
    linear = -np.inf
    units = np.ones(objects + 1)
    everything = 0.0
    stocked = 0
    for x in range(objects):
        units[x] = supply[x] + outlook.inflow[x, TOTAL]
        everything += units[x]
        stocked += units[x] > 0.0
    links = _link(graph, gains, greedy, units, outlook.demand)
    coming = 0.0
    for row in range(len(links.demand)):
        coming += links.demand[row, TOTAL]
    state = np.zeros((objects, 3 * width + DEMAND_FACTS), np.float32)  # each object's state, then what it reads
    _apply(_describe(supply, units, outlook, coming), weights.start, state, linear)
    log_price = np.zeros((2, objects))
    attraction = np.ones((2, objects + 1), np.float32)
    excess = np.zeros(objects)
    share = np.zeros(len(links.weight), np.float32)
    buyers = np.zeros((len(links.facts), width), np.float32)
    offers = np.zeros((objects + 1, 2 * width), np.float32)
    hidden = np.zeros((objects, 2 * width), np.float32)
    change = np.zeros((objects, width), np.float32)
    for r in range(len(weights.offer)):
        for x in range(objects):
            for channel in range(2):
                attraction[channel, x] = units[x] * stocked / max(everything, _TINY) * np.exp(-log_price[channel, x])
        _spread(links, attraction, share)
        _apply(state, weights.offer[r], offers, linear)
        _apply(links.facts, weights.buyer[r], buyers, linear)
        asked = np.zeros((2, objects + 1, 4))
        messages = np.zeros((2, objects + 1, width), np.float32)
        _ask(links, share, offers.reshape(objects + 1, 2, width), weights.spill[r], buyers, asked, messages)
        for x in range(objects):
            units_soon = supply[x] + outlook.inflow[x, SOON]
            excess[x] = _read_demand(x, asked, messages, units[x], units_soon, log_price, state[x])
        _apply(state, weights.hidden[r], hidden, 0.0)
        _apply(hidden, weights.update[r], change, linear)
        for x in range(objects):
            for j in range(width):
                state[x, j] += change[x, j]
        _apply(state, weights.reprice[r], change, linear)
        for x in range(objects):
            for channel in range(2):
                moved = log_price[channel, x] + change[x, channel] + (1.0 + change[x, 2]) * excess[x]
                log_price[channel, x] = BOUND * np.tanh(moved / BOUND)
    _apply(state, weights.last_hidden, hidden, 0.0)
    _apply(hidden, weights.price, change, linear)
    result = np.zeros(objects)
    for x in range(objects):
        result[x] = change[x, 0]
    return result
