"""The ``semgym`` command. Each command imports what it needs when it runs, which keeps ``--help`` quick."""

import inspect
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from typing import Annotated, Any

import typer

from semgym import __version__
from semgym.cli import (
    benchmark,
    compare,
    converge,
    frontier,
    groups,
    import_,
    ledger,
    match,
    misreport,
    record,
    replay,
    reproduce,
    scenarios,
    solve,
    train,
)
from semgym.cli.help import SectionedCommand, SectionedGroup
from semgym.cli.output import Output
from semgym.errors import ClusterError, ConvergenceError, InputError, printable

_COMMANDS = {
    "Compare and train policies": (compare, benchmark, replay, train),
    "Study the mechanism": (solve, converge, misreport, frontier, reproduce),
    "Markets": (scenarios, import_),
    "Place real arrivals": (match, record, ledger),
}

app = typer.Typer(
    cls=SectionedGroup,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)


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


def _print(output: Output, as_json: bool) -> None:
    try:
        output.print(as_json)
    except BaseException as error:  # Rich turns a closed pipe into SystemExit
        if not output.done:
            raise
        with suppress(OSError, ValueError):  # or Python would fail on the same stream as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise _fail(f"printing failed ({type(error).__name__}). {output.done}", 1) from None


def _guarded(command: Callable[..., Output]) -> Callable[..., None]:
    def run(**arguments: Any) -> None:
        try:
            with redirect_stdout(sys.stderr):  # whatever a user's policy prints must stay out of --json
                output = groups.call(command, arguments)
            _print(output, arguments["json"])
        except InputError as error:
            raise _fail(error, 2) from None
        except (ClusterError, ConvergenceError) as error:
            raise _fail(error, 1) from None
        except KeyboardInterrupt:
            raise _fail("interrupted. What was saved or checkpointed so far is whole.", 130) from None

    parameters = groups.parameters(command)
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__doc__ = command.__doc__
    return run


for _section, _modules in _COMMANDS.items():
    for _module in _modules:
        _name = _module.__name__.rpartition(".")[2].rstrip("_")
        app.command(_name, cls=SectionedCommand, rich_help_panel=_section)(_guarded(_module.run))


def main() -> None:
    sys.path.append(os.getcwd())  # for module:callable; last, so that the folder can't shadow a package
    warnings.formatwarning = lambda message, *_, **__: f"semgym: warning: {printable(message)}\n"
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="semgym")
