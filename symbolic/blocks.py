"""State equations for the linear blocks `tf` and `ss`."""

from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
import sympy as sp

from lyapkit.symbolic import limits
from lyapkit.symbolic.errors import InputError

LAPLACE = sp.Dummy("s")


@dataclass(frozen=True)
class Block:
    """x' = A x + B u, y = C x + D u, where input j is delayed by `delays[j]`."""

    A: sp.ImmutableMatrix
    B: sp.ImmutableMatrix
    C: sp.ImmutableMatrix
    D: sp.ImmutableMatrix
    delays: tuple[sp.Expr, ...]
    nonzero: tuple[sp.Expr, ...] = ()
    """What was divided by; it matters while parameters are symbols."""
    hides_pole: bool = False
    """The delayed terms cancel a pole that is not stable, as in (1 - exp(-s))/s. The states keep it."""


@lru_cache(maxsize=1024)
def realise(G: sp.Expr, place: str) -> Block:
    """A realisation of G(s), a sum of proper rational functions times exp(-T s).

    The factors d1, d2, ... of the denominator become a chain, y = (r1 u + (r2 u + ...) / d2) / d1,
    because one companion matrix of high order is too ill-conditioned to simulate or to scale.
    """
    parts = _by_delay(G, place)
    fractions = [sp.fraction(sp.cancel(sp.together(part))) for part in parts.values()]
    if not all(side.is_polynomial(LAPLACE) for pair in fractions for side in pair):
        raise InputError(f"{place}: tf needs a ratio of polynomials in s, times exp(-T*s) for a delay.")
    denominator = sp.Poly(reduce(sp.lcm, [below for _, below in fractions]), LAPLACE, field=True)
    if denominator.degree() > limits.STATES:
        raise InputError(f"{place}: the block has more than {limits.STATES} states.")
    sections = _sections(denominator)
    monic = sp.Mul(*(section.as_expr() for section in sections))
    numerators = [
        sp.Poly(sp.cancel(above * monic / below), LAPLACE, field=True) for above, below in fractions
    ]
    if (excess := max(above.degree() for above in numerators) - denominator.degree()) > 0:
        raise InputError(
            f"{place}: the block is improper: its numerator's degree exceeds its denominator's by {excess}. "
            "Add a filter, as in Td*s/(Tf*s + 1)."
        )
    A, B, C, D = _chain(sections, numerators)
    return Block(
        A,
        B,
        C,
        D,
        tuple(parts),
        (denominator.LC(),),
        _is_cancelled(sections, dict(zip(parts, numerators, strict=True))),
    )


def _is_cancelled(sections: list[sp.Poly], numerators: dict[sp.Expr, sp.Poly]) -> bool:
    terms = [above.as_expr() * sp.exp(-delay * LAPLACE) for delay, above in numerators.items()]
    if len(terms) < 2 or sp.Tuple(*terms, *sections).free_symbols != {LAPLACE}:
        return False
    for pole in (pole for section in sections for pole in np.roots(np.array(section.all_coeffs(), float))):
        values = (
            [complex(term.subs(LAPLACE, pole)) for term in terms] if pole.real >= -1e-9 * abs(pole) else [1]
        )
        if abs(sum(values)) <= 1e-9 * max(map(abs, values)):
            return True
    return False


def _by_delay(G: sp.Expr, place: str) -> dict[sp.Expr, sp.Expr]:
    """G as {T: rational part} over its terms exp(-T s)."""
    if not any(power.has(LAPLACE) for power in G.atoms(sp.exp)):
        return {sp.S.Zero: G}
    if isinstance(G, sp.exp):
        delay = sp.expand(-G.args[0].diff(LAPLACE))
        if not delay.has(LAPLACE):
            return {delay: G.subs(LAPLACE, 0)}
    elif G.is_Add or G.is_Mul or (G.is_Pow and G.exp.is_Integer and G.exp > 0):
        operands = [G.base] * int(G.exp) if G.is_Pow else G.args
        total = _by_delay(operands[0], place)
        for operand in operands[1:]:
            other = _by_delay(operand, place).items()
            if G.is_Add:
                terms = [*total.items(), *other]
            else:
                terms = [(T + U, left * right) for T, left in total.items() for U, right in other]
            total = {}
            for delay, part in terms:
                total[delay] = total.get(delay, 0) + part
            if len(total) > limits.DEAD_ZONES:
                raise InputError(f"{place}: the block has more than {limits.DEAD_ZONES} delays.")
        return total
    raise InputError(
        f"{place}: a delay is a factor exp(-T*s) of the numerator. "
        "Write a loop with a delay inside it as separate equations."
    )


def _sections(denominator: sp.Poly) -> list[sp.Poly]:
    factors = sp.factor_list(denominator.as_expr())[1] if denominator.degree() > 0 else []
    return [
        sp.Poly(factor, LAPLACE, field=True).monic()
        for factor, count in factors
        if factor.has(LAPLACE)
        for _ in range(count)
    ]


def _chain(sections: list[sp.Poly], numerators: list[sp.Poly]) -> tuple[sp.ImmutableMatrix, ...]:
    """Each section in observer form, fed by the inputs and by the next section's output."""
    order = sum(section.degree() for section in sections)
    A, B, C = sp.zeros(order, order), sp.zeros(order, len(numerators)), sp.eye(1, order)
    remainders: list[list[sp.Poly]] = []
    for section in reversed(sections):
        divisions = [above.div(section) for above in numerators]
        numerators = [quotient for quotient, _ in divisions]
        remainders.insert(0, [remainder for _, remainder in divisions])
    first, scale = 0, sp.S.One
    for section, rests in zip(sections, remainders, strict=True):
        degree = section.degree()
        for row in range(degree):
            A[first + row, first] = -section.nth(degree - 1 - row)
            B[first + row, :] = [[rest.nth(degree - 1 - row) / scale for rest in rests]]
            if row + 1 < degree:
                A[first + row, first + row + 1] = 1
        first += degree
        if first < order:
            # Unit static gain from section to section keeps all the states alike in size.
            link = abs(section.nth(0)) if section.nth(0).is_Rational and section.nth(0) else sp.S.One
            A[first - 1, first] = link
            scale *= link
    D = sp.Matrix([[above.as_expr() for above in numerators]])
    return tuple(map(sp.ImmutableMatrix, (A, B, C, D)))
