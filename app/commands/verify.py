from pathlib import Path
from typing import Annotated

import typer

from lyapkit.commands import _shared as shared


def command(
    certificate: Annotated[Path, typer.Argument(metavar="CERTIFICATE", help="A file from --certificate.")],
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="Give up then, as unknown.")] = 300,
    as_json: shared.Json = False,
) -> None:
    """Replay a certificate in exact arithmetic, and say what it proves."""
    from lyapkit.analyses.verification import verify_certificate

    shared.finish(verify_certificate(certificate, timeout=timeout), as_json)
