from pathlib import Path
from typing import Annotated

import typer

from lyapkit.commands._shared import Json, ModelArgument, Plot, Set, finish, open_model


def command(
    model: ModelArgument,
    scheme: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="unlimited, none, simple, scaling or ranges. Repeatable. Default: all."
        ),
    ] = None,
    tracking_time: Annotated[
        str | None, typer.Option(metavar="TIME", help="A number, or Ti for each controller's integral time.")
    ] = None,
    until: Annotated[float | None, typer.Option(metavar="TIME", help="The end of the run.")] = None,
    settings: Set = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Save every sample.")] = None,
    regions: Annotated[Path | None, typer.Option(metavar="FILE", help="Plot the allowable regions.")] = None,
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Simulate sampled multivariable PID control with range and slew limits."""
    from lyapkit.analyses.sampled import simulate_sampled
    from lyapkit.symbolic.files import write_atomically

    result = simulate_sampled(open_model(model, settings), scheme, tracking_time=tracking_time, until=until)
    if csv:
        write_atomically(csv, result.to_csv())
    if regions:
        from lyapkit.output.figures import save_figure

        save_figure(result.plot_regions(), regions)
    finish(result, as_json, plot)
