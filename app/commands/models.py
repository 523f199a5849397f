from pathlib import Path
from typing import Annotated

import typer

from lyapkit.commands import _shared as shared


def command(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Print this model's file.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Copy it here.")
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """List the bundled models, or copy one as a start for your own."""
    from lyapkit.analyses.library import bundled_models
    from lyapkit.models.catalogue import bundled_text

    if name and not output and not as_json:
        print(bundled_text(name), end="")
    else:
        shared.finish(bundled_models(name, output), as_json)
