"""The tables of an equilibrium, a study of convergence, and the paper's experiments."""

from collections.abc import Sequence
from itertools import groupby, islice
from operator import itemgetter

import numpy as np

from semgym.equilibrium.certificate import Certificate
from semgym.equilibrium.solve import Equilibrium
from semgym.evaluation import convergence, paper
from semgym.evaluation.intervals import mean_interval
from semgym.evaluation.metrics import METRICS
from semgym.policy.setting import settings_notes
from semgym.report.keys import policy_key
from semgym.report.table import Table, estimate, figure, label

_MOST_ROWS = 40  # in an equilibrium's tables, unless every row is asked for
_NEGLIGIBLE_CHANCE = 1e-12


def convergence_tables(result: convergence.Convergence) -> list[Table]:
    """Everything that a study of convergence prints."""

    def table(title: str, measures: Sequence[str], note: str = "", key: Sequence[tuple[str, str]] = ()) -> Table:
        rows = [
            [name, f"{n:,}", *(estimate(result.interval(name, n, measure)) for measure in measures)]
            for name, sizes in result.policies.items()
            for n in sizes
        ]
        return Table(title, ["policy", "n", *map(label, measures)], rows, note, key=key)

    key = [
        *policy_key(result.policies),
        ("efficiency gap", METRICS["efficiency_gap"].meaning + "."),
        (
            "equilibrium distance",
            "the share of arrivals who would have to move to match the large market's equilibrium.",
        ),
    ]
    averages = table(f"Over {result.episodes:,} episodes, with 95% intervals", convergence.RATES, key=key)

    definition = (
        "The largest distance is the most by which any type's chance of a class, in any period, differs from an "
        "efficient allocation: the policy's own mean at the largest size, improved by trades. Beyond epsilon is the "
        f"chance that it reaches {result.epsilon:g}. The last column is the distance from SEM's equilibrium instead."
    )
    worst_served = table(
        "The worst-served type (the paper's Definition 4)",
        [measure for measure in convergence.MEASURES if measure not in convergence.RATES],
        note=" ".join([definition, *result.notes, *settings_notes(result.settings)]),
    )
    return [averages, worst_served]


def reproduction_tables(result: paper.Reproduction) -> list[Table]:
    """The paper's figures beside semgym's."""
    return [_placement_rates_table(result), _perturbation_table(result)]


def _placement_rates_table(result: paper.Reproduction) -> Table:
    rows = []
    for name, sizes in result.rates.items():
        for n, rates in sizes.items():
            paper_mean, paper_deviation = paper.PAPER_TABLE[name][n]
            published = f"{paper_mean:.3f} ({paper_deviation:.3f})"
            measured = f"{estimate(mean_interval(rates))} ({rates.std(ddof=1):.3f})"
            rows.append([name, str(n), published, measured, f"{result.exact[name][n]:.6f}"])

    episodes = len(result.rates["sem"][1])
    note = (
        f"The paper has 25 runs, and semgym {episodes:,} with a 95% interval. "
        "SEM's exact value is that of the best online policy."
    )
    header = ["policy", "n", "paper (sd)", "semgym (sd)", "exact"]
    return Table("Table 1: placement rates on two-homes", header, rows, note)


def _perturbation_table(result: paper.Reproduction) -> Table:
    rows = []
    for name, interval in result.perturbation.items():
        published = f"{paper.PAPER_PERTURBATION[name]:.3f}" if name in paper.PAPER_PERTURBATION else ""
        measured = f"{interval.mean:.1e}" if name == "clearing_error" else estimate(interval)
        rows.append([label(name), published, measured])

    note = (
        "Price distance is over the median budget, on a scale that the paper doesn't give. Here budgets are "
        "3, 2 and 1 and the shock is uniform on ±0.4. Cutoff distance, in periods, needs no scale."
    )
    return Table("Appendix B: 100 markets × 100 perturbations", ["average", "paper", "semgym"], rows, note)


def equilibrium_tables(equilibrium: Equilibrium, certificate: Certificate, every_row: bool) -> list[Table]:
    """The prices, the lotteries and the certificate. Long tables are cut short unless ``every_row`` is set."""
    most_rows = None if every_row else _MOST_ROWS
    definition = "the Lindahl definition" if equilibrium.market.dynamics.replenished else "Definition 1"
    errors = [[label(name), f"{error:.1e}"] for name, error in vars(certificate).items()]
    return [
        _prices_table(equilibrium, most_rows),
        _lotteries_table(equilibrium, most_rows),
        Table(f"Certificate by {definition}", ["condition", "worst error"], errors),
    ]


def _prices_table(equilibrium: Equilibrium, most_rows: int | None) -> Table:
    market = equilibrium.market
    prices = equilibrium.prices
    cutoffs = equilibrium.cutoffs
    header = ["object", "period", "price"] if market.dynamics.replenished else ["object", "price"]
    if cutoffs is not None:
        header.append("sells out at")

    rows = []
    for index in islice(np.ndindex(prices.shape), most_rows):
        *period, x = index  # prices have a period only where the supply is replenished
        row = [market.objects[x], *map(str, period), figure(prices.item(index))]
        if cutoffs is not None:
            row.append(figure(cutoffs.item(index)) if prices[index] else "lasts")
        rows.append(row)

    shocks = f"The common shock is uniform on ±{equilibrium.shock:g}"
    if equilibrium.jitter:
        shocks += f", and each object's own on ±{equilibrium.jitter:g}"
    return Table("Prices", header, rows, f"{shocks}. {_truncation_note(len(rows), prices.size)}")


def _lotteries_table(equilibrium: Equilibrium, most_rows: int | None) -> Table:
    """A row for each period and each type that can arrive in that period."""
    market = equilibrium.market
    edge_object = market.graph.edge_object
    type_edges = market.graph.type_edges
    names = [*market.objects, "none"]
    arriving = np.argwhere(market.mass > 0)

    rows = []
    for period, pairs in groupby(arriving[:most_rows].tolist(), key=itemgetter(0)):
        lottery = equilibrium.edge_lottery(period)
        for _, k in pairs:
            edges = [edge for edge in range(type_edges[k], type_edges[k + 1]) if lottery[edge] > _NEGLIGIBLE_CHANCE]
            chances = ", ".join(f"{names[edge_object[edge]]} {lottery[edge]:.4g}" for edge in edges)
            rows.append([str(period), f"{equilibrium.budgets[period]:g}", market.types[k], chances])

    note = _truncation_note(len(rows), len(arriving))
    return Table("Lotteries", ["period", "budget", "type", "chances"], rows, note, text_columns=4)


def _truncation_note(shown: int, total: int) -> str:
    return f"The first {shown} of {total:,} rows; --all or --json gives the rest." if shown < total else ""
