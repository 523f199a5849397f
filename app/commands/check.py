from functools import partial

from lyapkit.commands import _shared as shared


def command(
    model: shared.ModelArgument,
    settings: shared.Set = None,
    robust: shared.Robust = False,
    ranges: shared.Range = None,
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
        partial(check, robust=robust or bool(ranges), solver=solver, timeout=timeout),
        shared.open_model(model, settings, ranges),
        as_json=as_json,
        plot=plot,
        certificate=certificate,
        sweep=sweep,
        csv=csv,
        jobs=jobs,
        scheduler=scheduler,
    )
