"""The market: who may arrive, when, and what there is to give them."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from semgym.errors import InputError, one_of, whole
from semgym.limits import check_limit
from semgym.market.arrays import checked_amounts, checked_names, checked_ranks
from semgym.market.calendar import Calendar
from semgym.market.dynamics import Dynamics
from semgym.market.graph import Graph, build_graph, read_ranks
from semgym.market.rankings import Ranking, format_ranking
from semgym.market.spec import read_spec, write_spec
from semgym.market.stays import Stay, hazard_table


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """An immutable market of K types, X objects and T periods. Make one with ``load_market`` or ``from_ranks``.

    >>> market = Market.from_dict({"periods": 2, "objects": {"a": 1}, "types": {"keen": "a"}}).replica(3)
    >>> market.supply.tolist(), market.mass.tolist()
    ([3], [[3.0], [3.0]])
    """

    objects: tuple[str, ...]
    types: tuple[str, ...]
    rankings: tuple[Ranking, ...]
    supply: np.ndarray  # (X,) units at the start
    arrivals_per_period: np.ndarray  # (T,) exact, or the Poisson mean
    weights: np.ndarray  # (T, K) arrival weights as given
    process: str = "fixed"
    inflow: np.ndarray | None = None  # (T, X) expected new units at the start of each period
    mix_concentration: float | None = None  # None: every episode has the forecast's mix
    stays: tuple[Stay, ...] | None = None  # for each type; None: no unit ever comes back
    calendar: Calendar | None = None  # of a market that was made from dates
    layout: Mapping[str, Any] | None = None  # the options that read its table, and so read later ones

    def __post_init__(self) -> None:
        check_limit("types", len(self.types))
        check_limit("arrivals in a period", self.arrivals_per_period.max())
        check_limit("units of an object", (self.supply + (0 if self.inflow is None else self.inflow.sum(0))).max())
        for name in ("supply", "arrivals_per_period", "weights", "inflow"):
            if getattr(self, name) is not None:
                array = np.array(getattr(self, name), np.int64 if name == "supply" else float, order="C")
                array.flags.writeable = False
                object.__setattr__(self, name, array)
        if self.stays is not None and len(self.stays) != len(self.types):
            raise InputError(f"there are {len(self.stays)} laws of stay for {len(self.types)} types.", ("stays",))
        empty = np.flatnonzero((self.arrivals_per_period > 0) & (self.weights.max(1) == 0))
        if len(empty):
            raise InputError(f"period {empty[0]} has arrivals, but every type's weight there is 0.", ("arrivals",))

    @classmethod
    def from_dict(cls, mapping: Mapping[str, Any]) -> "Market":
        """Build a market from the ``mapping`` that a market file holds."""
        return cls(**read_spec(mapping))

    @classmethod
    def from_ranks(
        cls,
        ranks: ArrayLike,
        supply: ArrayLike = 1,
        *,
        periods: int = 1,
        arrivals_per_period: ArrayLike | None = None,
        weights: ArrayLike = 1,
        process: str = "fixed",
        objects: Sequence[str] | None = None,
        types: Sequence[str] | None = None,
    ) -> "Market":
        """Build a market from an array of ranks.

        Args:
            ranks: (K, X) each type's rank for each object. Lower is better and equal is tied. A negative number,
                NaN or infinity is unacceptable, so 0 is a rank like any other.
            supply: Each object's units, or one number for all.
            periods: T.
            arrivals_per_period: One number, or one for each period. By default K arrive in all, as evenly as can be.
            weights: (K,) or (T, K) how likely each type is.
            process: ``fixed`` or ``poisson``.
            objects: The objects' names. By default, o0, o1 and so on.
            types: The types' names. By default, t0, t1 and so on.

        Returns:
            The market.

        >>> Market.from_ranks([[1, 1, 2], [-1, 0, -1]]).to_dict()["types"]
        {'t0': 'o0 = o1 > o2', 't1': 'o1'}
        """
        table = checked_ranks(ranks)
        count, width = table.shape
        check_limit("periods", whole(periods, "periods"))
        check_limit("cells in a table", periods * count, "periods × types")
        if arrivals_per_period is None:
            arrivals_per_period = count // periods + (np.arange(periods) < count % periods)
        is_fixed = one_of(process, ("fixed", "poisson"), "process") == "fixed"
        rankings, graph = read_ranks(table)
        market = cls(
            checked_names(objects, width, "o", "objects"),
            checked_names(types, count, "t", "types"),
            rankings,
            checked_amounts(supply, (width,), "supply", whole=True),
            checked_amounts(arrivals_per_period, (periods,), "arrivals_per_period", whole=is_fixed),
            checked_amounts(weights, (periods, count), "weights"),
            process,
        )
        vars(market)["graph"] = graph  # a by-product of the rankings
        return market

    def to_dict(self) -> dict[str, Any]:
        """The mapping that its market file holds."""
        return write_spec(self._fields())

    def replica(self, n: int) -> "Market":
        """The same market with ``n`` times the arrivals, supply and inflow."""
        if whole(n, "n") == 1:
            return self
        check_limit("units of an object", n, "n")
        return replace(
            self,
            supply=self.supply * float(n),
            arrivals_per_period=self.arrivals_per_period * n,
            inflow=None if self.inflow is None else self.inflow * n,
        )

    def with_types(self, rankings: Iterable[Ranking]) -> "Market":
        """The same market with a type at the end for each of ``rankings``, of zero mass and named after it.

        Where there are stays, each stays as the commonest type does.
        """
        added = tuple(rankings)
        if not added:
            return self
        check_limit("cells in a table", self.periods * (len(self.types) + len(added)), "periods × types")
        names = dict.fromkeys(self.types)
        for ranking in added:
            name = format_ranking(ranking, self.objects)
            while name in names:
                name += "'"
            names[name] = None
        weights = np.hstack([self.weights, np.zeros((self.periods, len(added)))])
        stays = self.stays and self.stays + (self.stays[self.mass.sum(0).argmax()],) * len(added)
        return replace(self, types=tuple(names), rankings=self.rankings + added, weights=weights, stays=stays)

    def admit(self, rankings: Iterable[Ranking]) -> tuple["Market", np.ndarray]:
        """A market that has a type for each of ``rankings``, and those types' numbers."""
        rankings = list(rankings)
        numbers = {ranking: k for k, ranking in reversed(list(enumerate(self.rankings)))}
        unseen = [ranking for ranking in dict.fromkeys(rankings) if ranking not in numbers]
        numbers.update((ranking, len(self.types) + i) for i, ranking in enumerate(unseen))
        return self.with_types(unseen), np.array([numbers[ranking] for ranking in rankings], np.int64)

    def type_number(self, name: str) -> int:
        """The position of the type called ``name``."""
        return self.types.index(one_of(name, self.types, "type"))

    @property
    def periods(self) -> int:
        """T."""
        return len(self.arrivals_per_period)

    @cached_property
    def mix(self) -> np.ndarray:
        """(T, K) the chance that an arrival of each period is of each type."""
        totals = self.weights.sum(1, keepdims=True)
        mix = self.weights / np.where(totals > 0, totals, 1)
        mix.flags.writeable = False
        return mix

    @property
    def mass(self) -> np.ndarray:
        """(T, K) expected arrivals."""
        return self.mix * self.arrivals_per_period[:, None]

    @cached_property
    def mix_prior(self) -> np.ndarray:
        """(K,) the Dirichlet parameters of the hidden mix, or an empty array if there is none."""
        if self.mix_concentration is None or not self.mass.any():
            return np.zeros(0)
        return self.mix_concentration * self.mass.sum(0) / self.mass.sum()

    @cached_property
    def dynamics(self) -> Dynamics:
        """How the supply changes over time."""
        inflow = np.zeros((0, len(self.objects))) if self.inflow is None else self.inflow
        if self.stays is None:
            return Dynamics(self.periods, self.supply, inflow, np.zeros((0, 1)), np.zeros(0))
        wanting = self.mass.sum(0) * self.graph.wants
        shares = wanting / (wanting.sum() or 1)
        return Dynamics(self.periods, self.supply, inflow, hazard_table(self.stays, self.periods), shares)

    @cached_property
    def graph(self) -> Graph:
        """The preferences as edges, over which lotteries are written."""
        return build_graph(self.rankings, len(self.objects))

    @cached_property
    def ranks(self) -> np.ndarray:
        """(K, X+1) each type's class for each object, 0 for the best. Unacceptable objects get X + 1."""
        ranks = self.graph.dense(self.graph.edge_rank, fill=len(self.objects) + 1)
        ranks.flags.writeable = False
        return ranks

    @cached_property
    def fingerprint(self) -> str:
        """A digest of everything that bears on how the market plays."""
        digest = hashlib.sha256()
        for name, value in self._fields().items():
            if name not in ("calendar", "layout"):
                digest.update(value.tobytes() if isinstance(value, np.ndarray) else ascii(value).encode())
        return digest.hexdigest()

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __reduce__(self) -> tuple[Any, ...]:
        return Market, tuple(self._fields().values())

    def __deepcopy__(self, memo: dict[int, Any]) -> "Market":
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Market) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"<Market: {self.describe()}>"

    def describe(self) -> str:
        """Its sizes, in words."""

        def count(number: float, noun: str) -> str:
            return f"{number:,.15g} {noun}{'s' * bool(number != 1)}"

        return (
            f"{count(len(self.types), 'type')}, {count(len(self.objects), 'object')} with "
            f"{count(self.supply.sum(), 'unit')}, {count(self.periods, 'period')}, "
            f"{count(round(self.arrivals_per_period.sum(), 6), 'arrival')}"
            + (" expected" if self.process == "poisson" else "")
            + ("" if self.inflow is None else f", {self.inflow.sum():,.10g} new units expected")
            + ("" if self.stays is None else ", with stays")
        )
