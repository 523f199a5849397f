"""Options and steps that the commands have in common."""

import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lyapkit.symbolic.errors import InputError, printable, quoted

if TYPE_CHECKING:
    from lyapkit.output.result import Result
    from lyapkit.symbolic.model import Model

ModelArgument = Annotated[
    str, typer.Argument(metavar="MODEL", help="A model file, or a bundled model's name.")
]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. Repeatable.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Save a plot: .png, .svg or .pdf.")]
CertificateFile = Annotated[
    Path | None, typer.Option("--certificate", metavar="FILE", help="Save the proof, for lyapkit verify.")
]
Solver = Annotated[
    str | None, typer.Option("--solver", metavar="NAME", help="clarabel or scs. Default: chosen by size.")
]
Timeout = Annotated[
    float | None, typer.Option("--timeout", metavar="SECONDS", help="Stop then, with the best result so far.")
]
Sweep = Annotated[
    list[str] | None,
    typer.Option("--sweep", metavar="NAME=FROM:TO:COUNT", help="Repeat over a parameter; twice for a map."),
]
SweepCsv = Annotated[
    Path | None,
    typer.Option("--csv", metavar="FILE", help="Write a sweep's rows as they finish, and resume from them."),
]
Jobs = Annotated[
    int | None, typer.Option("--jobs", metavar="N", min=1, help="Processes for a sweep. Default: all cores.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run a sweep on this Dask scheduler.")
]
SEVERAL = "Repeat, or use commas, for several."
POINT = "STATE=VALUE,..."
Inputs = Annotated[
    list[str] | None, typer.Option("--from", metavar="INPUT", help=f"The gain's input. {SEVERAL}")
]
Outputs = Annotated[
    list[str] | None, typer.Option("--to", metavar="SIGNAL", help=f"The gain's output. {SEVERAL}")
]
Robust = Annotated[bool, typer.Option("--robust", help="For all values in the parameters' ranges.")]
Range = Annotated[
    list[str] | None,
    typer.Option("--range", metavar="NAME=LOW:HIGH", help="Give a parameter a range; implies --robust."),
]
Method = Annotated[
    str | None,
    typer.Option(
        "--method",
        metavar="NAME",
        help="Only this: circle, piecewise, zames-falb, cells or, for stability, sos.",
    ),
]
Simulation = Annotated[
    bool, typer.Option("--simulation/--no-simulation", help="Test the checked proof against simulation too.")
]
Analysis = Callable[["Model"], "Result"]

_EXIT_CODES = {"refuted": 1, "unknown": 3}
_NEXT_PAIR = re.compile(r",(?=\s*\w+\s*=(?!=))")


def assignments(texts: Sequence[str] | None, option: str) -> dict[str, str]:
    """NAME=VALUE options as a dictionary."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option} {quoted(text)}: expected NAME=VALUE.")
        if "=" in value.replace(">=", "").replace("<=", ""):
            raise InputError(f"{option} {quoted(text)}: repeat {option} for each NAME=VALUE.")
        if name in found:
            raise InputError(f"{option}: {quoted(name)} is given twice.")
        found[name] = value
    return found


def input_assignments(texts: list[str] | None) -> dict[str, str]:
    for text in texts or ():
        if len(pairs := _NEXT_PAIR.split(text)) > 1:
            repeated = " ".join(f"--input {quoted(pair.strip())}" for pair in pairs)
            raise InputError(f"--input takes one input. Repeat the option: {repeated}")
    return assignments(texts, "--input")


def state_assignments(texts: list[str] | None, option: str) -> dict[str, str]:
    """x=1,v=2 counts as two assignments. A comma that no name and = follow is left alone."""
    return assignments([pair for text in texts or () for pair in _NEXT_PAIR.split(text)], option)


def point(text: str, option: str) -> dict[str, str]:
    """NAME=VALUE,... as a dictionary."""
    return assignments(text.split(","), option)


def open_model(source: str, settings: Sequence[str] | None, ranges: Sequence[str] | None = None) -> "Model":
    from lyapkit.models.catalogue import read_model

    values, ends = assignments(settings, "--set"), assignments(ranges, "--range")
    # A value that is set is meant: the file's range must not take its place under --robust.
    model = read_model(source).with_parameters(values).with_ranges(dict.fromkeys(values))
    return model.with_ranges({name: text.split(":") for name, text in ends.items()})


def finish(
    result: "Result", as_json: bool, plot: Path | None = None, certificate: Path | None = None
) -> None:
    """Write the files that were asked for, print the result, and exit with its verdict's code."""
    if certificate:
        from lyapkit.symbolic.files import write_atomically

        if proof := getattr(result, "certificate", None):
            write_atomically(certificate, proof.to_text())
        else:
            print(f"{certificate} was not written: there is no proof to save.", file=sys.stderr)
    if plot:
        from lyapkit.output.figures import save_figure

        save_figure(result.plot(), plot)
    print(result.to_json() if as_json else result)
    raise typer.Exit(_EXIT_CODES.get(getattr(result, "verdict", ""), 0))


def analyse(
    analysis: Analysis,
    model: "Model",
    *,
    as_json: bool,
    plot: Path | None,
    certificate: Path | None,
    sweep: Sequence[str] | None,
    csv: Path | None,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Run an analysis once or as a sweep. Pass a `functools.partial`: a sweep sends it to other processes."""
    if not sweep:
        if csv or jobs or scheduler:
            raise InputError(
                "--csv, --jobs and --scheduler belong to a sweep. Add --sweep NAME=FROM:TO:COUNT."
            )
        return finish(analysis(model), as_json, plot, certificate)
    if certificate:
        raise InputError(
            "--certificate saves one proof. Use --set for the point that you want, without --sweep."
        )
    from lyapkit.analyses.sweeps import sweep as run_sweep

    grid = assignments(sweep, "--sweep")
    try:
        result = run_sweep(analysis, model, grid, csv=csv, jobs=jobs, scheduler=scheduler, progress=True)
    except KeyboardInterrupt:
        saved = f"Finished points are in {csv}; run the same command to go on."
        print("Stopped.", saved if csv else "With --csv FILE, a sweep can be resumed.", file=sys.stderr)
        raise typer.Exit(130) from None
    for fault in result.faults[:3]:
        print(printable(fault), file=sys.stderr)
    return finish(result, as_json, plot)
