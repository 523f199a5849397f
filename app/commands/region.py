from functools import partial
from typing import Annotated

import typer

from lyapkit.commands import _shared as shared


def command(
    model: shared.ModelArgument,
    lyapunov: Annotated[
        str | None, typer.Option(metavar="EXPR", help="Use this V, and find its largest level.")
    ] = None,
    contain: Annotated[
        list[str] | None,
        typer.Option(
            metavar=shared.POINT, help="Hold the largest multiple of this point and its mirror. Repeatable."
        ),
    ] = None,
    equilibrium: Annotated[
        str | None, typer.Option(metavar=shared.POINT, help="Take the equilibrium nearest to this point.")
    ] = None,
    degree: Annotated[
        int | None, typer.Option(metavar="N", help="The highest degree of V to search. Default: by size.")
    ] = None,
    settings: shared.Set = None,
    certificate: shared.CertificateFile = None,
    plot: shared.Plot = None,
    solver: shared.Solver = None,
    timeout: shared.Timeout = None,
    sweep: shared.Sweep = None,
    csv: shared.SweepCsv = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Prove a region of attraction."""
    from lyapkit.analyses.regional.regions import region

    analysis = partial(
        region,
        lyapunov=lyapunov,
        contain=[shared.point(text, "--contain") for text in contain or ()],
        equilibrium=None if equilibrium is None else shared.point(equilibrium, "--equilibrium"),
        degree=degree,
        solver=solver,
        timeout=timeout,
    )
    shared.analyse(
        analysis,
        shared.open_model(model, settings),
        as_json=as_json,
        plot=plot,
        certificate=certificate,
        sweep=sweep,
        csv=csv,
        jobs=jobs,
        scheduler=scheduler,
    )
