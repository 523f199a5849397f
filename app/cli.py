"""The `lyapkit` command: it gathers the commands and turns errors into exit codes."""

import io
import os
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from lyapkit import commands
from lyapkit.commands._guards import guarded
from lyapkit.symbolic.errors import InputError, NotApplicable, printable


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"lyapkit {version('lyapkit')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Prove stability and L2-gain bounds of feedback loops. Try: lyapkit gain cooling

    Exit codes: 0 proved or done, 1 refuted, 2 bad input, 3 unknown, 4 internal error.
    """


def _application() -> typer.Typer:
    application = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    application.callback()(_options)
    for module in iter_modules(commands.__path__):
        if not module.name.startswith("_"):
            command = import_module(f"{commands.__name__}.{module.name}").command
            application.command(module.name, short_help=command.__doc__.partition("\n")[0])(guarded(command))
    return application


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code."""
    try:
        _application()(list(arguments), prog_name="lyapkit")
    except SystemExit as stop:
        return int(stop.code or 0)
    except (InputError, NotApplicable) as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return 2
    except Exception:
        traceback.print_exc()
        print("internal error: this is a fault in lyapkit. Please report it with the model.", file=sys.stderr)
        return 4
    return 0


def main() -> None:
    # The matrices are small, so BLAS threads only get in each other's way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(run(sys.argv[1:]))
