"""claim = {kind, equilibrium, V, level}: the equilibrium is stable and attracts its part of V <= level.

A level of null stands for the whole state space.
"""

from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.levelset import read_level_set, state_text
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.modelfile import check_keys
from lyapkit.verify.regions import check_region, is_at_rest


def replay(certificate: Certificate) -> str:
    place, loop = "certificate, claim", closed_loop(certificate.model)
    check_keys(certificate.claim, ("kind", "equilibrium", "V", "level"), place)
    region = read_level_set(loop, certificate.claim, place)
    check_region(loop, region, certificate.proof)
    subject = f"for zero inputs the equilibrium at {state_text(region.centre)}"
    if not is_at_rest(loop, region.centre):
        subject += " (to within a millionth of 1 + |value| in each state)"
    if not region.level.is_finite:
        return f"{subject} is globally asymptotically stable"
    return (
        f"{subject} is asymptotically stable, and attracts the states around it "
        f"with V <= {certificate.claim['level']}, where V = {region.text}"
    )
