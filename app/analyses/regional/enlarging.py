"""The search for a polynomial V whose level set is large."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, log10

import numpy as np

from lyapkit.lmi.growth import Monomials, Samples, grown
from lyapkit.lmi.solvers import Solver
from lyapkit.symbolic.exact import Floats, inverse, rationals
from lyapkit.symbolic.levelset import Centre
from lyapkit.symbolic.polynomials import polynomial_text, ring, terms
from lyapkit.verify.searches.rays import (
    NEAR,
    Function,
    Landscape,
    directions,
    edge,
    fitted,
    lowest_failure,
    volume,
)

_STEPS = 40
_STRIDE = 0.4
_REMEMBERED = 300
_INNER = np.array([0.15, 0.35, 0.6, 0.8, 0.93])
_OUTER = np.array([0.01, 0.2, 0.5, 1])
_VAST = 1e3
"""A set that has grown this many times longer seems to have no end, so the search stops."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """V, scaled so that it seems to fall wherever it is below one."""

    shape: Monomials
    coefficients: Floats
    frame: Floats
    failures: Floats
    """The point at which it stops falling, and others that the samples missed."""

    def V(self, points: Floats) -> Floats:
        return self.shape.values(points) @ self.coefficients

    def text(self, centre: Centre) -> str:
        """In the states, with as many digits as the skew of the frame calls for."""
        T, y = self.shape.T, ring(len(centre)).gens()
        pairs = zip(self.shape.powers, rationals(self.coefficients), strict=True)
        lines = [sum(c * each for c, each in zip(row, y, strict=True)) for row in inverse(rationals(T))]
        V = ring(len(y)).from_dict(dict(pairs)).compose(*lines)
        widths = np.linalg.norm(self.frame, axis=1)
        digits = min(5 + ceil(self.shape.degree * log10(np.linalg.cond(self.frame / widths[:, None]))), 17)
        kept = {m: c for m, c in terms(V).items() if abs(float(c)) * np.prod(widths**m) > 10.0**-digits}
        return polynomial_text(ring(len(y)).from_dict(kept), centre, digits)


@dataclass(frozen=True, eq=False)
class Growth:
    field: Function
    A: Floats
    """Its linearisation."""
    decay: float
    """V must fall at this rate, which leaves room for the proof."""
    points: Floats | None
    """The largest multiple of these shall be inside. Without them, the volume counts."""
    solver: Solver

    def stages(self, frame: Floats, degrees: Sequence[int]) -> Iterator[Candidate]:
        """The best candidate of each degree, starting from the frame's ellipsoid."""
        probes = 2.7 * directions(len(frame), 30) @ frame.T
        forth, back = (np.linalg.solve(frame, self.field(side * probes).T) for side in (1, -1))
        shape = Monomials(frame, 2, bool(abs(forth + back).max() < 1e-9 * abs(forth).max()))
        if best := self._scaled(shape, np.array([float(2 in powers) for powers in shape.powers])):
            for degree in degrees:
                previous, best = best, self._climbed(best, degree, _VAST * np.linalg.norm(frame, axis=1))
                if degree == 2 or best is not previous:
                    yield best

    def _climbed(self, best: Candidate, degree: int, vast: Floats) -> Candidate:
        size, stride, stalls, failures = self._size(best), _STRIDE, 0, best.failures
        for _ in range(_STEPS):
            before = size
            for new in self._steps(best, degree, stride, failures):
                failures = np.vstack([failures, new.failures])[-_REMEMBERED:]
                if (reached := self._size(new)) > size:
                    best, size = new, reached
                    break
            stride = min(1.2 * stride, _STRIDE) if size > before else 0.6 * stride
            stalls = 0 if size > 1.001 * before else stalls + 1
            if stalls > 3 or (np.linalg.norm(best.frame, axis=1) > vast).any():
                break
        return best

    def _size(self, candidate: Candidate) -> float:
        """A length."""
        if self.points is not None:
            return float(edge(candidate.V, self.points, 1).min())
        n = len(candidate.frame)
        return float(volume(candidate.V, candidate.frame, 1, rays=128 * n) ** (1 / n))

    def _steps(self, old: Candidate, degree: int, stride: float, failures: Floats) -> Iterator[Candidate]:
        """Most of the way to the best V for the samples, and then less far, in case it fails between them."""
        n, shape = len(old.frame), replace(old.shape, T=old.frame, degree=degree)
        rays = directions(n, min(72 * (n - 1) ** 2, 500)) @ old.frame.T
        rays = rays[: len(rays) // 2] if shape.is_even else rays
        reach = edge(old.V, rays, 1, NEAR, 20).clip(max=NEAR[-1])
        rim = rays * reach[:, None]
        shells = rim * np.concatenate([_INNER, 1 + stride * _OUTER])[:, None, None]
        points = np.vstack([*shells, failures])
        values = shape.values(points)
        # Deep inside, a margin costs no volume, and one failure there would cost nearly all of it.
        spare = self.decay * (1 + (1 - old.V(points)).clip(0))[:, None]
        rates = np.nan_to_num(shape.rates(points, self.field(points)) + spare * values, posinf=0, neginf=0)
        old_rates = self._landscape(old.shape, old.coefficients).rate(points)
        A = np.linalg.solve(old.frame, self.A @ old.frame) + self.decay * np.eye(n)
        samples = Samples(values, rates, old.V(points), old_rates, A)
        # Lowering V by dV on the rim adds a volume of r^n dV / (r dV/dr) on each ray.
        weights = reach**n / (old.shape.rates(rim, rim) @ old.coefficients)
        lowered = (weights @ shape.values(rim) / weights.sum())[None]
        if self.points is not None:
            lowered = 0.02 * lowered + shape.values(self.points * self._size(old))
        inside, outside = shape.values(rim / (1 + stride)), shape.values(rim * (1 + stride))
        if (aim := grown(shape, samples, inside, outside, lowered, self.solver)) is not None:
            start = np.linalg.lstsq(values, samples.old_values)[0]
            yield from filter(
                None, (self._scaled(shape, start + part * (aim - start)) for part in (0.8, 0.3))
            )

    def _landscape(self, shape: Monomials, coefficients: Floats) -> Landscape:
        def rate(points: Floats) -> Floats:
            with np.errstate(all="ignore"):
                both = shape.values(points + 1e-60j * self.field(points)) @ coefficients
                return both.imag * 1e60 + self.decay * both.real

        return Landscape(lambda points: shape.values(points) @ coefficients, rate)

    def _scaled(self, shape: Monomials, coefficients: Floats) -> Candidate | None:
        land = self._landscape(shape, coefficients)
        height, point, missed = lowest_failure(land, shape.T, NEAR, rounds=2, halvings=10)
        if not np.isfinite(height):
            rim = 3 * directions(len(shape.T), 64) @ shape.T.T
            height, point = land.V(rim).min(), rim[0]
        if not height > 0:
            return None
        frame = fitted(land.V, shape.T, height, NEAR, 1)
        return Candidate(shape, coefficients / height, frame, np.vstack([missed, point]))
