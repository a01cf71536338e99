"""Each kind of result's tables and exports, which the result's own methods ask for."""

from collections.abc import Callable
from typing import Any, NamedTuple

from semgym.evaluation.convergence import Convergence
from semgym.evaluation.histories import HistoryComparison
from semgym.evaluation.paper import Reproduction
from semgym.evaluation.results import Comparison
from semgym.incentives.frontier import Frontier
from semgym.incentives.laboratory import MisreportStudy
from semgym.report import exports
from semgym.report.audit_tables import audit_parts
from semgym.report.comparison_tables import comparison_parts
from semgym.report.history_tables import history_parts
from semgym.report.incentive_tables import frontier_parts, misreport_parts
from semgym.report.leaderboard import benchmark_parts
from semgym.report.tables import convergence_tables, reproduction_tables
from semgym.report.terminal import as_text
from semgym.suite.standings import Benchmark
from semgym.verdicts.audit import Audit


class View(NamedTuple):
    """The functions that show one kind of result."""

    parts: Callable[[Any], Any]  # its tables and notes
    frame: Any = None  # a pandas table
    latex: Any = None

    def text(self, result: object) -> str:
        return as_text(self.parts(result))

    def figure(self, result: object) -> Any:
        from semgym.report.plots.figures import draw  # here, since Matplotlib is slow to import
        from semgym.report.plots.studies import plots_of

        return draw(plots_of(result))


_VIEWS = {
    Audit: View(audit_parts, exports.audit_frame, exports.audit_latex),
    Benchmark: View(benchmark_parts, exports.benchmark_frame, exports.benchmark_latex),
    HistoryComparison: View(history_parts, exports.comparison_frame, exports.comparison_latex),
    Comparison: View(comparison_parts, exports.comparison_frame, exports.comparison_latex),
    Convergence: View(convergence_tables, exports.convergence_frame, exports.convergence_latex),
    Frontier: View(frontier_parts, exports.frontier_frame, exports.frontier_latex),
    MisreportStudy: View(misreport_parts, exports.misreport_frame, exports.misreport_latex),
    Reproduction: View(reproduction_tables),
}


def view_of(result: object) -> View:
    return next(view for kind, view in _VIEWS.items() if isinstance(result, kind))
