import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lyapkit.commands import _shared as shared
from lyapkit.symbolic.errors import InputError

if TYPE_CHECKING:
    from lyapkit.output.result import Result
    from lyapkit.symbolic.model import Model


def _listed(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} {shared.SEVERAL}")


def command(
    model: shared.ModelArgument,
    inputs: shared.Inputs = None,
    outputs: shared.Outputs = None,
    choice: Annotated[
        str | None, typer.Option(metavar="NAME", help="Mid-ranging: matched, gain (the default) or cost.")
    ] = None,
    step: Annotated[
        float | None, typer.Option(metavar="VALUE", help="Mid-ranging: the set-point step of the cost.")
    ] = None,
    weight: Annotated[
        float | None, typer.Option(metavar="VALUE", help="Mid-ranging: the slow input's weight in it.")
    ] = None,
    horizon: Annotated[
        float | None, typer.Option(metavar="TIME", help="Mid-ranging: the time that it covers.")
    ] = None,
    free: Annotated[list[str] | None, _listed("--free", "NAME", "Synthesis: a parameter to choose.")] = None,
    into: Annotated[
        list[str] | None, _listed("--into", "NAME", "Synthesis: a state or signal to add a gain to.")
    ] = None,
    goal: Annotated[
        str | None, typer.Option(metavar="NAME", help="Synthesis: gain (the default) or region.")
    ] = None,
    energy: Annotated[
        float | None,
        typer.Option(metavar="E", help="Synthesis: only inputs whose squared L2 norm is at most E."),
    ] = None,
    contain: Annotated[
        list[str] | None,
        typer.Option(metavar=shared.POINT, help="Synthesis: a point for the region. Repeatable."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write the designed model.")
    ] = None,
    settings: shared.Set = None,
    solver: shared.Solver = None,
    timeout: shared.Timeout = None,
    certificate: shared.CertificateFile = None,
    plot: shared.Plot = None,
    sweep: shared.Sweep = None,
    csv: shared.SweepCsv = None,
    jobs: shared.Jobs = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
) -> None:
    """Design anti-windup: for mid-ranging control, or as static gains with a proof."""
    from lyapkit.analyses.design import design

    if output and sweep:
        raise InputError("-o writes one design. Use --set for the point that you want, without --sweep.")
    if output and output.resolve() == Path(model).resolve():
        raise InputError(f"{output}: the design would replace the model. Choose another name.")
    analysis: shared.Analysis = partial(
        design,
        inputs=inputs,
        outputs=outputs,
        choice=choice,
        step=step,
        weight=weight,
        horizon=horizon,
        goal=goal,
        free=free,
        into=into,
        contain=[shared.point(text, "--contain") for text in contain or ()],
        energy=energy,
        solver=solver,
        timeout=timeout,
    )
    shared.analyse(
        partial(_written, analysis, output) if output else analysis,
        shared.open_model(model, settings),
        as_json=as_json,
        plot=plot,
        certificate=certificate,
        sweep=sweep,
        csv=csv,
        jobs=jobs,
        scheduler=scheduler,
    )


def _written(analysis: shared.Analysis, path: Path, model: "Model") -> "Result":

    result = analysis(model)
    if designed := getattr(result, "model", None):
        designed.save(path)
    else:
        print(f"{path} was not written: no design was found.", file=sys.stderr)
    return result
