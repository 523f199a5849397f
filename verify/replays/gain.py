"""claim = {kind, from, to, upper}: the loop is globally stable, and its L2 gain is at most `upper`."""

from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.lure import lure_form
from lyapkit.symbolic.modelfile import check_keys
from lyapkit.verify.storage import check_storage, claimed_gain, statement


def replay(certificate: Certificate) -> str:
    check_keys(certificate.claim, ("kind", "from", "to", "upper"), "certificate, claim")
    inputs, outputs, upper = claimed_gain(certificate)
    check_storage(lure_form(closed_loop(certificate.model), inputs, outputs), certificate.proof, upper)
    return statement(certificate.claim)
