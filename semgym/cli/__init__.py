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
from semgym._internal.printing import encodable
from semgym.cli import groups
from semgym.cli.commands import (
    audit,
    benchmark,
    compare,
    compile_,
    converge,
    datasets,
    frontier,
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

# The modules under each heading of the help. A module's ``run`` function is the command of the module's name.
_COMMANDS = {
    "Compare and train policies": (compare, audit, benchmark, replay, train),
    "Study the mechanism": (solve, converge, misreport, frontier, reproduce),
    "Markets": (scenarios, datasets, import_),
    "Place real arrivals": (match, record, ledger),
    "Set up": (compile_,),
}

# Exit statuses
_FAILED = 1
_BAD_INPUT = 2
_INTERRUPTED = 130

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
    """Print an error message, and return the exception that ends the command with ``status``."""
    print(encodable(f"semgym: {printable(message)}", sys.stderr), file=sys.stderr)
    return typer.Exit(status)


def _print(output: Output, as_json: bool) -> None:
    """Print a command's output. If that fails after the command recorded something, say what it recorded."""
    try:
        output.print(as_json)
    except BaseException as error:  # Rich turns a closed pipe into SystemExit
        if not output.done:
            raise
        with suppress(OSError, ValueError):  # discard the rest, or Python would fail on the same stream as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise _fail(f"printing failed ({type(error).__name__}). {output.done}", _FAILED) from None


def _for_typer(command: Callable[..., Output]) -> Callable[..., None]:
    """Wrap a command so that it prints its output, and turns an expected error into a message and an exit status."""

    def run(**arguments: Any) -> None:
        try:
            with redirect_stdout(sys.stderr):  # whatever a user's policy prints must stay out of --json
                output = groups.call(command, arguments)
            _print(output, arguments["json"])
        except InputError as error:
            raise _fail(error, _BAD_INPUT) from None
        except (ClusterError, ConvergenceError) as error:
            raise _fail(error, _FAILED) from None
        except KeyboardInterrupt:
            raise _fail("interrupted. Any file that was saved so far is complete.", _INTERRUPTED) from None

    # Typer reads the options from the signature, so each group of options is spelt out there.
    parameters = groups.parameters(command)
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__doc__ = command.__doc__
    return run


def _register_commands() -> None:
    for section, modules in _COMMANDS.items():
        for module in modules:
            name = module.__name__.removeprefix("semgym.cli.commands.").removesuffix("_")
            app.command(name, cls=SectionedCommand, rich_help_panel=section)(_for_typer(module.run))


_register_commands()


def _format_warning(message: Warning | str, *_: Any, **__: Any) -> str:
    return encodable(f"semgym: warning: {printable(message)}\n", sys.stderr)


def main() -> None:
    """The entry point of the installed command."""
    sys.path.append(os.getcwd())  # for module:callable; last, so that the folder can't shadow a package
    warnings.formatwarning = _format_warning
    if hasattr(sys.stdout, "reconfigure"):  # for what Typer prints itself, such as a plug-in's name in the help
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="semgym")
