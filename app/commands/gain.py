from functools import partial
from typing import Annotated, Any

import typer

from lyapkit.commands import _shared as shared
from lyapkit.symbolic.errors import InputError


def command(
    model: shared.ModelArgument,
    inputs: shared.Inputs = None,
    outputs: shared.Outputs = None,
    settings: shared.Set = None,
    robust: shared.Robust = False,
    ranges: shared.Range = None,
    energy: Annotated[
        float | None, typer.Option(metavar="E", help="Only inputs whose squared L2 norm is at most E.")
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
    """Prove a bound on the L2 gain, and find an input that comes close to it."""
    from lyapkit.analyses.gains import channel, l2_gain

    loop = shared.open_model(model, settings, ranges)
    robust = robust or bool(ranges)
    sources, targets = channel(loop, inputs, outputs)
    common: dict[str, Any] = {"inputs": sources, "outputs": targets, "solver": solver, "timeout": timeout}
    analysis: shared.Analysis = partial(l2_gain, **common, robust=robust, method=method, simulate=simulate)
    if energy is not None:
        if robust or method or not simulate:
            raise InputError("--energy has one method. Leave out --robust, --method and --no-simulation.")
        from lyapkit.analyses.regional.energy import energy_gain

        analysis = partial(energy_gain, **common, energy=energy)
    shared.analyse(
        analysis,
        loop,
        as_json=as_json,
        plot=plot,
        certificate=certificate,
        sweep=sweep,
        csv=csv,
        jobs=jobs,
        scheduler=scheduler,
    )
