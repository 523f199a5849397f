"""The Kalman-Yakubovich-Popov lemma, for x' = A x + B u with one input and A Hurwitz.

With the form F(x, u) = x' Q x + 2 x' S u + R u^2, some symmetric P makes

    2 x' P (A x + B u) + F(x, u)

negative exactly when Re F((j w I - A)^-1 B, 1) < 0 at every frequency w, infinity included. If R = 0, then
P B + S = 0 and A' P + P A + Q < 0, and at infinity it is w^2 Re F that must stay negative.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import mpmath
import sympy as sp

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.factoring import factored, factors, frozen
from lyapkit.symbolic.signs import Point, decide, definedness, holds_at
from lyapkit.symbolic.theorems.hurwitz import characteristic, hurwitz
from lyapkit.symbolic.theorems.hypotheses import Span, gaps, spans
from lyapkit.symbolic.theorems.prover import Prover

_DIGITS = 150
_STATES = 10
_SECONDS = 2.5
_SIDES = (1 - sp.Rational(1, 10**20), 1 + sp.Rational(1, 10**20))
_W = sp.Dummy("w", real=True)


@dataclass(frozen=True)
class Lemma:
    A: sp.Matrix
    B: sp.Matrix
    Q: sp.Matrix
    S: sp.Matrix
    R: sp.Expr

    def __post_init__(self) -> None:
        n = self.A.rows
        if [M.shape for M in (self.A, self.B, self.Q, self.S)] != [(n, n), (n, 1)] * 2:
            raise sp.ShapeError("A and Q must be square, and B and S columns, all of one size")

    def at(self, values: Point) -> "Lemma":
        return Lemma(*(part.xreplace(values) for part in (self.A, self.B, self.Q, self.S, self.R)))

    def matrix(self, P: sp.Matrix) -> sp.Matrix:
        """That of the whole form, in (x, u)."""
        side = P * self.B + self.S
        top = self.A.T * P + P * self.A + (self.Q + self.Q.T) / 2
        return top.row_join(side).col_join(side.T.row_join(sp.Matrix([self.R])))

    def resolvent(self, s: sp.Symbol) -> tuple[sp.Matrix, sp.Expr]:
        """N and d with (s I - A)^-1 B = N / d, by the Faddeev-LeVerrier recursion."""
        d = characteristic(self.A, s)
        column, N = self.B, 0 * self.B
        for k in reversed(range(self.A.rows)):
            N += column * s**k
            column = (self.A * column + d.coeff(s, k) * self.B).applyfunc(factored)
        return N, d

    def frequency_form(self, w: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
        """Re F at the frequency w, as a numerator and the denominator |det(j w I - A)|^2."""
        s = sp.Dummy("s")
        N, d = self.resolvent(s)
        conjugate, d_conjugate = N.xreplace({s: -s}), d.xreplace({s: -s})
        above = (conjugate.T * (self.Q * N + 2 * self.S * d))[0] + self.R * d_conjugate * d
        return _real_part(above, s, w), _real_part(d * d_conjugate, s, w)


def _real_part(polynomial: sp.Expr, s: sp.Symbol, w: sp.Symbol) -> sp.Expr:
    (plain,), back = frozen(polynomial)
    terms = [(k // 2, c) for (k,), c in sp.Poly(plain, s).terms() if k % 2 == 0]
    return sp.Add(*(factored(c).xreplace(back) * (-(w**2)) ** k for k, c in terms))


def essential(value: sp.Expr, w: sp.Symbol, facts: Sequence[sp.Basic] = ()) -> list[sp.Expr]:
    """By falling powers of w^2, the coefficients of a polynomial that has the sign of the value."""
    prover, (number, parts) = Prover(_SECONDS), factors(value)
    kept = [
        part ** (2 - power % 2)
        for part, power in parts
        if not (part.has(w) and prover.proves(part > 0, facts))
    ]
    whole = sp.sign(number) * sp.Mul(*kept)
    if not whole.is_polynomial(w) or any(k % 2 for (k,) in sp.Poly(whole, w).monoms()):
        raise NotApplicable(f"the expression is not a ratio of polynomials in {w.name}^2")
    return list(sp.Poly(whole, w).all_coeffs()[::2])


def always_positive(c: Sequence[sp.Expr]) -> list[sp.Basic] | None:
    """When c[0] t^n + ... + c[n] is positive for all t >= 0, and so is c[0]. None above degree two."""
    middle = [(c[1] >= 0) | (4 * c[0] * c[2] - c[1] ** 2 > 0)] if len(c) == 3 else []
    return [c[-1] > 0, c[0] > 0, *middle] if len(c) <= 3 else None


def is_always_positive(c: Sequence[sp.Expr]) -> bool | None:
    """The same for numbers, of any degree."""
    t = sp.Dummy(real=True)
    return decide((c[0] > 0) & (sp.Poly(c, t).as_expr() > 0), [t >= 0], _SECONDS).holds


def positive_spans(c: Sequence[sp.Expr], also: Sequence[sp.Expr], name: sp.Symbol) -> list[Span] | None:
    """The values of one parameter at which that is so, and the values `also` are positive too."""
    t, defined = sp.Dummy(real=True), definedness(sp.Tuple(*c, *also))

    @cache
    def test(value: sp.Expr) -> bool | None:
        if not (has_value := holds_at(defined, {name: value})):
            return has_value
        # The set is open, so the costly test of an irrational border matters only if both sides pass.
        if not value.is_Rational and not all(test(sp.Rational(str((value * k).n(30)))) for k in _SIDES):
            return False
        numbers, others = ([each.xreplace({name: value}) for each in group] for group in (c, also))
        return decide(sp.And(*(each > 0 for each in others))).holds and is_always_positive(numbers)

    parts = [part for part, _ in factors(sp.Poly(c, t).as_expr())[1] if part.has(t)]
    return spans(
        [c[0], c[-1], *(sp.discriminant(part, t) for part in parts), *also, *gaps(defined)], name, test
    )


def solution(lemma: Lemma) -> sp.Matrix:
    """A rational P that is checked exactly to satisfy the lemma's strict inequality.

    It follows Kalman's proof, with Q raised a little so that P survives rounding. No solver takes part, so
    scale does not matter.
    """
    s, n = sp.Dummy("s"), lemma.A.rows
    if (
        not all(entry.is_Rational for entry in (*lemma.A, *lemma.B, *lemma.Q, *lemma.S, lemma.R))
        or n > _STATES
    ):
        raise NotApplicable(f"P is constructed for rational numbers only, and up to {_STATES} states")
    if not all(value > 0 for value in hurwitz(characteristic(lemma.A, s), s)):
        raise NotApplicable("A is not a Hurwitz matrix")
    spectrum, degree = _spectrum(lemma), n - (lemma.R == 0)
    if not _is_strict(spectrum, degree):
        raise NotApplicable("the frequency inequality does not hold strictly, so there is no such P")
    cost = _spectrum(replace(lemma, Q=lemma.Q + sp.eye(n))) - spectrum
    rises = [sp.Integer(10) ** -k for k in range(-60, _DIGITS)]
    first = bisect_left(rises, True, key=lambda rise: _is_strict(spectrum + cost * rise, degree))
    if first < len(rises):
        exact, hidden = _factorised(replace(lemma, Q=lemma.Q + sp.eye(n) * rises[first])), _hidden(lemma)
        for digits, weight in product((3, 6, 12, 24, 48, 96), range(0, 60, 3) if any(hidden) else [0]):
            P = _on_constraint(lemma, exact.applyfunc(lambda e, d=digits: sp.Rational(str(e.n(d)))))
            if is_solution(lemma, P := P + hidden * 10**weight):
                return P
    raise NotApplicable("no P was found; the frequency inequality has almost no margin")


def is_solution(lemma: Lemma, P: sp.Matrix) -> bool:
    M, n = -lemma.matrix(P), lemma.A.rows
    return P == P.T and (is_definite(M) or (M[:, n].is_zero_matrix and is_definite(M[:n, :n])))


def is_definite(M: sp.Matrix) -> bool:
    """Sylvester's criterion."""
    return all(M[:k, :k].det(method="domain-ge") > 0 for k in range(1, M.rows + 1))


