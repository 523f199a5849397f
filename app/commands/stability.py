from functools import partial
from typing import Annotated, Any

import typer

from lyapkit.commands import _shared as shared
from lyapkit.symbolic.errors import InputError


def command(
    model: shared.ModelArgument,
    settings: shared.Set = None,
    robust: shared.Robust = False,
    ranges: shared.Range = None,
    largest: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Raise this parameter, such as a delay, while a proof is found."),
    ] = None,
    method: shared.Method = None,
    solver: shared.Solver = None,
    timeout: shared.Timeout = None,
    simulate: shared.Simulation = True,
    certificate: shared.CertificateFile = None,
    plot: shared.Plot = None,
    sweep: shared.Sweep = None,
    csv: shared.SweepCsv = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Prove global asymptotic stability, or refute it with a witness."""
    from lyapkit.analyses.largest import largest_stable
    from lyapkit.analyses.stabilities import stability

    robust = robust or bool(ranges)
    common: dict[str, Any] = {"method": method, "solver": solver, "timeout": timeout, "simulate": simulate}
    analysis: shared.Analysis = partial(stability, robust=robust, **common)
    if largest:
        if robust:
            raise InputError("Use --largest to find a limit, then --robust to prove a range up to it.")
        analysis = partial(largest_stable, parameter=largest, **common)
    shared.analyse(
        analysis,
        shared.open_model(model, settings, ranges),
        as_json=as_json,
        plot=plot,
        certificate=certificate,
        sweep=sweep,
        csv=csv,
        jobs=jobs,
        scheduler=scheduler,
    )
