"""claim = {kind, equilibrium}: global stability of a piecewise-affine loop, sliding motion included.

With `decay_rate`, V' <= -decay_rate V. With `from`, `to` and `upper`, the L2 gain is at most `upper`.
"""

import numpy as np

from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.exact import number, read_number
from lyapkit.symbolic.levelset import read_state
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.modelfile import check_keys
from lyapkit.symbolic.partition import piecewise_affine
from lyapkit.verify.cellwise import CellStorage, check_cells
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.storage import STABLE, claimed_gain

_GAIN = ("from", "to", "upper")


def replay(certificate: Certificate) -> str:
    claim = certificate.claim
    checked_storage(closed_loop(certificate.model), certificate)
    text = STABLE
    if "decay_rate" in claim:
        text += f", with V' <= -{claim['decay_rate']} V"
    if "upper" in claim:
        inputs, outputs, _ = claimed_gain(certificate)
        text += f", and about it the L2 gain from {', '.join(inputs)} to {', '.join(outputs)} is at most "
        text += str(claim["upper"])
    return text


def checked_storage(loop: Loop, certificate: Certificate) -> CellStorage:
    claim = certificate.claim
    check_keys(claim, ("kind", "equilibrium", "decay_rate", *_GAIN), "certificate, claim")
    rest = read_state(loop, claim.get("equilibrium"), "certificate, claim.equilibrium")
    inputs, outputs, upper = claimed_gain(certificate) if claim.keys() & _GAIN else ((), (), 0)
    decay = read_number(claim.get("decay_rate", 0), "certificate, claim.decay_rate")
    if "decay_rate" in claim and not decay > 0:
        raise Invalid("the decay rate is not positive")
    point = np.array([number(value) for value in rest.values()], dtype=object)
    return check_cells(piecewise_affine(loop, inputs, outputs), point, certificate.proof, upper, decay)
