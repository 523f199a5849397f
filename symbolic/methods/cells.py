"""A continuous piecewise-quadratic storage function for a piecewise-affine loop.

With r(x) the ramps max(h(x), 0) of the planes h, the function V = (x, r)' P (x, r) + p (x, r) is
continuous, and quadratic in each cell. Where the vector field jumps, x' may be any convex combination of
the fields around; but for almost all t at which h(x) = 0, also h' = 0, so any multiple of h' may be
added to V'.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lyapkit.symbolic.claims import Claim, Form, Statement, Unknown, quadratic, symmetric, whole
from lyapkit.symbolic.cones import Cone, independent
from lyapkit.symbolic.exact import Matrix, Number, identity, product, signals, zeros
from lyapkit.symbolic.methods.facts import supply
from lyapkit.symbolic.partition import Arrangement, Mode, Partition, Piece


@dataclass(frozen=True, eq=False)
class Ramps:
    """The form of V."""

    partition: Partition

    @cached_property
    def used(self) -> np.ndarray:
        """The planes that depend on the state alone."""
        _, w, _ = signals(*self.partition.system.sizes)
        return ~(product(self.partition.arrangement.planes, w.T) != 0).any(axis=1)

    @cached_property
    def planes(self) -> Matrix:
        return self.partition.arrangement.planes[self.used]

    @cached_property
    def is_relay(self) -> bool:
        """A vector field next to the origin is not zero there, so that V may need a term like |x|."""
        origin = signals(*self.partition.system.sizes)[2][0]
        return any(c.modes[0].rate[:, -1].any() for c in self.partition.cells if c.face.cone.holds(origin))

    @cached_property
    def linear(self) -> np.ndarray:
        """The parts of (x, r) that p weighs."""
        n, _, _ = self.partition.system.sizes
        return np.append(np.zeros(n, dtype=bool), self.planes[:, -1] != 0) | self.is_relay

    def V(self, signs: np.ndarray, rate: Matrix | None = None) -> Form:
        """V where the planes have these signs, or its derivative along x' = rate xi."""
        x, _, one = signals(*self.partition.system.sizes)
        r = self.planes * (signs > 0).astype(int).astype(object)[:, None]
        P, p = symmetric("P", len(x) + len(r)), Unknown("p", 1, int(self.linear.sum()))
        both = np.vstack([x, r])
        if rate is None:
            return quadratic(both, P) + quadratic(one, p, both[self.linear])
        both_rate = product(both, x.T, rate)
        return 2 * quadratic(both, P, both_rate) + quadratic(one, p, both_rate[self.linear])


def claim(ramps: Ramps, z_unit: Number, decay: Number = 0) -> Claim:
    """Except at the origin,

        V > 0                                               in each cell,
        V' + decay V + L(xi) h' < gamma^2 |w|^2 - |z|^2     in each cell, and for each field on each seam,

    where h are the planes that hold the seam and L is affine. So V falls along every solution when w = 0,
    sliding or not, and integrating from rest gives |z| <= gamma |w| in L2.
    """
    partition = ramps.partition
    x, w, one = signals(*partition.system.sizes)
    claims = []
    quiet = Arrangement.of(Cone.everything(x.shape[1]).on(w), thin=False).divided(ramps.planes)
    for k, cell in enumerate(quiet.faces, start=1):
        V = ramps.V(np.array(cell.signs))
        claims.append(_positive(V, cell.cone, one[:0], f"V{k}", f"V is positive in cell {k}"))
    for name, place, piece, cone in _places(ramps):
        signs = np.array(piece.face.signs)[ramps.used]
        held = ramps.planes[signs == 0]
        point = identity(x.shape[1])[: None if ramps.is_relay or not cone.holds(one[0]) else -1]
        L = Unknown(f"L{name}", len(held), len(point))
        for k, mode in enumerate(piece.modes, start=1):
            V_rate = ramps.V(signs, mode.rate) + quadratic(product(held, x.T, mode.rate), L, point)
            falls = (
                supply(w, mode.z / z_unit) - V_rate - (ramps.V(signs) * decay if decay else Form(V_rate.size))
            )
            claims.append(_positive(falls, cone, _idle(cone, mode), f"{name}.{k}", f"V falls {place}"))
    return Claim(sum((c.positive for c in claims), ()), sum((c.zero for c in claims), ()))


