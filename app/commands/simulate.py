import re
from pathlib import Path
from typing import Annotated

import typer

from lyapkit.commands._shared import Json, ModelArgument, Plot, Set, assignments, finish, open_model
from lyapkit.symbolic.errors import InputError, quoted

_NEXT_PAIR = re.compile(r",(?=\s*\w+\s*=(?!=))")
_INPUT_HELP = "Drive an input: a formula in t, with step(t0), pulse(t0, t1), ramp(t0). Repeatable."


def command(
    model: ModelArgument,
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
    plot: Plot = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Simulate the time response, and measure rise, settling and overshoot."""
    from lyapkit.analyses.simulate import simulate

    result = simulate(
        open_model(model, settings),
        input_assignments(inputs),
        state_assignments(initial, "--initial"),
        until,
        outputs or (),
        start=start,
        target=target,
        band=band,
        band_of=band_of,
    )
    if csv:
        result.save_csv(csv)
    finish(result, as_json, plot)


def input_assignments(texts: list[str] | None) -> dict[str, str]:
    for text in texts or ():
        if len(pairs := _NEXT_PAIR.split(text)) > 1:
            repeated = " ".join(f"--input {quoted(pair.strip())}" for pair in pairs)
            raise InputError(f"--input takes one input. Repeat the option: {repeated}")
    return assignments(texts, "--input")


def state_assignments(texts: list[str] | None, option: str) -> dict[str, str]:
    """x=1,v=2 counts as two assignments. A comma that no name and = follow is left alone."""
    return assignments([pair for text in texts or () for pair in _NEXT_PAIR.split(text)], option)
