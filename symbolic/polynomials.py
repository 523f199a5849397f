"""Exact polynomials in the deviations from a point, read from SymPy expressions and written as model text."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx

from lyapkit.symbolic.errors import NotApplicable, quoted
from lyapkit.symbolic.exact import Matrix, Number, as_rational, number, zeros
from lyapkit.symbolic.writing import as_text

Polynomial = Any
"""A FLINT polynomial with rational coefficients."""
Monomial = tuple[int, ...]

_TERMS = 200_000


def ring(variables: int) -> Any:
    return fmpq_mpoly_ctx.get(("y", variables), "deglex")


def terms(polynomial: Polynomial) -> dict[Monomial, Number]:
    return {tuple(map(int, powers)): value for powers, value in polynomial.to_dict().items()}


def constant_term(polynomial: Polynomial) -> Number:
    return polynomial[(0,) * polynomial.context().nvars()]


def monomials(variables: int, lowest: int, highest: int) -> Iterator[Monomial]:
    """All those whose degree lies between the two, by rising degree."""
    for degree in range(lowest, highest + 1):
        for chosen in combinations_with_replacement(range(variables), degree):
            yield tuple(map(chosen.count, range(variables)))


def substitution(
    states: Sequence[sp.Symbol], centre: Sequence[sp.Expr], T: Matrix
) -> dict[sp.Symbol, Polynomial]:
    """Each state as a polynomial in y, for x = centre + T y."""
    y = ring(len(states)).gens()
    return {
        x: sum((entry * each for entry, each in zip(row, y, strict=True)), number(value))
        for x, value, row in zip(states, centre, T, strict=True)
    }


@dataclass
class Reader:
    """Reads rational functions, and keeps everything by which they divide, even if it cancels."""

    names: Mapping[sp.Symbol, Polynomial]
    divisors: list[Polynomial] = field(default_factory=list)

    def polynomial(self, expression: sp.Expr) -> Polynomial:
        before = len(self.divisors)
        above, below = self.fraction(expression)
        if len(self.divisors) > before:
            raise NotApplicable(f"{quoted(as_text(expression))} is not a polynomial")
        return above / below

    def fraction(self, expression: sp.Expr) -> tuple[Polynomial, Polynomial]:
        context = ring(len(self.names))
        one = context.constant(1)
        if expression in self.names:
            return self.names[expression], one
        if expression.is_Rational:
            return context.constant(number(expression)), one
        if expression.is_Pow and expression.exp.is_Integer:
            return self._power(*self.fraction(expression.base), int(expression.exp))
        if not (expression.is_Add or expression.is_Mul):
            kind = "number" if expression.is_number else "function"
            raise NotApplicable(f"{quoted(as_text(expression))} is not a rational {kind}")
        above, below = self.fraction(expression.args[0])
        for a, b in map(self.fraction, expression.args[1:]):
            _bounded(min(len(above) * len(a), _dense(above, a)) if expression.is_Mul else 0)
            _bounded(max(min(len(p) * len(q), _dense(p, q)) for p, q in ((above, b), (a, below), (b, below))))
            above, below = above * a if expression.is_Mul else above * b + a * below, below * b
            if not below.is_constant():
                common = above.gcd(below)
                above, below = above / common, below / common
        return above, below

    def _power(self, above: Polynomial, below: Polynomial, power: int) -> tuple[Polynomial, Polynomial]:
        if power < 0:
            if above.is_zero():
                raise NotApplicable("an expression divides by zero")
            self.divisors.append(above)
            above, below, power = below, above, -power
        for part in (above, below):
            _bounded(min(comb(len(part) + power, power), _dense(*[part] * power)))
        return above**power, below**power


def _dense(*factors: Polynomial) -> int:
    variables = factors[0].context().nvars()
    return comb(variables + sum(max(int(factor.total_degree()), 0) for factor in factors), variables)


def _bounded(count: int) -> None:
    if count > _TERMS:
        raise NotApplicable(f"a polynomial would have more than {_TERMS:,} terms")


def quadratic_matrix(polynomial: Polynomial) -> Matrix:
    """The symmetric P for which the polynomial is a constant plus y' P y."""
    n = polynomial.context().nvars()
    P = zeros(n, n)
    for powers, value in terms(polynomial).items():
        if sum(powers) not in (0, 2):
            raise NotApplicable("V is not a quadratic form about the equilibrium")
        if any(powers):
            i, j = (index for index, power in enumerate(powers) for _ in range(power))
            P[i, j] += value / 2
            P[j, i] += value / 2
    return P * fmpq(1)


def quadratic_polynomial(P: Matrix) -> Polynomial:
    y = ring(len(P)).gens()
    return sum(P[i, j] * y[i] * y[j] for i in range(len(P)) for j in range(len(P)))


def polynomial_expression(polynomial: Polynomial, y: Sequence[sp.Expr]) -> sp.Expr:
    return sp.Add(
        *(sp.Mul(as_rational(c), *map(sp.Pow, y, powers)) for powers, c in terms(polynomial).items())
    )


def polynomial_text(polynomial: Polynomial, centre: Mapping[sp.Symbol, sp.Expr], digits: int | None) -> str:
    """Model text in the deviations from `centre`, with rounded coefficients unless `digits` is None."""
    names = [
        x.name if value == 0 else f"({x.name} {'-' if value > 0 else '+'} {number_text(abs(value))})"
        for x, value in centre.items()
    ]
    parts = []
    for powers, value in sorted(terms(polynomial).items(), key=lambda t: (sum(t[0]), [-p for p in t[0]])):
        size = abs(value)
        text = f"{float(size):.{digits}g}" if digits else number_text(as_rational(size))
        factors = [
            name + f"^{power}" * (power > 1) for name, power in zip(names, powers, strict=True) if power
        ]
        parts += ["-" if value < 0 else "+", "*".join([text] * (text != "1" or not factors) + factors)]
    return ("-" * (parts[0] == "-") + " ".join(parts[1:])) if parts else "0"


def number_text(value: sp.Rational) -> str:
    """A decimal if a short one is exact, or else p/q."""
    if value.q > 1 and 1e-300 < abs(value) < 1e300 and sp.Rational(text := f"{float(value):.15g}") == value:
        return text
    return str(value)
