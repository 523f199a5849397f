"""A piecewise-affine loop, and the faces into which its planes divide the space of xi = (x, w, 1)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise, starmap
from math import prod

import numpy as np
import sympy as sp

from lyapkit.symbolic import limits
from lyapkit.symbolic.affine import coefficients
from lyapkit.symbolic.cones import Cone, unit_rows
from lyapkit.symbolic.elements import Switch
from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import Matrix, is_rational, matrix, product, signals, zeros
from lyapkit.symbolic.loop import Loop

_MOST_FACTORS = 4


@dataclass(frozen=True, eq=False)
class Mode:
    """x' = rate xi and outputs z xi, where no guard is negative and the strict ones are positive.

    A guard is a product of affine factors, as in where(v*e > 0, ...). Most have only one.
    """

    modes: tuple[int, ...]
    """Of the dead zones and switches, as in `Loop.cell`."""
    rate: Matrix
    z: Matrix
    factors: Matrix
    guards: tuple[slice, ...]
    """The factors of each."""
    strict: tuple[bool, ...]

    def holds(self, point: Matrix) -> bool:
        values = (prod(self.factors[guard] @ point) for guard in self.guards)
        return all(
            value > 0 if strict else value >= 0 for value, strict in zip(values, self.strict, strict=True)
        )

    @cached_property
    def field(self) -> Matrix:
        return np.vstack([self.rate, self.z])


@dataclass(frozen=True, eq=False)
class PiecewiseAffine:
    modes: tuple[Mode, ...]
    jumps: bool
    """The loop has switches. Without them it is continuous."""

    @property
    def sizes(self) -> tuple[int, int, int]:
        """Of x, w and the constant."""
        n, size = self.modes[0].rate.shape
        return n, size - n - 1, 1

    def mode_at(self, point: Matrix) -> Mode:
        return next(mode for mode in self.modes if mode.holds(point))

    def changed(self, columns: Matrix, rates: Matrix) -> "PiecewiseAffine":
        """With xi = columns xi~ and x~' = rates x', and the outputs measured from their values at xi~ = 0."""
        level = product(self.mode_at(columns[:, -1]).z, columns[:, -1:], signals(*self.sizes)[2])
        modes = (
            replace(
                mode,
                rate=product(rates, mode.rate, columns),
                z=product(mode.z, columns) - level,
                factors=product(mode.factors, columns),
            )
            for mode in self.modes
        )
        return replace(self, modes=tuple(modes))


def piecewise_affine(loop: Loop, inputs: Sequence[str] = (), outputs: Sequence[str] = ()) -> PiecewiseAffine:
    """The loop from the named inputs to the named outputs. Other inputs are zero."""
    w, z = [loop.input(name) for name in inputs], [loop.signal(name) for name in outputs]
    if loop.delays or not loop.states:
        raise NotApplicable(f"the loop has {'a delay' if loop.delays else 'no state'}")
    if loop.cell_count > limits.MODES:
        raise NotApplicable(f"the loop has more than {limits.MODES} combinations of modes")
    variables = [*loop.states, *w]
    fixed = {name: sp.S.Zero for name in loop.inputs if name not in w} | dict(loop.values)
    modes = []
    for cell in loop.cells():
        rates, measured, guards = (
            [each.xreplace(cell.outputs).xreplace(fixed) for each in group]
            for group in (loop.rates, z, cell.guards)
        )
        factors = [_factors(guard, variables) for guard in guards]
        parts = tuple(starmap(slice, pairwise([0, *accumulate(map(len, factors))])))
        A, C, H = (_rows(group, variables) for group in (rates, measured, sum(factors, [])))
        strict = [
            isinstance(element, Switch) and element.strict == bool(mode)
            for element, mode in zip(loop.modal, cell.modes, strict=True)
            for _ in element.guards(mode)
        ]
        modes.append(Mode(cell.modes, A, C, H, parts, tuple(strict)))
    return PiecewiseAffine(tuple(modes), bool(loop.switches))


def _factors(guard: sp.Expr, variables: Sequence[sp.Symbol]) -> list[sp.Expr]:
    with suppress(NotApplicable):
        coefficients([guard], variables)
        return [guard]
    if not guard.is_polynomial(*variables) or _degree(guard) > _MOST_FACTORS:
        return [guard]
    constant, powers = sp.factor_list(guard, *variables)
    return [constant, *(factor for factor, power in powers for _ in range(power))]


def _degree(polynomial: sp.Expr) -> int:
    """An upper bound that needs no expansion."""
    if polynomial.is_number or polynomial.is_Symbol:
        return int(polynomial.is_Symbol)
    if polynomial.is_Pow:
        return _degree(polynomial.base) * int(polynomial.exp)
    degrees = [_degree(part) for part in polynomial.args]
    return max(degrees) if polynomial.is_Add else sum(degrees)


def _rows(expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> Matrix:
    rows = matrix(coefficients(expressions, variables), len(variables) + 1)
    if not is_rational(rows):
        raise NotApplicable("cells need rational coefficients; write constants such as pi as decimals")
    return rows


@dataclass(frozen=True, eq=False)
class Face:
    """The points at which each plane has one sign. It is a cell if no sign is zero."""

    signs: tuple[int, ...]
    cone: Cone
    """Its closure."""

    @cached_property
    def inside(self) -> Matrix:
        return self.cone.rays.sum(axis=0)


@dataclass(frozen=True, eq=False)
class Arrangement:
    planes: Matrix
    """Affine functions, none of them positive at the origin."""
    faces: tuple[Face, ...]
    thin: bool
    """The faces within the planes are listed too, and not only the cells."""

    @staticmethod
    def of(cone: Cone, thin: bool) -> "Arrangement":
        return Arrangement(zeros(0, cone.guards.shape[1]), (Face((), cone),), thin)

    @property
    def cells(self) -> list[Face]:
        return [face for face in self.faces if all(face.signs)]

    def divided(self, planes: Matrix) -> "Arrangement":
        """With those of the planes that are new and are not constant."""
        known, faces = {tuple(plane): plane for plane in self.planes}, self.faces
        for given in unit_rows(planes):
            if not given[:-1].any():
                continue
            plane = given if next(entry for entry in (-given[-1], *given) if entry) > 0 else -given
            if tuple(plane) not in known:
                known[tuple(plane)] = plane
                faces = tuple(part for face in faces for part in self._parts(face, plane))
                if len(faces) > limits.FACES or len(known) > limits.PLANES:
                    raise NotApplicable(
                        f"the partition has more than {limits.FACES} faces or {limits.PLANES} planes"
                    )
        return replace(self, planes=np.vstack([self.planes[:0], *known.values()]), faces=faces)

    def _parts(self, face: Face, plane: Matrix) -> Iterator[Face]:
        signs = face.cone.signs(plane)
        if len(signs) == 1:
            yield Face(face.signs + signs, face.cone)
            return
        yield from (Face((*face.signs, side), face.cone.cut(side * plane)) for side in (1, -1))
        if self.thin:
            yield Face((*face.signs, 0), face.cone.on(plane[None]))


@dataclass(frozen=True, eq=False)
class Piece:
    """A face, and the modes of which the motion on it is a convex combination."""

    face: Face
    modes: tuple[Mode, ...]


@dataclass(frozen=True, eq=False)
class Partition:
    system: PiecewiseAffine
    arrangement: Arrangement
    """One mode holds throughout each face."""

    @cached_property
    def own(self) -> list[Mode]:
        return [self.system.mode_at(face.inside) for face in self.arrangement.faces]

    @cached_property
    def cells(self) -> list[Piece]:
        pairs = zip(self.arrangement.faces, self.own, strict=True)
        return [Piece(face, (mode,)) for face, mode in pairs if all(face.signs)]

    @cached_property
    def seams(self) -> list[Piece]:
        """The faces on which the vector field jumps, each with the modes around it and its own.

        A face is left out if it bounds a larger one that already has all its vector fields.
        """
        faces = self.arrangement.faces
        signs = np.array([face.signs for face in faces]).reshape(len(faces), -1)
        around = [np.flatnonzero(((signs == row) | (row == 0)).all(axis=1)) for row in signs]
        near = [dict.fromkeys(self.own[k] for k in others) for others in around]
        seams = []
        for index, (face, others) in enumerate(zip(faces, around, strict=True)):
            if len(near[index]) > 1:
                fields = {mode: tuple(product(mode.field, face.cone.span.T).flat) for mode in near[index]}
                distinct = {field: mode for mode, field in fields.items()}
                if all(len({fields[mode] for mode in near[k]}) < len(distinct) for k in others if k != index):
                    seams.append(Piece(face, tuple(distinct.values())))
        return seams

    def refined(self, cuts: Matrix) -> "Partition":
        return Partition(self.system, self.arrangement.divided(cuts))


def partition(system: PiecewiseAffine) -> Partition:
    """Planes are added only as modes turn up, so a combination that cannot occur costs nothing."""
    found = Partition(system, Arrangement.of(Cone.everything(sum(system.sizes)), thin=system.jumps))
    while True:
        finer = found.refined(np.vstack([mode.factors for mode in dict.fromkeys(found.own)]))
        if len(finer.arrangement.planes) == len(found.arrangement.planes):
            return found
        found = finer
