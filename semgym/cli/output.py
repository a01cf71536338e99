"""What a command prints, and the files that it writes on request."""

from __future__ import annotations

import json
import os
import shlex
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from semgym._internal.storage import check_replaceable
from semgym.errors import InputError

if TYPE_CHECKING:
    from semgym.report.table import Part


@dataclass
class Output:
    """What a command returns, in both of the forms that it can print."""

    document: Any  # printed as JSON with --json
    parts: Sequence[Part]  # the tables and notes that are printed otherwise
    done: str = ""  # what the command has recorded permanently, which the user is told even if printing fails

    def print(self, as_json: bool) -> None:
        if as_json:
            print(json.dumps(self.document, indent=2, allow_nan=False))
        else:
            from semgym.report.terminal import show

            show(self.parts)
        sys.stdout.flush()


def check_targets(targets: Iterable[str | None], inputs: Iterable[str | None], ledger: str = "") -> None:
    """Refuse, before any work, an output that can't be written or that would replace another of the command's files.

    The ``ledger`` counts as one of the command's files even if it doesn't exist yet.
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
    """The files that a command was asked to write. Their paths are checked at once, before any work is done."""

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
            from semgym.report.plots.figures import check_plot_path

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
        """The files of a command whose plot is part of its answer, and so is written by default."""
        has_other_output = plot or report or as_json
        if not has_other_output and os.access(".", os.W_OK):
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
        """Write ``parts`` to the pages, ``rows`` to the CSV and ``result``'s plots. Returns a line for each file."""
        from semgym.report.markdown import write_markdown
        from semgym.report.rows import write_csv

        command = shlex.join(["semgym", *sys.argv[1:]])
        if self._csv:
            write_csv(self._csv, rows)
        if self._markdown:
            write_markdown(self._markdown, title, parts, self._plot, command)

        if self._plot or self.report:  # only these two need Matplotlib, which is slow to import
            from semgym.report.page import write_page
            from semgym.report.plots.figures import save_plots
            from semgym.report.plots.studies import plots_of

            plots = plots_of(result)
            if self._plot:
                save_plots(plots, self._plot)
            if self.report:
                write_page(self.report, title, parts, plots, command, seed)

        return [f"Wrote {path}" for path in (self.report, self._csv, self._plot, self._markdown) if path]
