import sys
from pathlib import Path
from typing import Annotated

import typer

from lyapkit.commands import _shared as shared


def command(
    model: shared.ModelArgument,
    settings: shared.Set = None,
    conditions: Annotated[
        list[str] | None, typer.Option(metavar="NAME,...", help="Stability conditions on these parameters.")
    ] = None,
    frequency: Annotated[bool, typer.Option("--frequency", help="The circle and Popov criteria.")] = False,
    lyapunov: Annotated[
        str | None, typer.Option(metavar="EXPR", help="The V to differentiate. Default: the theorem's.")
    ] = None,
    steps: Annotated[bool, typer.Option("--steps", help="Check the model's [[derivation]] tables.")] = False,
    latex: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the result as LaTeX.")] = None,
    plot: shared.Plot = None,
    timeout: shared.Timeout = None,
    as_json: shared.Json = False,
) -> None:
    """Derive the closed loop, equilibria, cells and dV/dt, or conditions on parameters."""
    from lyapkit.analyses.derivations import derive
    from lyapkit.symbolic.files import write_atomically

    loop = shared.open_model(model, settings)
    result = derive(
        loop, conditions or (), lyapunov=lyapunov, frequency=frequency, steps=steps, timeout=timeout
    )
    if latex:
        write_atomically(latex, result.latex())
    if plot and getattr(result, "verdict", None) == "unknown":
        print(f"{plot} was not written: there is nothing to draw.", file=sys.stderr)
        plot = None
    shared.finish(result, as_json, plot)
