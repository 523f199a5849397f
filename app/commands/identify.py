from pathlib import Path
from typing import Annotated

import typer

from lyapkit.commands import _shared as shared
from lyapkit.symbolic.errors import InputError, quoted

Column = Annotated[str | None, typer.Option(metavar="COLUMN", help="A column's name, or its number from 1.")]


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="A log (text or workbook), or one file a column.")
    ],
    time: Column = None,
    input: Column = None,
    output: Column = None,
    sample_time: Annotated[
        float | None, typer.Option(metavar="TIME", help="Time between rows, in place of a column.")
    ] = None,
    order: Annotated[int, typer.Option(metavar="N", help="1 or 2 lags.")] = 1,
    integrating: Annotated[bool, typer.Option("--integrating", help="Fit an integrator, not a lag.")] = False,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="least-squares or smoothing.")
    ] = "least-squares",
    windows: Annotated[
        str | None, typer.Option(metavar="WIDE,NARROW", help="Smoothing windows, in samples.")
    ] = None,
    baseline: Annotated[
        str, typer.Option(metavar="VALUE", help="The output at rest: fit, first or a number.")
    ] = "fit",
    input_before: Annotated[
        float | None, typer.Option(metavar="VALUE", help="The input before the first row.")
    ] = None,
    step: Annotated[
        float | None, typer.Option(metavar="VALUE", help="The step's size, if no column holds the input.")
    ] = None,
    step_time: Annotated[
        float | None, typer.Option(metavar="TIME", help="Its time. Default: the first row's.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="point or comma.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read 01/02/2024.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")] = None,
    model: Annotated[
        Path | None, typer.Option("--model", "-o", metavar="FILE", help="Write the plant as a model file.")
    ] = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
) -> None:
    """Fit gain, time constant and delay to a logged step test."""
    from lyapkit.analyses.identification import identify

    if output and output.lower().endswith(".toml"):
        raise InputError(
            f"--output names the log's column with the response. To write the model, use -o {output}."
        )
    try:
        sizes = None if windows is None else [int(size) for size in windows.split(",")]
    except ValueError:
        raise InputError(f"--windows {quoted(windows)}: expected two whole numbers, as in 100,20.") from None
    result = identify(
        *files,
        time=time,
        input=input,
        output=output,
        sample_time=sample_time,
        order=order,
        integrating=integrating,
        method=method,
        windows=sizes,
        baseline=baseline,
        input_before=input_before,
        step=step,
        step_time=step_time,
        decimal=decimal,
        day_first=day_first,
        sheet=sheet,
    )
    if model:
        result.model.save(model)
    shared.finish(result, as_json, plot)
