"""One self-contained HTML page: no script, and nothing fetched."""

import base64
import platform
from collections.abc import Sequence
from importlib.metadata import distributions, version
from pathlib import Path

import jinja2

from semgym._internal.storage import PathLike, write_atomically
from semgym.errors import printable
from semgym.report.plots.figures import Plot, render
from semgym.report.table import Finding, Part


def _versions() -> str:
    """The versions of the installed packages that bear on a result."""
    learners = [name for name in ("stable-baselines3", "torch") if any(distributions(name=name))]
    names = ["semgym", "gymnasium", "numpy", "scipy", "numba", *learners]
    return ", ".join([*(f"{name} {version(name)}" for name in names), f"Python {platform.python_version()}"])


def write_page(
    path: PathLike, title: str, parts: Sequence[Part], plots: Sequence[Plot], command: str, seed: int
) -> None:
    """Write a page of findings, tables and plots. It ends with the ``command`` and the ``seed`` that repeat it."""
    environment = jinja2.Environment(autoescape=True, finalize=printable, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    images = [(plot, base64.b64encode(render([plot])).decode()) for plot in plots]

    # The page opens with the parts up to the last finding. The leading plots come next, and then the other parts.
    opening_length = max((i + 1 for i, part in enumerate(parts) if isinstance(part, Finding)), default=0)
    page = template.render(
        title=title,
        opening=[(text, isinstance(text, Finding)) for text in parts[:opening_length]],
        leading_images=[(plot, data) for plot, data in images if plot.leads],
        parts=parts[opening_length:],
        images=[(plot, data) for plot, data in images if not plot.leads],
        command=command,
        seed=seed,
        versions=_versions(),
    )
    write_atomically(path, page)
