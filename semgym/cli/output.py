"""What a command prints, and the files that it writes on request."""

from __future__ import annotations

import json
import os
import shlex
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from semgym.errors import InputError
from semgym.storage import check_replaceable

if TYPE_CHECKING:
    from semgym.report.table import Part


@dataclass
class Output:
    document: Any
    parts: Sequence[Part]
    done: str = ""  # what has been recorded for good, to be said even if printing fails

    def print(self, as_json: bool) -> None:
        if as_json:
            print(json.dumps(self.document, indent=2, allow_nan=False))
        else:
            from semgym.report.terminal import show

            show(self.parts)
        sys.stdout.flush()


def check_targets(targets: Iterable[str | None], inputs: Iterable[str | None], ledger: str = "") -> None:
    """Refuse, before any work, an output that can't be written or that would replace another of the command's files.

    The ``ledger`` is one of those even if it isn't there yet.
    """
    taken = {os.path.realpath(path) for path in inputs if path and os.path.isfile(path)}
    if ledger:
        taken.add(os.path.realpath(ledger))
    for target in filter(None, targets):
        check_replaceable(target)
        if os.path.realpath(target) in taken:
            raise InputError(f"{target}: this command also reads or writes that file. Choose another name.")
        taken.add(os.path.realpath(target))


class Files:
    """A study's page, rows and plot."""

    def __init__(
        self,
        report: str | None,
        csv: str | None,
        plot: str | None,
        inputs: Iterable[str | None],
        markdown: str | None = None,
    ) -> None:
        self.report = report
        self._csv = csv
        self._plot = plot
        self._markdown = markdown
        check_targets([report, csv, plot, markdown], inputs)
        if plot:
            from semgym.report.figures import check_plot_path

            check_plot_path(plot)

    @classmethod
    def with_plot(
        cls,
        command: str,
        report: str | None,
        csv: str | None,
        plot: str | None,
        as_json: bool,
        inputs: Iterable[str | None],
    ) -> Files:
        """The same, for a command whose plot is part of its answer."""
        if not (plot or report or as_json) and os.access(".", os.W_OK):
            plot = f"semgym-{command}.png"
        return cls(report, csv, plot, inputs)

    def write(
        self,
        title: str,
        parts: Sequence[Part],
        seed: int,
        rows: Iterable[Sequence[Any]],
        result: object,
    ) -> list[str]:
        """Returns a line for each file written. The plots are those of ``result``."""
        from semgym.report.markdown import write_markdown
        from semgym.report.rows import write_csv

        if self._csv:
            write_csv(self._csv, rows)
        if self._markdown:
            write_markdown(self._markdown, title, parts, self._plot)
        if self._plot or self.report:
            from semgym.report import page
            from semgym.report.figures import save_plots
            from semgym.report.plots import plots_of

            drawn = plots_of(result)
            if self._plot:
                save_plots(drawn, self._plot)
            if self.report:
                page.write_page(self.report, title, parts, drawn, shlex.join(["semgym", *sys.argv[1:]]), seed)
        return [f"Wrote {path}" for path in (self.report, self._csv, self._plot, self._markdown) if path]
