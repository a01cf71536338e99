"""The market: who may arrive, when, and what there is to give them."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from semgym._internal.limits import check_limit
from semgym.errors import InputError, one_of, whole
from semgym.market.calendar import Calendar
from semgym.market.dynamics import Dynamics
from semgym.market.graph import Graph, build_graph, rankings_of, read_ranks
from semgym.market.rankings import Ranking, format_ranking
from semgym.market.spec import PROCESSES, checked_amounts, checked_names, checked_ranks, read_spec, write_spec
from semgym.market.stays import Stay, hazard_table

_ARRAY_FIELDS = {"supply": np.int64, "arrivals_per_period": float, "weights": float, "inflow": float}
_READING_FIELDS = ("calendar", "layout", "rules", "attributes")  # these bear on later tables, and not on play


def spread_evenly(rows: int, periods: int) -> np.ndarray:
    """(T,) how many of ``rows`` arrivals come in each period. Any remainder goes to the first periods."""
    return rows // periods + (np.arange(periods) < rows % periods)


@dataclass(frozen=True, eq=False, repr=False)
class Market:
    """An immutable market of K types of agent, X objects and T periods.

    Make a market with ``load_market`` or ``Market.from_ranks``. An *object* is a kind of place, such as a ward, and a
    *unit* is one bed in it. A *type* is a group of agents who share a ranking of the objects. A market has a *hidden
    mix* if the types' shares of the arrivals are drawn afresh in each episode, from a Dirichlet distribution around the
    forecast. A market has *stays* if agents leave after some periods and return their units.

    >>> market = Market.from_dict({"periods": 2, "objects": {"a": 1}, "types": {"keen": "a"}}).replica(3)
    >>> market.supply.tolist(), market.mass.tolist()
    ([3], [[3.0], [3.0]])
    """

    objects: tuple[str, ...]  # the objects' names
    types: tuple[str, ...]  # the types' names
    rankings: tuple[Ranking, ...]  # each type's ranking, as tuples of the numbers of tied objects, best first
    supply: np.ndarray  # (X,) each object's number of units at the start
    arrivals_per_period: np.ndarray  # (T,) each period's exact number of arrivals, or the mean if it is Poisson
    weights: np.ndarray  # (T, K) each type's relative arrival rate in each period; ``mix`` normalises the rows
    process: str = "fixed"  # how each period's number of arrivals is drawn: "fixed" or "poisson"
    inflow: np.ndarray | None = None  # (T, X) expected new units at the start of each period
    # the Dirichlet concentration of the hidden mix, or None if the market has no hidden mix
    mix_concentration: float | None = None
    stays: tuple[Stay, ...] | None = None  # each type's distribution of stay lengths, or None if nobody ever leaves
    calendar: Calendar | None = None  # which dates fall in each period, if the market was made from dates
    # the ``ReadOptions`` with which the market's table was read, which are reused for later tables
    layout: Mapping[str, Any] | None = None
    rules: Mapping[str, Sequence[str]] | None = None  # the "require" and "prefer" rules that rank later arrivals
    # for each object, its values in the supply table's columns that the rules refer to
    attributes: Mapping[str, Mapping[str, Any]] | None = None

    def __post_init__(self) -> None:
        total_units = self.supply if self.inflow is None else self.supply + self.inflow.sum(0)
        check_limit("types", len(self.types))
        check_limit("arrivals in a period", self.arrivals_per_period.max())
        check_limit("units of an object", total_units.max())

        # Keep read-only copies, so that nobody can change the market through an array.
        for name, dtype in _ARRAY_FIELDS.items():
            if getattr(self, name) is not None:
                copy = np.array(getattr(self, name), dtype, order="C")
                object.__setattr__(self, name, _read_only(copy))

        if self.stays is not None and len(self.stays) != len(self.types):
            raise InputError(
                f"there are {len(self.stays)} laws of stay for {len(self.types)} types. Give one for each type.",
                ("stays",),
            )
        empty = np.flatnonzero((self.arrivals_per_period > 0) & (self.weights.max(1) == 0))
        if len(empty):
            raise InputError(f"period {empty[0]} has arrivals, but every type's weight there is 0.", ("arrivals",))

    @classmethod
    def from_dict(cls, mapping: Mapping[str, Any]) -> "Market":
        """Build a market from a ``mapping`` that has the same structure as a market file."""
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
            ranks: A (K, X) array of each type's rank for each object. A lower rank is better, and equal ranks are ties.
                A negative number, NaN or infinity marks an unacceptable object. 0 is an ordinary rank.
            supply: Each object's units, or one number for all.
            periods: The number of periods, T.
            arrivals_per_period: The number of arrivals, as one number for all periods or a number for each period. By
                default, K arrivals are spread evenly over the periods.
            weights: A (K,) or (T, K) array of each type's relative arrival rate.
            process: ``fixed`` if each period has exactly ``arrivals_per_period`` arrivals, or ``poisson`` if the number
                is drawn from a Poisson distribution with that mean.
            objects: The objects' names. By default, o0, o1 and so on.
            types: The types' names. By default, t0, t1 and so on.

        Returns:
            The market.

        >>> Market.from_ranks([[1, 1, 2], [-1, 0, -1]]).to_dict()["types"]
        {'t0': 'o0 = o1 > o2', 't1': 'o1'}
        """
        table = checked_ranks(ranks)
        type_count, object_count = table.shape
        check_limit("periods", whole(periods, "periods"))
        check_limit("cells in a table", periods * type_count, "periods × types")
        is_fixed = one_of(process, PROCESSES, "process") == "fixed"
        if arrivals_per_period is None:
            arrivals_per_period = spread_evenly(type_count, periods)

        market = cls(
            objects=checked_names(objects, object_count, "o", "objects"),
            types=checked_names(types, type_count, "t", "types"),
            rankings=(),
            supply=checked_amounts(supply, (object_count,), "supply", whole=True),
            arrivals_per_period=checked_amounts(arrivals_per_period, (periods,), "arrivals_per_period", whole=is_fixed),
            weights=checked_amounts(weights, (periods, type_count), "weights"),
            process=process,
        )

        # Solving needs only the graph, so the rankings are left for ``__getattr__`` to write out if they are wanted.
        vars(market)["graph"] = read_ranks(table)
        del vars(market)["rankings"]
        return market

    if not TYPE_CHECKING:  # a type checker would then accept any attribute

        def __getattr__(self, name: str) -> tuple[Ranking, ...]:
            if name != "rankings":
                raise AttributeError(f"'Market' object has no attribute {name!r}", name=name, obj=self)
            return vars(self).setdefault(name, rankings_of(self.graph))

    def to_dict(self) -> dict[str, Any]:
        """Return the market as a mapping that has the same structure as a market file."""
        return write_spec(self._fields())

    def replica(self, n: int) -> "Market":
        """The same market with ``n`` times the arrivals, supply and inflow."""
        if whole(n, "n") == 1:
            return self
        check_limit("units of an object", n, "n")
        return replace(
            self,
            supply=self.supply * float(n),  # integers could overflow before the limit is checked
            arrivals_per_period=self.arrivals_per_period * n,
            inflow=None if self.inflow is None else self.inflow * n,
        )

    def with_types(self, rankings: Iterable[Ranking], stays: Iterable[Stay] | None = None) -> "Market":
        """Return a copy of the market with one new type for each of ``rankings``, added after the existing types.

        A new type has no expected arrivals, and is named after its ranking. In a market with stays, the new types have
        the given ``stays``, or by default the same distribution of stay lengths as the most common type.
        """
        added = tuple(rankings)
        if not added:
            return self
        check_limit("cells in a table", self.periods * (len(self.types) + len(added)), "periods × types")

        names = dict.fromkeys(self.types)  # an ordered set
        for ranking in added:
            name = format_ranking(ranking, self.objects)
            while name in names:
                name += "'"
            names[name] = None

        weights = np.hstack([self.weights, np.zeros((self.periods, len(added)))])
        all_stays = self.stays
        if all_stays:
            commonest = self.mass.sum(0).argmax()
            all_stays += (all_stays[commonest],) * len(added) if stays is None else tuple(stays)
        return replace(self, types=tuple(names), rankings=self.rankings + added, weights=weights, stays=all_stays)

    def admit(self, rankings: Iterable[Ranking]) -> tuple["Market", np.ndarray]:
        """Return a market that has a type for each of ``rankings``, and an array of each ranking's type number.

        Any ranking that this market lacks is added as a new type, as in ``with_types``.
        """
        rankings = list(rankings)
        type_of: dict[Ranking, int] = {}
        for k, ranking in enumerate(self.rankings):
            type_of.setdefault(ranking, k)  # of several types with one ranking, the first is used

        unseen = [ranking for ranking in dict.fromkeys(rankings) if ranking not in type_of]
        for k, ranking in enumerate(unseen, len(self.types)):
            type_of[ranking] = k
        return self.with_types(unseen), np.array([type_of[ranking] for ranking in rankings], np.int64)

    def type_number(self, name: str) -> int:
        """The position of the type called ``name``."""
        return self.types.index(one_of(name, self.types, "type"))

    @property
    def periods(self) -> int:
        """The number of periods, T."""
        return len(self.arrivals_per_period)

    @property
    def has_lone_arrivals(self) -> bool:
        """Whether no period can have more than one arrival."""
        return self.process == "fixed" and bool(self.arrivals_per_period.max() <= 1)

    @cached_property
    def mix(self) -> np.ndarray:
        """A (T, K) array of the probability that an arrival in each period is of each type."""
        totals = self.weights.sum(1, keepdims=True)
        return _read_only(self.weights / np.where(totals > 0, totals, 1))

    @property
    def mass(self) -> np.ndarray:
        """A (T, K) array of each type's expected number of arrivals in each period."""
        return self.mix * self.arrivals_per_period[:, None]

    @cached_property
    def mix_prior(self) -> np.ndarray:
        """(K,) the Dirichlet parameters of the hidden mix, or an empty array if there is none."""
        if self.mix_concentration is None or not self.mass.any():
            return np.zeros(0)
        return self.mix_concentration * self.mass.sum(0) / self.mass.sum()

    @cached_property
    def dynamics(self) -> Dynamics:
        """A description of how the supply changes over time, through new units and through agents who leave."""
        inflow = np.zeros((0, len(self.objects))) if self.inflow is None else self.inflow
        if self.stays is None:
            return Dynamics(self.periods, self.supply, inflow, hazards=np.zeros((0, 1)), shares=np.zeros(0))

        demand = np.where(self.graph.wants, self.mass.sum(0), 0)
        shares = demand / (demand.sum() or 1)
        return Dynamics(self.periods, self.supply, inflow, hazard_table(self.stays, self.periods), shares)

    @cached_property
    def graph(self) -> Graph:
        """The preferences as a bipartite graph of types and objects. A lottery is a vector over the graph's edges."""
        return build_graph(self.rankings, len(self.objects))

    @cached_property
    def ranks(self) -> np.ndarray:
        """A (K, X+1) array of each type's rank for each object and, last, for going unplaced.

        The best objects have rank 0, tied objects share a rank, and unacceptable objects have rank X + 1.
        """
        return _read_only(self.graph.dense(self.graph.edge_rank, fill=len(self.objects) + 1))

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 hash of every field that affects the market's episodes."""
        digest = hashlib.sha256()
        for name, value in self._fields().items():
            if name not in _READING_FIELDS:
                digest.update(value.tobytes() if isinstance(value, np.ndarray) else ascii(value).encode())
        return digest.hexdigest()

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __reduce__(self) -> tuple[Any, ...]:
        return Market, tuple(self._fields().values())

    def __deepcopy__(self, memo: dict[int, Any]) -> "Market":
        return self  # a market is immutable

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Market) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"<Market: {self.describe()}>"

    def describe(self) -> str:
        """The market's sizes, in words."""
        arrivals = _counted(round(self.arrivals_per_period.sum(), 6), "arrival")
        phrases = [
            _counted(len(self.types), "type"),
            f"{_counted(len(self.objects), 'object')} with {_counted(self.supply.sum(), 'unit')}",
            _counted(self.periods, "period"),
            f"{arrivals} expected" if self.process == "poisson" else arrivals,
        ]
        if self.inflow is not None:
            phrases.append(f"{self.inflow.sum():,.10g} new units expected")
        if self.stays is not None:
            phrases.append("with stays")
        return ", ".join(phrases)


def _counted(number: float, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,.15g} {noun}s"


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
