"""The design of the price network: a few rounds of learned price adjustment on a market's graph.

The network prices each object. A price is the reward that later arrivals lose with one unit of the object. No weight
depends on the market's size or order, and splitting a type in two changes nothing.

Each type is linked to objects in two *channels*. For a greedy network, the first channel is the type's best class that
has units, and the second is the next few classes. For a network that may refuse, both channels hold all that the type
accepts, weighted by reward: sharply in the first, and softly in the second. Then in each round:

1. Each object posts a log-price in each channel, and each type spreads over its links in proportion to their
   *attraction*, which is link weight × units × exp(-log-price).
2. Each type forms a state from the objects that it spreads over, and decides how much of its demand spills into the
   second channel.
3. Each object reads its demand against its units, and its buyers' mean state, and updates its own state and log-prices.

A network of saved-agent format 3 also reads *hints*, from ``hints``. Each object is told what message
passing makes of it. Where beds come back, the planner of ``semgym.planning.rents`` prices each (type, object) pair, and
a last small layer corrects that price from the object's state and the type's law of stay.

``adjustment`` computes this in compiled kernels, and ``semgym_agents.graph.network`` in torch, for
training. This module holds what the two must agree on.
"""

from typing import NamedTuple

import numpy as np

WIDTH = 32  # the size of an object's or a type's state
ROUNDS = 6
CHANNELS = 2

FREE_SHARPNESS = (12.0, 4.0)  # if the network may refuse: how fast each channel's link weights fall with lost reward
GREEDY_SHARPNESS = 6.0  # the same within a greedy network's best class
DECAY = 2.0  # a greedy network's second channel fades by exp(-DECAY) with each class
DEPTH = 2  # and ends this many classes after its first

MAX_LOG_PRICE = 12.0
MAX_EXCESS = 3.0  # the bound on the log of demand over units
MAX_DEMAND = 30.0  # past this, some arrival is as good as certain
SMOOTHING = 0.1  # arrivals added to a demand before it is divided by
TINY = 1e-20  # keeps any other divisor above 0

# The network's input features are called facts. Each constant below is a fact's first column.

# The facts of a type that hold in every round.
BEST_GAIN = 0
SHARE_SOON = 1  # of its demand
TYPE_DISPERSION = 2  # the variance of its demand over the mean
FEW_LINKS = 3  # for each channel, 1 / (1 + the weight of its links to objects)
FEW_LINKED_UNITS = 5  # for each channel, 1 / (1 + the units of those objects, weighted alike)
TYPE_FACTS = 7

# The facts of a type that follow from how it spreads in one round. Each has a column for each channel.
MEAN_GAIN = TYPE_FACTS
SHARE_UNPLACED = TYPE_FACTS + 2
LOG_ATTRACTION = TYPE_FACTS + 4  # of all its links together
SPREAD_FACTS = 6

# The facts that an object's state starts from. Its units are those in stock and those expected.
FEW_UNITS = 0  # 1 / (1 + units)
FEW_UNITS_ROOT = 1
FEW_IN_STOCK = 2
SHARE_INFLOW = 3  # of its units
SHARE_INFLOW_SOON = 4  # of the units that it will soon have
FEW_ARRIVALS_ROOT = 5  # this and the next three are the whole market's
MARKET_TIGHTNESS = 6  # arrivals / (arrivals + units)
MARKET_DISPERSION = 7
MARKET_TURNOVER = 8
SHARE_IN_USE = 9
OBJECT_FACTS = 10

# An object compares three demands with its units: the first channel's, both channels', and both channels' soon.
FIRST_CHANNEL, BOTH_CHANNELS, BOTH_SOON = range(3)

# The facts that an object reads from its demand in one round.
EXCESS = 0  # for each comparison, the log of demand over units
ANY_DEMAND = 3  # for each comparison, the chance of at least one arrival
SHORTAGE = 6  # for each comparison, demand less units, in standard deviations
DEMAND_DISPERSION = 9  # for each channel, the variance of demand over the mean
BUYERS_GAIN = 11  # for each channel, the buyers' mean gain
LOG_PRICE = 13  # for each channel
DEMAND_FACTS = 15

# An object's hints, which follow its facts. The first two are from message passing, and the rest from a plan for stays.
CHANCE_TAKEN = 0  # 1 less its availability
LOG_SCARCITY = 1
HAS_PLAN = 2
PLANNED_PRICE = 3  # for the mean stay
LOG_PLANNED_PRICE = 4
CHANCE_OPEN = 5  # over the mean stay
OBJECT_HINTS = 6

# A type's hints, which follow its facts. The first LAW_HINTS depend only on its law of stay.
SHORT_STAY = 0  # 1 / its mean stay
RELATIVE_STAY = 1  # the log of that stay over everybody's mean
LAW_HINTS = 2
BEST_WORTH = 2  # its largest gain less the planned price
TYPE_HINTS = 3

PAIR_WIDTH = 16  # the size of the hidden layer that corrects a pair's price


class Weights(NamedTuple):
    """Each layer's float32 matrix of (inputs, outputs), with the bias as a last row.

    The layers from ``offer`` to ``reprice`` have a matrix for each round, along a first axis.
    """

    start: np.ndarray  # from an object's facts to its first state
    offer: np.ndarray  # from an object's state to what it tells its buyers in each channel
    buyer: np.ndarray  # from a type's facts to their part of its state
    spill: np.ndarray  # from a type's state to the logit of the share that spills into the second channel
    hidden: np.ndarray  # from an object's state, its buyers' mean states and its demand's facts to a hidden layer
    update: np.ndarray  # from that hidden layer to the change in the object's state
    reprice: np.ndarray  # from an object's state to a step in each log-price, and the weight of excess demand in both
    last_hidden: np.ndarray  # from an object's last state to a hidden layer
    price: np.ndarray  # from that hidden layer to the price


class PairWeights(NamedTuple):
    """The layers that correct a planned price, laid out as those of ``Weights`` are."""

    of_object: np.ndarray  # from an object's last state to a hidden layer
    of_pair: np.ndarray  # from the type's LAW_HINTS and the tanh of the planned price to the same layer
    correction: np.ndarray  # from that hidden layer to the correction


def weight_shapes(width: int, rounds: int, reads_hints: bool = False) -> dict[str, tuple[int, ...]]:
    """The shape of each field of ``Weights``, and with ``reads_hints`` of ``PairWeights`` too."""
    pair_shapes = {
        "of_object": (width + 1, PAIR_WIDTH),
        "of_pair": (LAW_HINTS + 2, PAIR_WIDTH),
        "correction": (PAIR_WIDTH + 1, 1),
    }
    return {
        **(pair_shapes if reads_hints else {}),
        "start": (OBJECT_FACTS + OBJECT_HINTS * reads_hints + 1, width),
        "offer": (rounds, width + 1, CHANNELS * width),
        "buyer": (rounds, TYPE_FACTS + SPREAD_FACTS + TYPE_HINTS * reads_hints + 1, width),
        "spill": (rounds, width + 1, 1),
        "hidden": (rounds, (1 + CHANNELS) * width + DEMAND_FACTS + 1, 2 * width),
        "update": (rounds, 2 * width + 1, width),
        "reprice": (rounds, width + 1, CHANNELS + 1),
        "last_hidden": (width + 1, width),
        "price": (width + 1, 1),
    }
