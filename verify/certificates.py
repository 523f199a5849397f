"""Replaying a certificate of any kind."""

from importlib import import_module
from pkgutil import iter_modules

from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import InputError, NotApplicable, quoted, suggestion
from lyapkit.verify import replays


class Invalid(ValueError):
    """The certificate does not prove its claim. The message says which step fails."""


def replay(certificate: Certificate) -> str:
    """Check the certificate exactly and return, in words, what it proves. Raises `Invalid` if it does not."""
    kinds = [module.name for module in iter_modules(replays.__path__)]
    kind = certificate.claim.get("kind")
    if kind not in kinds:
        raise InputError(
            f"certificate: the kind of claim {quoted(kind)} is not known. {suggestion(str(kind), kinds)}"
        )
    try:
        return str(import_module(f"{replays.__name__}.{kind}").replay(certificate))
    except NotApplicable as error:
        raise Invalid(f"the method does not cover this model: {error}") from None
