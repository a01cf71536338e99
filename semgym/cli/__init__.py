"""The ``semgym`` command. Each command imports what it needs when it runs, which keeps ``--help`` quick."""

import os
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import wraps
from typing import Annotated, Any

import typer

from semgym import __version__
from semgym.cli import (
    benchmark,
    compare,
    converge,
    frontier,
    import_,
    ledger,
    match,
    misreport,
    replay,
    reproduce,
    scenarios,
    solve,
    train,
)
from semgym.cli.output import Output
from semgym.errors import ClusterError, ConvergenceError, InputError, printable

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"semgym {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Greedy online matching: solve markets, train and compare policies, and place real arrivals."""


def _fail(message: object, status: int) -> typer.Exit:
    print(f"semgym: {printable(message)}", file=sys.stderr)
    return typer.Exit(status)


def _guarded(command: Callable[..., Output]) -> Callable[..., None]:
    @wraps(command)
    def run(**arguments: Any) -> None:
        try:
            with redirect_stdout(sys.stderr):  # whatever a user's policy prints must stay out of --json
                output = command(**arguments)
            output.print(arguments["json"])
        except InputError as error:
            raise _fail(error, 2) from None
        except (ClusterError, ConvergenceError) as error:
            raise _fail(error, 1) from None
        except KeyboardInterrupt:
            raise _fail("interrupted. What was saved or checkpointed so far is whole.", 130) from None

    return run


for _module in (
    compare,
    benchmark,
    train,
    solve,
    import_,
    replay,
    converge,
    misreport,
    frontier,
    match,
    ledger,
    reproduce,
    scenarios,
):
    app.command(_module.__name__.rpartition(".")[2].rstrip("_"))(_guarded(_module.run))


def main() -> None:
    sys.path.append(os.getcwd())  # for module:callable; last, so that the folder can't shadow a package
    warnings.formatwarning = lambda message, *_, **__: f"semgym: warning: {printable(message)}\n"
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="semgym")
