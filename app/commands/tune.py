from pathlib import Path
from typing import Annotated

import typer

from lyapkit.commands import _shared as shared
from lyapkit.symbolic.errors import InputError, quoted

_RULES = "simc, hagglund-astrom, cohen-coon, ziegler-nichols, ziegler-nichols-p or ziegler-nichols-pid."


def command(
    model: Annotated[
        str | None, typer.Argument(metavar="MODEL", help="The plant, such as the file from identify -o.")
    ] = None,
    gain: Annotated[
        float | None, typer.Option(metavar="VALUE", help="The plant's gain, in place of a model.")
    ] = None,
    time_constant: Annotated[float | None, typer.Option(metavar="TIME", help="Its time constant.")] = None,
    delay: Annotated[float | None, typer.Option(metavar="TIME", help="Its dead time.")] = None,
    integrating: Annotated[
        bool, typer.Option("--integrating", help="It has an integrator, not a lag.")
    ] = False,
    source: Annotated[str | None, typer.Option("--from", metavar="SIGNAL", help="The plant's input.")] = None,
    target: Annotated[str | None, typer.Option("--to", metavar="SIGNAL", help="The plant's output.")] = None,
    rule: Annotated[str, typer.Option(metavar="NAME", help=f"For the written loop: {_RULES}")] = "simc",
    closed_loop_time: Annotated[
        float | None, typer.Option(metavar="TIME", help="SIMC's speed. Default: the dead time.")
    ] = None,
    limits: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="The input's limits about the operating point.")
    ] = None,
    antiwindup: Annotated[
        str, typer.Option(metavar="SCHEME", help="back-calculation, clamping, conditional or none.")
    ] = "back-calculation",
    tracking_time: Annotated[
        float | None,
        typer.Option(metavar="TIME", help="Of back-calculation. Default: Ti, or sqrt(Ti Td) for PID."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the loop as a model file.")
    ] = None,
    settings: shared.Set = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
) -> None:
    """Compare PI and PID tuning rules, and write the tuned loop."""
    from lyapkit.analyses.tuning import tune

    if model is None and (settings or source or target):
        raise InputError("--set, --from and --to refer to a model. Name its file first.")
    try:
        ends = None if limits is None else [float(end) for end in limits.split(",")]
    except ValueError:
        raise InputError(f"--limits {quoted(limits)}: expected two numbers, as in -30,70.") from None
    result = tune(
        None if model is None else shared.open_model(model, settings),
        gain=gain,
        time_constant=time_constant,
        delay=delay,
        integrating=integrating,
        source=source,
        target=target,
        rule=rule,
        closed_loop_time=closed_loop_time,
        limits=ends,
        antiwindup=antiwindup,
        tracking_time=tracking_time,
    )
    if output:
        result.model.save(output)
    shared.finish(result, as_json, plot)
