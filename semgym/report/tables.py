"""Each result's tables."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from semgym.equilibrium.certificate import Certificate
from semgym.equilibrium.solve import Equilibrium
from semgym.evaluation import convergence, paper
from semgym.evaluation.comparison import Comparison
from semgym.evaluation.intervals import Interval, mean_interval
from semgym.evaluation.metrics import CEILINGS, CHEAP
from semgym.report.table import Part, Table, estimate, figure, label

_MOST_ROWS = 40
_CEILINGS = {
    "optimal_greedy": "best greedy online policy (exact expectation)",
    "optimal_unconstrained": "best online policy (exact expectation)",
    **{name: ceiling.meaning for name, ceiling in CEILINGS.items()},
}


def _metric_table(
    title: str, names: Iterable[str], metrics: Sequence[str], measure: Callable[[str, str], Interval], signed: bool
) -> Table:
    rows = [[name, *(estimate(measure(name, metric), signed) for metric in metrics)] for name in names]
    return Table(title, ["policy", *map(label, metrics)], rows)


def comparison_tables(result: Comparison) -> list[Table]:
    episodes, tables = len(result.reference.seeds), []
    groups = [group for group in (CHEAP, result.metrics[len(CHEAP) :]) if group]
    parts: list[tuple[str, Sequence[str], Callable[[str, str], Interval], bool]] = [
        (f"Over {episodes:,} episodes, with 95% intervals", list(result.runs), result.interval, False),
        ("Paired differences from SEM", [name for name in result.runs if name != "sem"], result.difference, True),
        ("What the true forecast would add", result.misled, result.forecast_cost, True),
    ]
    for title, names, measure, signed in parts:
        tables += [
            _metric_table(title + ("" if group == CHEAP else " (continued)"), names, group, measure, signed)
            for group in groups
            if names
        ]
    if result.ceilings or result.skipped:
        rows = [[_CEILINGS[name], estimate(interval)] for name, interval in result.ceilings.items()]
        reasons: dict[str, list[str]] = {}
        for name, reason in result.skipped.items():
            reasons.setdefault(reason, []).append(_CEILINGS[name].partition(" (")[0])
        note = " ".join(f"Left out: {' and '.join(names)}, as {reason}." for reason, names in reasons.items())
        if any(name.startswith("optimal") for name in result.ceilings):
            note = f"Sampled episodes can pass an exact expectation by chance. {note}"
        if "hindsight" in result.ceilings and result.reference.market.dynamics.has_stays:
            note += " With stays the hindsight optimum may split agents, so it is an upper bound, and so is regret."
        tables.append(Table("Ceilings", ["ceiling", "reward"], rows, note))
    return tables


def comparison_notes(result: Comparison) -> list[str]:
    notes = [f"The first {result.warm_up:,} periods are a warm-up, and are left out."] if result.warm_up else []
    if empty := int((result.reference.arrivals == 0).sum()):
        notes.append(f"{empty:,} episodes had no arrivals, and add nothing to the rates.")
    for name, runs in result.runs.items():
        if repaired := float(np.mean([run.repaired for run in runs])):
            notes.append(f"{name} needed {repaired:,.3g} repairs in an average episode.")
        if len(runs) > 1:
            notes.append(f"{name}'s intervals cover its {len(runs)} training seeds as well as the episodes.")
    return notes


def comparison_parts(result: Comparison) -> list[Part]:
    return [*comparison_tables(result), *comparison_notes(result)]


def unplaced_table(result: Comparison) -> Table:
    """The commonest types, and the share of each that gets nothing."""
    market, (arrivals, _) = result.reference.market, result.reference.unplaced_by_type()
    shown = np.sort([k for k in np.argsort(-arrivals, kind="stable")[:_MOST_ROWS] if arrivals[k]]).astype(int)
    unplaced = [np.mean([run.unplaced_by_type()[1] for run in runs], axis=0) for runs in result.runs.values()]
    rows = [
        [
            market.types[k],
            f"{arrivals[k] / len(result.reference.seeds):,.2f}",
            *(f"{u[k] / arrivals[k]:.1%}" for u in unplaced),
        ]
        for k in shown
    ]
    note = f"The {len(shown)} commonest of {(arrivals > 0).sum():,} types." if (arrivals > 0).sum() > len(shown) else ""
    return Table("Who goes unplaced, by type", ["type", "arrivals per episode", *result.runs], rows, note)


def convergence_tables(result: convergence.Convergence) -> list[Table]:
    def table(title: str, measures: Sequence[str], note: str) -> Table:
        rows = [
            [name, f"{n:,}", *(estimate(result.interval(name, n, measure)) for measure in measures)]
            for name, sizes in result.policies.items()
            for n in sizes
        ]
        return Table(title, ["policy", "n", *map(label, measures)], rows, note)

    definition = (
        "The largest distance is the most by which any type's chance of a class, in any period, differs from the "
        f"equilibrium's. Beyond epsilon is the chance that it reaches {result.epsilon:g}."
    )
    return [
        table(f"Over {result.episodes:,} episodes, with 95% intervals", convergence.RATES, ""),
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
    market, graph, cutoffs = equilibrium.market, equilibrium.market.graph, equilibrium.cutoffs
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
    names, edges, lotteries, period = [*market.objects, "none"], graph.type_edges, [], -1
    arriving = np.argwhere(market.mass > 0)
    for t, k in arriving[:most]:
        if t != period:
            period, lottery = t, equilibrium.edge_lottery(int(t))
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
