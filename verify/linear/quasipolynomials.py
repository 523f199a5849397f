"""Sums of polynomials in s times exp(-T s): what transfer functions with exact delays are made of."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from flint import ctx, fmpq_poly
from numpy.typing import ArrayLike


class Term(NamedTuple):
    """exp(logarithm - delay * s) times the product of s - root. This form keeps high orders accurate."""

    delay: float
    logarithm: complex
    roots: np.ndarray


@dataclass(frozen=True, eq=False)
class QuasiPolynomial:
    parts: Mapping[Any, Any]
    """For each delay T, the polynomial that multiplies exp(-T s); all exact, and none zero."""

    @staticmethod
    def of(pairs: list[tuple[Any, Any]]) -> "QuasiPolynomial":
        parts: dict[Any, Any] = {}
        for delay, polynomial in pairs:
            parts[delay] = parts.get(delay, 0) + polynomial
        return QuasiPolynomial({delay: parts[delay] for delay in sorted(parts) if parts[delay] != 0})

    def plus(self, factor: Any, other: "QuasiPolynomial") -> "QuasiPolynomial":
        """self + factor * other."""
        return self.of([*self.parts.items(), *((T, factor * part) for T, part in other.parts.items())])

    def common_factor(self) -> Any:
        return reduce(fmpq_poly.gcd, self.parts.values(), fmpq_poly(0))

    def without(self, factor: Any) -> "QuasiPolynomial":
        return QuasiPolynomial({delay: part // factor for delay, part in self.parts.items()})

    def near_zero(self) -> tuple[int, Any]:
        """The order and the coefficient of the first term of the Taylor series at s = 0."""
        order = 0
        while True:
            coefficient = sum(
                part[order - k] * (-delay) ** k / math.factorial(k)
                for delay, part in self.parts.items()
                for k in range(order + 1)
            )
            if coefficient:
                return order, coefficient
            order += 1

    @property
    def degree(self) -> int:
        return max((int(part.degree()) for part in self.parts.values()), default=-1)

    @cached_property
    def terms(self) -> list[Term]:
        return [
            Term(float(T), _logarithm(part[part.degree()]), roots_of(part)) for T, part in self.parts.items()
        ]

    def logarithms(self, s: np.ndarray) -> np.ndarray:
        """The logarithm of each term, which cannot overflow."""
        return np.array(
            [term.logarithm - term.delay * s + _log_product(s, term.roots) for term in self.terms]
        )


@dataclass(frozen=True, eq=False)
class Transfer:
    """A transfer function with exact delays. Modes that cancel are kept in both of its parts."""

    numerator: QuasiPolynomial
    denominator: QuasiPolynomial

    @cached_property
    def reduced(self) -> "Transfer":
        common = self.numerator.common_factor().gcd(self.denominator.common_factor())
        return Transfer(self.numerator.without(common), self.denominator.without(common))

    def __call__(self, s: ArrayLike) -> np.ndarray:
        """The value at complex s; the frequency response is that at 1j * w."""
        s, reduced = np.asarray(s, dtype=complex), self.reduced
        if not self.numerator.parts:
            return np.zeros_like(s)
        with np.errstate(all="ignore"):
            above, below = reduced.numerator.logarithms(s), reduced.denominator.logarithms(s)
            scale = below.real.max(axis=0)
            values = np.exp(above - scale).sum(axis=0) / np.exp(below - scale).sum(axis=0)
        return np.where(s == 0, self.static_gain, values)

    @cached_property
    def static_gain(self) -> float:
        if not self.numerator.parts:
            return 0.0
        (zeros, above), (poles, below) = self.numerator.near_zero(), self.denominator.near_zero()
        return float(above / below) if zeros == poles else 0.0 if zeros > poles else np.inf


def roots_of(polynomial: Any) -> np.ndarray:
    """All roots of an exact polynomial. A real part under 1e-25 of a root's size is taken to be zero."""
    if polynomial.degree() < 1:
        return np.zeros(0, dtype=complex)
    if polynomial.degree() == 1:
        return np.array([float(-polynomial[0] / polynomial[1])], dtype=complex)
    with ctx.workprec(120):
        found = [complex(root.mid()) for root, count in polynomial.complex_roots() for _ in range(count)]
    return np.array([1j * root.imag if abs(root.real) < 1e-25 * abs(root) else root for root in found])


def _log_product(s: np.ndarray, roots: np.ndarray) -> np.ndarray:
    total = np.zeros(s.shape, dtype=complex)
    # Logarithms are slow, so each takes a few factors: few enough not to overflow.
    for first in range(0, len(roots), 6):
        total += np.log(reduce(np.multiply, [s - root for root in roots[first : first + 6]]))
    return total


def _logarithm(value: Any) -> complex:
    return complex(math.log(abs(int(value.p))) - math.log(int(value.q)), math.pi * (value < 0))
