from functools import partial
from typing import Annotated

import typer

from lyapkit.commands import _shared as shared


def command(
    model: shared.ModelArgument,
    at: Annotated[str, typer.Option(metavar="SIGNAL", help="Open the loop at this signal.")],
    into: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Open it only on its way into this equation. Repeatable."),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="NAME=VALUE", help="Hold an input here, not at 0. Repeatable."),
    ] = None,
    near: Annotated[
        list[str] | None,
        typer.Option(metavar="STATE=VALUE", help="Of several equilibria, take the nearest. Repeatable."),
    ] = None,
    settings: shared.Set = None,
    plot: shared.Plot = None,
    sweep: shared.Sweep = None,
    csv: shared.SweepCsv = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Gain, phase and delay margins of the linearised loop, with Bode and Nyquist plots."""
    from lyapkit.analyses.margins import margins

    held, states = shared.input_assignments(inputs), shared.state_assignments(near, "--near")
    shared.analyse(
        partial(margins, at=at, inputs=held, near=states, into=into or ()),
        shared.open_model(model, settings),
        as_json=as_json,
        plot=plot,
        certificate=None,
        sweep=sweep,
        csv=csv,
        jobs=jobs,
        scheduler=scheduler,
    )
