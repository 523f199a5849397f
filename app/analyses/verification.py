"""Replaying a certificate, which may come from a stranger, with no optimisation solver."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from lyapkit.analyses.running.deadline import TIME_IS_UP, best_within
from lyapkit.output.result import Result, Verdict
from lyapkit.symbolic import limits
from lyapkit.symbolic.certificate import Certificate, certificate_from_text
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.files import FilePath, read_text
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import model_to_data
from lyapkit.verify.certificates import Invalid, replay


@dataclass(frozen=True, repr=False)
class Verification(Result):
    """Refuted means that the certificate is not valid; its claim may still be true."""

    verdict: Verdict
    statement: str
    """What was proved, or why nothing was."""
    model: Model | None

    def headline(self) -> str:
        return self.statement

    def details(self) -> Sequence[Sequence[str]]:
        if self.model is None or self.verdict is not Verdict.PROVED:
            return ()
        values = [
            f"{name} = {each.text}" + (" (range {} to {})".format(*each.range) if each.range else "")
            for name, each in self.model.parameters.items()
        ]
        groups = {"equations": self.model.equations, "inputs": self.model.inputs, "parameters": values}
        # Runs of blanks could push part of a stranger's equation out of sight.
        return [
            ("" if index else label, " ".join(text.split()))
            for label, texts in groups.items()
            for index, text in enumerate(texts)
        ]

    def to_dict(self) -> dict[str, Any]:
        model = self.model and model_to_data(self.model)
        return {
            "verdict": self.verdict,
            "statement": self.statement,
            "model": model,
            "timed_out": self.verdict is Verdict.UNKNOWN,
        }


def verify_certificate(
    certificate: Certificate | Result | FilePath, *, timeout: float | None = None
) -> Verification:
    """Check a certificate, given as itself, its result or its file, and say what it proves."""
    source = getattr(certificate, "certificate", None) if isinstance(certificate, Result) else certificate
    if not isinstance(source, Certificate | str | os.PathLike):
        raise InputError("There is no certificate to verify; only a proved result has one.")
    found, _ = best_within(timeout, partial(_replayed, source))
    if found is None:
        return Verification(Verdict.UNKNOWN, TIME_IS_UP, None)
    return found


def _replayed(source: Certificate | FilePath) -> Iterator[Verification]:
    if isinstance(source, Certificate):
        certificate = certificate_from_text(source.to_text(), "certificate")
    else:
        certificate = certificate_from_text(read_text(source, limits.CERTIFICATE_BYTES), str(source))
    try:
        yield Verification(Verdict.PROVED, replay(certificate), certificate.model)
    except Invalid as error:
        yield Verification(Verdict.REFUTED, f"the certificate is not valid: {error}", certificate.model)