def _places(ramps: Ramps) -> Iterator[tuple[str, str, Piece, Cone]]:
    for k, cell in enumerate(ramps.partition.cells, start=1):
        yield f"C{k}", f"in cell {k}", cell, cell.face.cone
    for k, (seam, cone) in enumerate(sliding_sets(ramps), start=1):
        yield f"S{k}", f"while sliding in set {k}", seam, cone


def sliding_sets(ramps: Ramps) -> Iterator[tuple[Piece, Cone]]:
    """The parts of the seams in which the state may stay. Two fields must not both leave on the same side."""
    x, _, _ = signals(*ramps.partition.system.sizes)
    for seam in ramps.partition.seams:
        held, cones = ramps.planes[np.array(seam.face.signs)[ramps.used] == 0], [seam.face.cone]
        if len(held) and len(seam.modes) == 2:
            a, b = (product(held, x.T, mode.rate)[0] for mode in seam.modes)
            cones = [seam.face.cone.cut(side * a).cut(-side * b) for side in (1, -1)]
        yield from ((seam, cone) for cone in cones if cone.rays[:, -1].any() and cone.span[:, :-1].any())


def has_idle_directions(ramps: Ramps) -> bool:
    """If so, V cannot fall in proportion to itself."""
    return any(len(_idle(cell.face.cone, cell.modes[0])) for cell in ramps.partition.cells)


def _idle(cone: Cone, mode: Mode) -> Matrix:
    """The directions in which the cone is unbounded and x' does not change, as for a stopped integrator."""
    constant = np.vstack([mode.rate, identity(mode.rate.shape[1])[len(mode.rate) :]])
    if len(independent(constant)) == constant.shape[1]:
        return constant[:0]
    still = cone.on(constant)
    return np.vstack([still.lines, still.rays])


def _positive(form: Form, cone: Cone, idle: Matrix, name: str, label: str) -> Claim:
    """The form is positive in the cone where the constant is 1, except at the origin.

    Less nonnegative products of guards, it shall be zero along the origin and the idle directions, where it
    cannot be definite, and definite across them. What is then left to rule out is an idle step away from the
    origin. A positive multiple of the guards through the origin does that, if such a step changes them.
    """
    origin = identity(form.size)[-1:]
    guards = np.vstack([cone.facets[(cone.facets[:, :-1] != 0).any(axis=1)], origin])
    flat, strict = idle, []
    if cone.holds(origin[0]):
        through = guards[guards[:, -1] == 0]
        if len(idle) and len(independent(product(idle, through.T))) == len(independent(idle)):
            margin = Unknown(f"m{name}", 1, 1)
            form -= quadratic(through.sum(axis=0)[None], margin, origin)
            flat, strict = np.vstack([origin, idle]), [Statement(label, whole(margin))]
        else:
            flat = origin
    # A product of guards that does not vanish along `flat` could only have the multiplier zero.
    vanish = (product(guards, flat.T) == 0).all(axis=1)
    is_touched = bool(_along(form, cone.span, flat).terms)
    for k in np.flatnonzero(vanish):
        partners = guards[np.where(vanish, np.arange(len(guards)) > k, is_touched)]
        N = Unknown(f"N{name}.{k + 1}", 1, len(partners), nonnegative=True)
        form -= quadratic(guards[k : k + 1], N, partners)
    across = cone.span[[k - len(flat) for k in independent(np.vstack([flat, cone.span])) if k >= len(flat)]]
    zero = (Statement(label, _along(form, cone.span, flat)),) if is_touched else ()
    return Claim((*strict, Statement(label, form.at(across.T))), zero)


def _along(form: Form, span: Matrix, flat: Matrix) -> Form:
    """The bilinear form between a point of `span` and a point of `flat`, both given by their coefficients."""
    first, second = np.vstack([span, zeros(*flat.shape)]).T, np.vstack([zeros(*span.shape), flat]).T
    return form.at(first, second) + form.at(second, first)
