"""Mechanisms whose four verdicts are known, for checking the audit.

All follow one rule with adjustable faults. With no fault it is a random serial dictatorship, whose lotteries in a large
market are those of simultaneous eating (Che and Kojima, 2010). Each rule comes in three forms: as exact lotteries, as
drawn outcomes, and as a callable for Sequential-v0. The comment beside each control works out its limits by hand.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import semgym

PROPERTIES = ("greedy", "envy_free", "efficient", "sp1")

# Everybody wants a first, and half of them get it.
STRICT = {"periods": 1, "arrivals_per_period": 4, "objects": {"a": 2, "b": 4}, "types": {"ab": "a > b", "a": "a"}}
# Half of the type ab get a, and nobody ranks a alone.
OPPOSED = {"periods": 1, "arrivals_per_period": 4, "objects": {"a": 1, "b": 8}, "types": {"ab": "a > b", "ba": "b > a"}}
# There is enough for everybody, in both periods.
AMPLE = {"periods": 2, "arrivals_per_period": 2, "objects": {"a": 4, "b": 4}, "types": {"a": "a", "b": "b"}}
# A quarter of the arrivals are flexible and come first. Each unit of a that they take leaves a later arrival out.
TIES = {
    "periods": 2,
    "arrivals_per_period": 2,
    "objects": {"a": 2, "b": 3},
    "types": {"either": "a = b", "b": "b", "a": "a"},
    "arrivals": {"either": [1, 0], "b": [1, 0], "a": [0, 1]},
}


class Rule(NamedTuple):
    """Each arrival in random order takes her best free object, but for these faults."""

    refusal: Callable[[int, int], float] = lambda period, listed: 0.0  # her chance of being turned away
    haste: float = 1.0  # how much faster than the others those who list one object move up the queue
    tie_to_a: Callable[[int], float] = lambda n: 0.0  # the chance that a tie goes to a, in the market of size n
    lapse: float = 0.0  # the chance that, for a whole period, those who list one object go before all the others


class Eating(semgym.Policy):
    """The rule's exact lotteries in a large market."""

    def __init__(self, market, rule):
        self.rule = rule
        super().__init__(market)

    def prepare(self):
        self.classes = [[list(tied) for tied in ranking[:-1]] for ranking in self.market.rankings]
        self.listed = [sum(map(len, classes)) for classes in self.classes]
        self.tie_to_a = self.rule.tie_to_a(size_of(self.market))

    def speeds(self):
        """How fast each type moves up this period's queue."""
        has_lapsed = self.rule.lapse and self.rng.random() < self.rule.lapse
        return np.where(np.equal(self.listed, 1), 1e6 if has_lapsed else self.rule.haste, 1.0)

    def lottery(self, period, arrivals, supply):
        speeds = self.speeds()
        served = np.array([1 - self.rule.refusal(period, count) for count in self.listed])
        hunger = np.ones(len(arrivals))
        stock = supply.astype(float)
        eaten = np.zeros((len(arrivals), 3))

        while (hunger > 1e-12).any():
            is_hungry = hunger > 1e-12
            rates = np.array([self.diet(classes, stock) for classes in self.classes]) * (is_hungry * speeds)[:, None]
            demand = (arrivals * served) @ rates[:, :2]
            time = min([*(hunger / speeds)[is_hungry], *(stock[demand > 0] / demand[demand > 0])])
            eaten += time * rates
            hunger -= time * rates.sum(1)
            stock -= time * demand

        table = eaten * served[:, None] + np.outer(1 - served, [0, 0, 1])
        return table[self.market.graph.edge_type, self.market.graph.edge_object]

    def diet(self, classes, stock):
        for tied in classes:
            if free := [x for x in tied if stock[x] > 1e-9]:
                return [self.tie_to_a, 1 - self.tie_to_a, 0] if len(free) == 2 else np.eye(3)[free[0]]
        return [0, 0, 1]


class Drawing(Eating):
    """One drawn outcome of the rule."""

    def lottery(self, period, arrivals, supply):
        types = np.repeat(np.arange(len(arrivals)), arrivals)
        turn, refusal, tie = self.rng.random((3, len(types)))
        is_served = refusal >= np.array([self.rule.refusal(period, count) for count in self.listed])[types]
        order = np.argsort(turn / self.speeds()[types])
        queue, prefers_a = (each[order][is_served[order]] for each in (types, tie < self.tie_to_a))

        # Everybody takes her best free object until one runs out. Then the rest of the queue chooses again.
        stock = supply.copy()
        counts = np.zeros((len(arrivals), 3))
        while len(queue):
            diets = np.array([self.diet(classes, stock) for classes in self.classes])
            is_tie = np.array(
                [sum(stock[tied] > 0) == 2 for tied in ((classes or [[]])[0] for classes in self.classes)]
            )
            choices = np.where(is_tie[queue], ~prefers_a, diets.argmax(1)[queue])
            turns = min(
                [len(queue), *(np.searchsorted((choices == x).cumsum(), stock[x]) + 1 for x in stock.nonzero()[0])]
            )
            counts += np.bincount(3 * queue[:turns] + choices[:turns], minlength=counts.size).reshape(-1, 3)
            stock -= np.bincount(choices[:turns], minlength=3)[:2]
            queue, prefers_a = queue[turns:], prefers_a[turns:]

        counts[:, 2] = arrivals - counts[:, :2].sum(1)
        return self.shares(counts[self.market.graph.edge_type, self.market.graph.edge_object], arrivals)


