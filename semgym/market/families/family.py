"""A distribution over markets, with separate draws for training and for testing."""

import os
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from semgym._internal.plugins import is_callable_name, load_callable
from semgym.errors import InputError, one_of, suggest, whole
from semgym.market.families import curriculum, hosting, ordinal, weighted
from semgym.market.families.arrays import Instance
from semgym.market.families.real import gmission, load_dataset
from semgym.market.files import DATASET_PREFIX, MarketLike, load_market
from semgym.market.rewards import Reward
from semgym.market.scenarios import SCENARIOS, scenario

InstanceLike = MarketLike | tuple[MarketLike, Reward]
Sampler = Callable[[np.random.Generator], InstanceLike]
SPLITS = ("train", "test")
PROBES = 200  # draws from which a function's largest market is judged

# Each built-in family, with the most types and objects that it can have.
FAMILIES: dict[str, tuple[Sampler, tuple[int, int]]] = {
    "small": (ordinal.small, (6, 4)),
    "small-batches": (ordinal.small_batches, (5, 3)),
    "one-bed": (ordinal.one_bed, (30, 24)),
    "ranked": (ordinal.ranked, (30, 12)),
    "drifting": (ordinal.drifting, (12, 8)),
    "hidden-mix": (ordinal.hidden_mix, (12, 6)),
    "erdos-renyi": (weighted.erdos_renyi, (31, 10)),
    "preferential": (weighted.preferential, (31, 10)),
    "geometric": (weighted.geometric, (31, 10)),
    "erdos-renyi-60": (weighted.erdos_renyi_60, (61, 20)),
    "preferential-60": (weighted.preferential_60, (61, 20)),
    "geometric-60": (weighted.geometric_60, (61, 20)),
    "gmission": (gmission, (31, 10)),
    "hosting-homes": (hosting.hosting_homes, (36, 30)),
    "two-stays": (hosting.two_stays, (10, 7)),
    "mixed": (curriculum.mixed, (32, 15)),
    "mixed-weighted": (curriculum.mixed_weighted, (41, 15)),
    "mixed-stays": (hosting.mixed_stays, (32, 15)),
    "mixed-weighted-stays": (hosting.mixed_weighted_stays, (41, 15)),
    "mixed-lengths": (hosting.mixed_lengths, (32, 15)),
    "mixed-weighted-lengths": (hosting.mixed_weighted_lengths, (41, 15)),
}


def as_instance(given: InstanceLike) -> Instance:
    market, reward = given if isinstance(given, tuple) else (given, "rank")
    return Instance(load_market(market), reward)


def _replicated(sampler: Sampler, n: int, rng: np.random.Generator) -> Instance:
    market, reward = as_instance(sampler(rng))
    return Instance(market.replica(n), reward)


