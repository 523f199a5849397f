from pathlib import Path
from typing import Annotated

import typer

from lyapkit.commands import _shared as shared


def command(
    model: shared.ModelArgument,
    folder: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where to write it.")] = Path(
        "report"
    ),
    settings: shared.Set = None,
    conditions: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,...", help="Add stability conditions on these parameters."),
    ] = None,
    frequency: Annotated[
        bool, typer.Option("--frequency", help="Add the circle and Popov criteria.")
    ] = False,
    region: Annotated[bool, typer.Option("--region", help="Add a region of attraction.")] = False,
    design: Annotated[bool, typer.Option("--design", help="Add the mid-ranging design rules.")] = False,
    pdf: Annotated[bool, typer.Option("--pdf/--no-pdf", help="Compile it, if TeX is installed.")] = True,
    solver: shared.Solver = None,
    timeout: shared.Timeout = None,
    as_json: shared.Json = False,
) -> None:
    """Write the derivation as LaTeX, with figures, certificates and the PDF."""
    from lyapkit.analyses.reports import report

    result = report(
        shared.open_model(model, settings),
        folder,
        conditions=conditions or (),
        frequency=frequency,
        region=region,
        design=design,
        pdf=pdf,
        solver=solver,
        timeout=timeout,
    )
    shared.finish(result, as_json)