def stepping(rule, market, seed):
    """The rule as a callable for Sequential-v0, where the env decides the order. It draws from its own generator."""
    coin = np.random.default_rng(seed).random
    tie_to_a = rule.tie_to_a(1)
    periods = semgym.load_market(market).periods

    def act(observation):
        time, *_, worth_a, worth_b, has_a, has_b, _ = observation.tolist()
        refusal = rule.refusal(round(time * periods), (worth_a > 0) + (worth_b > 0))
        if not (has_a or has_b) or (refusal and coin() < refusal):
            return 2
        if has_a and has_b and worth_a == worth_b:
            return 0 if tie_to_a and coin() < tie_to_a else 1
        return 0 if has_a * worth_a > has_b * worth_b else 1

    return semgym.Model(act, env="Sequential-v0", greedy=False)


def size_of(market):
    return market.arrivals_per_period.sum() / 4  # each of the markets has four arrivals at size 1


class Control(NamedTuple):
    name: str
    market: dict
    rule: Rule
    forms: str  # l for lotteries, d for drawn outcomes and s for Sequential-v0
    fails: tuple[str, ...]  # the properties that it lacks, with a tolerance of 0.01

    def policy(self, form, seed=0):
        makers = {"l": Eating, "d": Drawing, "s": lambda market, rule: stepping(rule, market, seed)}
        return makers[form](self.market, self.rule)

    def answer(self, property):
        return "fails" if property in self.fails else "holds"


def _refusing(chance, period, listed, in_period=None, listing=None):
    return chance * (in_period in (None, period)) * (listing in (None, listed))


CONTROLS = [
    Control("No fault, strict rankings", STRICT, Rule(), "lds", ()),
    Control("No fault, ties", TIES, Rule(), "lds", ()),
    # Only the refused of type ab, who are 0.001 of the arrivals, could gain by a free unit.
    Control("Refuses 0.2%", STRICT, Rule(partial(_refusing, 0.002)), "lds", ("greedy",)),
    # A share 0.08 of the flexible quarter each leave somebody out, so the gap is 0.02. With 0.02 it is 0.005.
    Control("Gap of 0.02", TIES, Rule(tie_to_a=lambda n: 0.08), "lds", ("efficient",)),
    Control("Gap of 0.005", TIES, Rule(tie_to_a=lambda n: 0.02), "ld", ()),
    # The gap is 0.1 at n = 1, 0.018 at n = 1,000, and below the tolerance only past n = 10,000.
    Control("Gap that falls slowly", TIES, Rule(tie_to_a=lambda n: 0.4 * n**-0.25), "l", ()),
    # Object a lasts until the time 1 / 2.05, so the type a is 0.05 / 2.05 = 0.024 likelier to get it than ab is.
    Control("Envy and gain of 0.024", STRICT, Rule(haste=1.05), "ld", ("envy_free", "sp1")),
    # The same with 0.01 / 2.01 = 0.005.
    Control("Envy and gain of 0.005", STRICT, Rule(haste=1.01), "l", ()),
    # In a lapse the type a gets nearly all of object a. Otherwise there is no fault, so the mean envy is 0.03.
    Control("Lapses in 3% of periods", STRICT, Rule(lapse=0.03), "l", ("envy_free", "sp1")),
    # Reporting a alone raises the chance of a from 0.5 to 0.525. Nobody really has that ranking.
    Control("Gain of 0.025", OPPOSED, Rule(haste=1.05), "ld", ("sp1",)),
    # Listing b alone saves a refusal of 0.03. Each refused agent could climb one rank or two, so the gap is 0.045.
    Control(
        "Refuses 3% of long lists",
        OPPOSED,
        Rule(partial(_refusing, 0.03, listing=2)),
        "s",
        ("greedy", "efficient", "sp1"),
    ),
    # An early agent gets 0.96 where a later one gets 1. Half of the arrivals are early, so the gap is 0.02.
    Control(
        "Refuses 4% at first",
        AMPLE,
        Rule(partial(_refusing, 0.04, in_period=0)),
        "lds",
        ("greedy", "envy_free", "efficient"),
    ),
]
FORMS = {"l": "lotteries", "d": "drawn outcomes", "s": "`Sequential-v0`"}
