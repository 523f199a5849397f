from typing import Annotated

import typer

from lyapkit.commands._shared import Json, ModelArgument, Plot, Set, assignments, finish, open_model
from lyapkit.commands.simulate import split_pairs


def command(
    model: ModelArgument,
    at: Annotated[str, typer.Option(metavar="SIGNAL", help="Open the loop at this signal.")],
    inputs: Annotated[
        list[str] | None,
        typer.Option("--input", metavar="NAME=VALUE", help="Hold an input here, not at 0. Repeatable."),
    ] = None,
    near: Annotated[
        list[str] | None,
        typer.Option(metavar="STATE=VALUE", help="Of several equilibria, take the nearest. Repeatable."),
    ] = None,
    plot: Plot = None,
    settings: Set = None,
    as_json: Json = False,
) -> None:
    """Gain, phase and delay margins of the linearised loop, with Bode and Nyquist plots."""
    from lyapkit.analyses.margins import margins

    states = assignments([pair for text in near or () for pair in split_pairs(text)], "--near")
    finish(margins(open_model(model, settings), at, assignments(inputs, "--input"), states), as_json, plot)
