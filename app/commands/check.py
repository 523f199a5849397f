from functools import partial
from typing import Annotated

import typer

from lyapkit.commands import _shared as shared


def command(
    model: shared.ModelArgument,
    robust: Annotated[bool, typer.Option("--robust", help="For all values in the parameters' ranges.")] = False,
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
    """Check a theorem's hypotheses, and that they imply stability."""
    from lyapkit.analyses.theorems import check

    shared.analyse(
        partial(check, robust=robust, solver=solver, timeout=timeout),
        shared.open_model(model, settings),
        as_json=as_json,
        plot=plot,
        certificate=certificate,
        sweep=sweep,
        csv=csv,
        jobs=jobs,
        scheduler=scheduler,
    )
