"""The tables of an equilibrium, a study of convergence, and the paper's experiments."""

from collections.abc import Iterable, Sequence

import numpy as np

from semgym.equilibrium.certificate import Certificate
from semgym.equilibrium.solve import Equilibrium
from semgym.evaluation import convergence, paper
from semgym.evaluation.intervals import mean_interval
from semgym.evaluation.metrics import METRICS
from semgym.report.keys import policy_key
from semgym.report.table import Table, estimate, figure, label

_MOST_ROWS = 40


def convergence_tables(result: convergence.Convergence) -> list[Table]:
    def table(title: str, measures: Sequence[str], note: str, key: Sequence[tuple[str, str]] = ()) -> Table:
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
    definition = (
        "The largest distance is the most by which any type's chance of a class, in any period, differs from the "
        f"equilibrium's. Beyond epsilon is the chance that it reaches {result.epsilon:g}."
    )
    return [
        table(f"Over {result.episodes:,} episodes, with 95% intervals", convergence.RATES, "", key),
        table(
            "The worst-served type (the paper's Definition 4)",
            convergence.MEASURES[len(convergence.RATES) :],
            " ".join([definition, *result.notes]),
        ),
    ]


def reproduction_tables(result: paper.Reproduction) -> list[Table]:
    rows = [
        [name, str(n), "{:.3f} ({:.3f})".format(*paper.PAPER_TABLE[name][n]),
         f"{estimate(mean_interval(rates))} ({rates.std(ddof=1):.3f})", f"{result.exact[name][n]:.6f}"]
        for name, sizes in result.rates.items()
        for n, rates in sizes.items()
    ]  # fmt: skip
    study = [
        [label(name), f"{paper.PAPER_PERTURBATION[name]:.3f}" if name in paper.PAPER_PERTURBATION else "",
         f"{interval.mean:.1e}" if name == "clearing_error" else estimate(interval)]
        for name, interval in result.perturbation.items()
    ]  # fmt: skip
    return [
        Table(
            "Table 1: placement rates on two-homes",
            ["policy", "n", "paper (sd)", "semgym (sd)", "exact"],
            rows,
            f"The paper has 25 runs, and semgym {len(result.rates['sem'][1]):,} with a 95% interval. "
            "SEM's exact value is that of the best online policy.",
        ),
        Table(
            "Appendix B: 100 markets × 100 perturbations",
            ["average", "paper", "semgym"],
            study,
            "Price distance is over the median budget, on a scale that the paper doesn't give. Here budgets are "
            "3, 2 and 1 and the shock is uniform on ±0.4. Cutoff distance, in periods, needs no scale.",
        ),
    ]


def _chances(lottery: Iterable[tuple[str, float]]) -> str:
    return ", ".join(f"{name} {chance:.4g}" for name, chance in lottery if chance > 1e-12)


def equilibrium_tables(equilibrium: Equilibrium, certificate: Certificate, everything: bool) -> list[Table]:
    market = equilibrium.market
    graph = equilibrium.market.graph
    cutoffs = equilibrium.cutoffs
    most = None if everything else _MOST_ROWS

    def cut(shown: int, total: int) -> str:
        return f"The first {shown} of {total:,} rows; --all or --json gives the rest." if shown < total else ""

    places = list(np.ndindex(equilibrium.prices.shape))[:most]
    prices = [
        [market.objects[at[-1]], *map(str, at[:-1]), figure(equilibrium.prices.item(at)),
         *([] if cutoffs is None else [figure(cutoffs.item(at)) if equilibrium.prices[at] else "lasts"])]
        for at in places
    ]  # fmt: skip
    header = ["object", *["period"] * market.dynamics.replenished, "price", *["sells out at"] * (cutoffs is not None)]
    names = [*market.objects, "none"]
    edges = graph.type_edges
    lotteries = []
    period = -1
    arriving = np.argwhere(market.mass > 0)
    for t, k in arriving[:most]:
        if t != period:
            period = t
            lottery = equilibrium.edge_lottery(int(t))
        chances = _chances((names[graph.edge_object[e]], lottery[e]) for e in range(edges[k], edges[k + 1]))
        lotteries.append([str(t), f"{equilibrium.budgets[t]:g}", market.types[k], chances])
    shocks = f"The common shock is uniform on ±{equilibrium.shock:g}" + (
        f", and each object's own on ±{equilibrium.jitter:g}." if equilibrium.jitter else "."
    )
    definition = "the Lindahl definition" if market.dynamics.replenished else "Definition 1"
    return [
        Table("Prices", header, prices, f"{shocks} {cut(len(prices), equilibrium.prices.size)}"),
        Table("Lotteries", ["period", "budget", "type", "chances"], lotteries, cut(len(lotteries), len(arriving)), 4),
        Table(
            f"Certificate by {definition}",
            ["condition", "worst error"],
            [[label(name), f"{error:.1e}"] for name, error in vars(certificate).items()],
        ),
    ]
