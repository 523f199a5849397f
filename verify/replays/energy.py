"""claim = {kind, from, to, energy, upper}: from rest, inputs of at most that energy see at most that gain."""

from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.exact import read_number
from lyapkit.symbolic.levelset import read_level_set, state_text
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.methods.regional import saturated_form
from lyapkit.symbolic.modelfile import check_keys
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.ellipsoids import check_ellipsoid
from lyapkit.verify.storage import claimed_gain


def replay(certificate: Certificate) -> str:
    claim, place, loop = certificate.claim, "certificate, claim", closed_loop(certificate.model)
    check_keys(claim, ("kind", "from", "to", "energy", "upper", "equilibrium", "V", "level"), place)
    inputs, outputs, upper = claimed_gain(certificate)
    energy, region = read_number(claim.get("energy"), f"{place}.energy"), read_level_set(loop, claim, place)
    if not (energy > 0 and loop.states):
        raise Invalid("the energy is not positive, or the model has no states")
    system = saturated_form(loop, region.centre, inputs, outputs)
    check_ellipsoid(system, region, certificate.proof, energy, upper)
    return (
        f"from rest at {state_text(region.centre)}, for inputs of energy up to {claim['energy']}, "
        f"the L2 gain from {', '.join(inputs)} to {', '.join(outputs)} is at most {claim['upper']}"
    )
