"""The search for a polynomial V whose level set is large."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil, log10

import numpy as np

from lyapkit.lmi.growth import Monomials, Samples, grown
from lyapkit.lmi.solvers import Solver
from lyapkit.symbolic.exact import Floats, inverse, rationals
from lyapkit.symbolic.levelset import Centre
from lyapkit.symbolic.polynomials import polynomial_text, ring, terms
from lyapkit.verify.rays import NEAR, Function, Landscape, directions, edge, fitted, lowest_failure, volume

_STEPS = 40
_STRIDE = 0.4
_INNER = np.array([0.02, 0.25, 0.5, 0.7, 0.85, 0.95])
_OUTER = np.array([0.01, 0.15, 0.4, 0.7, 1])
_VAST = 1e3
"""A set that has grown this many times longer seems to have no end, so the search stops."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """V, scaled so that it seems to fall wherever it is below one."""

    shape: Monomials
    coefficients: Floats
    frame: Floats
    failure: Floats
    """The point at which it stops falling."""

    def V(self, points: Floats) -> Floats:
        return self.shape.values(points) @ self.coefficients

    def text(self, centre: Centre) -> str:
        """In the states, with as many digits as the skew of the frame calls for."""
        T, y = self.shape.T, ring(len(centre)).gens()
        pairs = zip(map(tuple, self.shape.powers.tolist()), rationals(self.coefficients), strict=True)
        lines = [sum(c * each for c, each in zip(row, y, strict=True)) for row in inverse(rationals(T))]
        V = ring(len(y)).from_dict(dict(pairs)).compose(*lines)
        widths = np.linalg.norm(self.frame, axis=1)
        digits = min(5 + ceil(self.shape.degree * log10(np.linalg.cond(self.frame / widths[:, None]))), 17)
        kept = {m: c for m, c in terms(V).items() if abs(float(c)) * np.prod(widths**m) > 10.0**-digits}
        return polynomial_text(ring(len(y)).from_dict(kept), centre, digits)


@dataclass(frozen=True, eq=False)
class Growth:
    field: Function
    decay: float
    """V must fall at this rate, which leaves room for the proof."""
    points: Floats | None
    """The largest multiple of these shall be inside. Without them, the volume counts."""
    solver: Solver

    def stages(self, frame: Floats, degrees: Sequence[int]) -> Iterator[Candidate]:
        """The best candidate of each degree, starting from the frame's ellipsoid."""
        shape = Monomials(frame, 2)
        if best := self._scaled(shape, (shape.powers.max(axis=1) == 2).astype(float)):
            for degree in degrees:
                previous, best = best, self._climbed(best, degree, _VAST * np.linalg.norm(frame, axis=1))
                if degree == 2 or best is not previous:
                    yield best

    def _climbed(self, best: Candidate, degree: int, vast: Floats) -> Candidate:
        current, size, stride, stalls = best, self._size(best), _STRIDE, 0
        failures = [best.failure]
        for _ in range(_STEPS):
            new = self._step(current, degree, stride, np.array(failures))
            gain = self._size(new) / size - 1 if new else -1
            failures += [new.failure] if new else []
            if new and gain > 0:
                best, size = new, size * (1 + gain)
            current, stride = (new, stride) if new and gain > -0.002 else (best, stride / 2)
            stalls = 0 if gain > 5e-4 else stalls + 1
            if stalls > 3 or (np.linalg.norm(best.frame, axis=1) > vast).any():
                break
        return best

    def _size(self, candidate: Candidate) -> float:
        """A length."""
        if self.points is not None:
            return float(edge(candidate.V, self.points, 1).min())
        n = len(candidate.frame)
        return float(volume(candidate.V, candidate.frame, 1, rays=128 * n) ** (1 / n))

    def _step(self, old: Candidate, degree: int, stride: float, failures: Floats) -> Candidate | None:
        n, shape = len(old.frame), Monomials(old.frame, degree)
        even = directions(n, min(96 * (n - 1) ** 2, 600)) @ old.frame.T
        rays = np.vstack(
            [even, failures / np.linalg.norm(np.linalg.solve(old.frame, failures.T), axis=0)[:, None]]
        )
        reach = edge(old.V, rays, 1, NEAR, 20).clip(max=NEAR[-1])
        rim = rays * reach[:, None]
        points = (rim * np.concatenate([_INNER, 1 + stride * _OUTER])[:, None, None]).reshape(-1, n)
        values = shape.values(points)
        rates = np.nan_to_num(
            shape.rates(points, self.field(points)) + self.decay * values, posinf=0, neginf=0
        )
        samples = Samples(
            values, rates, old.V(points), self._landscape(old.shape, old.coefficients).rate(points)
        )
        # Lowering V by dV on the rim adds a volume of r^n dV / (r dV/dr) on each ray.
        weights = (reach**n / (old.shape.rates(rim, rim) @ old.coefficients))[: len(even)]
        lowered = (weights @ shape.values(rim[: len(even)]) / weights.sum())[None]
        if self.points is not None:
            lowered = 0.02 * lowered + shape.values(self.points * self._size(old))
        inside, outside = shape.values(rim / (1 + stride)), shape.values(rim * (1 + stride))
        coefficients = grown(shape, samples, inside, outside, lowered, self.solver)
        return None if coefficients is None else self._scaled(shape, coefficients)

    def _landscape(self, shape: Monomials, coefficients: Floats) -> Landscape:
        def rate(points: Floats) -> Floats:
            with np.errstate(all="ignore"):
                both = shape.values(points + 1e-60j * self.field(points)) @ coefficients
                return both.imag * 1e60 + self.decay * both.real

        return Landscape(lambda points: shape.values(points) @ coefficients, rate)

    def _scaled(self, shape: Monomials, coefficients: Floats) -> Candidate | None:
        land = self._landscape(shape, coefficients)
        height, point = lowest_failure(land, shape.T, NEAR, rounds=3, halvings=10)
        if not np.isfinite(height):
            rim = 3 * directions(len(shape.T), 64) @ shape.T.T
            height, point = land.V(rim).min(), rim[0]
        if not height > 1e-4:
            return None
        return Candidate(shape, coefficients / height, fitted(land.V, shape.T, height, NEAR, 1), point)
