"""claim = {kind}: the equilibrium for zero inputs is globally asymptotically stable."""

from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.lure import lure_form
from lyapkit.symbolic.modelfile import check_keys
from lyapkit.verify.storage import check_storage, statement


def replay(certificate: Certificate) -> str:
    check_keys(certificate.claim, ("kind",), "certificate, claim")
    check_storage(lure_form(closed_loop(certificate.model)), certificate.proof, None)
    return statement(certificate.claim)
