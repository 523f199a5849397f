from pathlib import Path
from typing import Annotated

import typer

from lyapkit.commands import _shared as shared


def command(
    model: shared.ModelArgument,
    scheme: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="unlimited, none, simple, scaling or ranges. Repeatable. Default: all."
        ),
    ] = None,
    tracking_time: Annotated[
        str | None, typer.Option(metavar="TIME", help="A number, or Ti for each controller's integral time.")
    ] = None,
    until: Annotated[
        float | None, typer.Option(metavar="TIME", help="End then. Default: as in the [sampled] table.")
    ] = None,
    settings: shared.Set = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the samples.")] = None,
    regions: Annotated[Path | None, typer.Option(metavar="FILE", help="Plot the allowable regions.")] = None,
    plot: shared.Plot = None,
    as_json: shared.Json = False,
) -> None:
    """Simulate sampled multivariable PID control with range and slew limits."""
    from lyapkit.analyses.sampled import simulate_sampled
    from lyapkit.symbolic.files import write_atomically

    result = simulate_sampled(
        shared.open_model(model, settings), scheme, tracking_time=tracking_time, until=until
    )
    if csv:
        write_atomically(csv, result.to_csv())
    if regions:
        from lyapkit.output.figures import save_figure

        save_figure(result.plot_regions(), regions)
    shared.finish(result, as_json, plot)