class Family:
    """A distribution over markets. ``Graph-v0``, ``train`` and ``benchmark`` all accept a family.

    >>> Family("small").draw(0, "test").market
    <Market: 6 types, 4 objects with 10 units, 10 periods, 10 arrivals>

    Args:
        source: A built-in family's name, ``dataset:NAME``, a list of markets, or a function that takes a NumPy random
            generator and returns a market. The function may be given as ``module:callable``. To give a market its own
            reward, use a (market, reward) pair in place of the market.
        test: The held-out test markets, if ``source`` is a list. Without them, a list has no test split.
        name: The family's name in results.
        largest: If ``source`` is a function, the largest numbers of types and of objects that its markets can have.
            ``Graph-v0`` pads its observations to these sizes. By default, the sizes are estimated from the first 200
            markets.
    """

    def __init__(
        self,
        source: "str | Sequence[InstanceLike] | Sampler | Family",
        test: Sequence[InstanceLike] = (),
        name: str = "",
        largest: tuple[int, int] | None = None,
    ) -> None:
        self._sampler: Sampler | None = None
        self._lists: dict[str, list[Instance]] = {}
        self.name = name or (source if isinstance(source, str) else getattr(source, "__name__", "markets"))
        self._stated_largest: tuple[int, int] | None = None

        if isinstance(source, Family):
            vars(self).update(vars(source), name=name or source.name)
        elif isinstance(source, str) and source.startswith(DATASET_PREFIX):
            self._lists = {split: [as_instance(load_dataset(source))] for split in SPLITS}
        elif isinstance(source, str) and is_callable_name(source):
            self._sampler = load_callable(source, "family")
        elif isinstance(source, str):
            self._sampler, self._stated_largest = FAMILIES[one_of(source, FAMILIES, "family")]
        elif callable(source):
            self._sampler = source
        elif isinstance(source, Sequence) and len(source):
            self._lists = {"train": list(map(as_instance, source)), "test": list(map(as_instance, test))}
        else:
            raise InputError(f"a family is a name, a list of markets or a function of a generator, not {source!r}.")

        if largest is not None:
            types, objects = largest
            self._stated_largest = whole(types, "the most types"), whole(objects, "the most objects")
        if test and not self._lists:
            raise InputError("test= is only for a list of markets. A function's test markets come from other seeds.")
        self._source = source

    def __repr__(self) -> str:
        return f"<Family {self.name}>"

    def draw(self, seed: int, split: str = "train") -> Instance:
        """Return the market and reward for ``seed``, from the ``split`` "train" or "test".

        A family that generates its markets uses separate random streams for the two splits, even with the same seed. A
        family that is a list returns the split's market number ``seed``, and wraps around at the end.
        """
        stream = SPLITS.index(one_of(split, SPLITS, "split"))
        if self._sampler is None:
            if not self._lists[split]:
                raise InputError("this list of markets has none held out for testing. Give them as Family(..., test=).")
            return self._lists[split][whole(seed, "seed", 0) % len(self._lists[split])]
        rng = np.random.default_rng(np.random.SeedSequence(whole(seed, "seed", 0), spawn_key=(stream,)))
        return as_instance(self._sampler(rng))

    def replica(self, n: int) -> "Family":
        """Return a family of the same markets, each with ``n`` times the arrivals, supply and inflow."""
        if whole(n, "n") == 1:
            return self
        if self._sampler:
            return Family(partial(_replicated, self._sampler, n), (), f"{self.name} at n = {n}", self._stated_largest)
        train, test = ([(market.replica(n), reward) for market, reward in self._lists[split]] for split in SPLITS)
        return Family(train, test, self.name)

    @property
    def only(self) -> Instance | None:
        """The family's market and reward if the training split is a list of exactly one market, and otherwise None."""
        listed = self._lists.get("train", [])
        return listed[0] if len(listed) == 1 else None

    def size(self, split: str) -> int | None:
        """Return the number of markets in ``split``, or None if the family generates its markets without limit."""
        return None if self._sampler else len(self._lists[split])

    @property
    def largest(self) -> tuple[int, int]:
        """The largest number of types and the largest number of objects in the family's markets.

        If the family is a function whose largest sizes weren't given, the sizes come from its first 200 draws.
        """
        if self._stated_largest:
            return self._stated_largest
        types, objects = zip(*self._sizes)
        return max(types), max(objects)

    @property
    def largest_is_guess(self) -> bool:
        """Whether a market may turn out to be larger than ``largest``."""
        return self._sampler is not None and self._stated_largest is None

    @property
    def sizes_vary(self) -> bool:
        """Whether the family's markets differ in their numbers of types or objects.

        If the family is a function, only its first 200 draws are compared.
        """
        return len(self._sizes) > 1

    @cached_property
    def _sizes(self) -> set[tuple[int, int]]:
        listed = [each for instances in self._lists.values() for each in instances]
        drawn = listed or [self.draw(seed) for seed in range(PROBES)]
        return {(len(each.market.types), len(each.market.objects)) for each in drawn}

    def to_plain(self) -> Any:
        """Return plain data from which ``load_family`` can rebuild the family.

        If the family is a function that can't be imported by name, the family itself is returned.
        """
        if isinstance(self._source, Family):
            return self._source.to_plain()
        if isinstance(self._source, str):
            return self._source
        if self._lists:
            return {"family": {split: [each._asdict() for each in listed] for split, listed in self._lists.items()}}
        name = f"{getattr(self._sampler, '__module__', '')}:{getattr(self._sampler, '__qualname__', '')}"
        return name if is_callable_name(name) and not name.startswith("__main__") else self


FamilyLike = Family | Instance | MarketLike | Sequence[InstanceLike] | Sampler


def load_family(given: FamilyLike) -> Family:
    """A family as it is, or the family of one market."""
    if isinstance(given, Instance):
        return Family([given])
    if isinstance(given, dict) and set(given) == {"family"}:
        train, test = ([(each["market"], each["reward"]) for each in given["family"][split]] for split in SPLITS)
        return Family(train, test)

    if isinstance(given, str) and not (scenario(given) or os.path.isfile(given)):
        if given in FAMILIES or is_callable_name(given):
            return Family(given)
        if not os.path.splitext(given)[1]:
            raise InputError(f"{given}: no such scenario, family or file. {suggest(given, [*SCENARIOS, *FAMILIES])}")

    if isinstance(given, Family):
        return given
    if isinstance(given, list | tuple) or callable(given):
        return Family(given)
    return Family([given], name=given if isinstance(given, str) else "market")  # type: ignore[list-item]