def _spectrum(lemma: Lemma) -> sp.Poly:
    """-Re F |d|^2, as a polynomial in w^2."""
    return sp.Poly(sp.Poly(-lemma.frequency_form(_W)[0], _W).all_coeffs()[::2], _W)


def _is_strict(spectrum: sp.Poly, degree: int) -> bool:
    return bool(spectrum.degree() == degree and spectrum.LC() > 0 and spectrum.count_roots(0) == 0)


def _factorised(lemma: Lemma) -> sp.Matrix:
    """P with A' P + P A + Q = -q q', where -Re F = |r + q' (j w I - A)^-1 B|^2."""
    s, n, spectrum = sp.Dummy("s"), lemma.A.rows, _spectrum(lemma)
    with mpmath.workdps(_DIGITS):
        factor = [mpmath.sqrt(mpmath.mpmathify(spectrum.LC()))]
        for part, power in spectrum.factor_list()[1]:
            numbers = [mpmath.mpmathify(each) for each in part.all_coeffs()]
            for root in mpmath.polyroots(numbers, maxsteps=2000, extraprec=2000) * power:
                factor = [a + mpmath.sqrt(-root) * b for a, b in zip([*factor, 0], [0, *factor], strict=True)]
        stable = sp.Poly([sp.Rational(str(mpmath.re(each))) for each in factor], s)
    N, d = lemma.resolvent(s)
    rest = stable.rem(sp.Poly(d, s))
    K = sp.Matrix(n, n, lambda k, i: sp.Poly(N[i], s).nth(k))
    q = K.pinv() * sp.Matrix([rest.nth(k) for k in range(n)])
    return _lyapunov(lemma.A, (lemma.Q + lemma.Q.T) / 2 + q * q.T)


def _hidden(lemma: Lemma) -> sp.Matrix:
    """A Lyapunov matrix of the modes that u does not reach. The frequency form cannot see them."""
    A, B = lemma.A, lemma.B
    unreached = sp.Matrix.hstack(*(A**k * B for k in range(A.rows))).T.nullspace()
    return _lyapunov(A, sum((each * each.T for each in unreached), 0 * A))


def _lyapunov(A: sp.Matrix, Q: sp.Matrix) -> sp.Matrix:
    unknowns = {(i, j): sp.Dummy() for i in range(A.rows) for j in range(i + 1)}
    P = sp.Matrix(*A.shape, lambda i, j: unknowns[max(i, j), min(i, j)])
    residual = A.T * P + P * A + Q
    (values,) = sp.linsolve([residual[place] for place in unknowns], *unknowns.values())
    return P.xreplace(dict(zip(unknowns.values(), values, strict=True)))


def _on_constraint(lemma: Lemma, P: sp.Matrix) -> sp.Matrix:
    """For R = 0, the nearest symmetric matrix with P B + S = 0."""
    if lemma.R != 0:
        return P
    B, gap = lemma.B, P * lemma.B + lemma.S
    size = B.dot(B)
    return P - (gap * B.T + B * gap.T) / size + B * B.T * B.dot(gap) / size**2
