"""A loop's equilibria, each with the poles of its linearisation."""

from collections.abc import Sequence

import mpmath
import sympy as sp

from lyapkit.output.derived import Rest, Rests
from lyapkit.symbolic.equilibria import Equilibrium, equilibria
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.theorems.hurwitz import linearised

_DIGITS = 40
_STATES = 30


def find_rests(loop: Loop, domain: Sequence[sp.Basic], seconds: float) -> Rests:
    """For a loop whose parameters are numbers."""
    found = equilibria(loop, domain, seconds=seconds)
    points = tuple(_rest(loop, each) for each in found.points)
    return Rests(points, found.complete, found.continuum, bool(domain), bool(loop.switches))


def _rest(loop: Loop, equilibrium: Equilibrium) -> Rest:
    point = {x: (equilibrium.exact or {}).get(x, equilibrium.box[x].ends()[0]) for x in loop.states}
    try:
        A = linearised(loop, point)[0] if 0 < len(point) <= _STATES else None
    except NotApplicable:
        A = None
    if A is None:
        return Rest(point, ())
    with mpmath.workdps(_DIGITS):
        found = mpmath.eig(mpmath.matrix(A.evalf(_DIGITS).tolist()), right=False)
        poles = [
            complex(mpmath.chop(pole, 1e-12 * abs(pole) + 1e-18)) for pole in (found if A.rows > 1 else A)
        ]
    return Rest(point, tuple(sorted(poles, key=lambda pole: (-pole.real, -pole.imag))))
