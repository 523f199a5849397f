from pathlib import Path
from typing import Annotated

import typer

from lyapkit.commands import _shared as shared

_INPUT_HELP = "Drive an input: a formula in t, with step(t0), pulse(t0, t1), ramp(t0). Repeatable."


def command(
    model: shared.ModelArgument,
    inputs: Annotated[
        list[str] | None, typer.Option("--input", metavar="NAME=FORMULA", help=_INPUT_HELP)
    ] = None,
    initial: Annotated[
        list[str] | None,
        typer.Option(metavar="STATE=VALUE", help="Start a state here, not at 0. Repeatable."),
    ] = None,
    until: Annotated[
        float | None, typer.Option(metavar="TIME", help="End then. Default: when the outputs are at rest.")
    ] = None,
    outputs: Annotated[
        list[str] | None, typer.Option("--output", metavar="SIGNAL", help="Report this signal. Repeatable.")
    ] = None,
    start: Annotated[
        float | None,
        typer.Option(metavar="TIME", help="Measure from then. Default: when the response begins."),
    ] = None,
    target: Annotated[
        float | None, typer.Option(metavar="VALUE", help="Measure against this. Default: the value at rest.")
    ] = None,
    band: Annotated[float, typer.Option(metavar="SHARE", help="Width of the settling band.")] = 0.02,
    band_of: Annotated[
        str,
        typer.Option(metavar="step|error", help="The band is a share of the step, or of the largest error."),
    ] = "step",
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the samples.")] = None,
    plot: shared.Plot = None,
    settings: shared.Set = None,
    as_json: shared.Json = False,
) -> None:
    """Simulate the time response, and measure rise, settling and overshoot."""
    from lyapkit.analyses.simulate import simulate

    result = simulate(
        shared.open_model(model, settings),
        shared.input_assignments(inputs),
        shared.state_assignments(initial, "--initial"),
        until,
        outputs or (),
        start=start,
        target=target,
        band=band,
        band_of=band_of,
    )
    if csv:
        result.save_csv(csv)
    shared.finish(result, as_json, plot)
