"""Routh-Hurwitz: the conditions on parameters under which a linearised loop is asymptotically stable."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.factoring import factored, factors, frozen, is_zero
from lyapkit.symbolic.intervals import enclose, interval
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.signs import Point, bounding_box, decide
from lyapkit.symbolic.theorems.hypotheses import Span, spans
from lyapkit.symbolic.theorems.prover import Prover
from lyapkit.symbolic.theorems.setpoint import SetPoint
from lyapkit.symbolic.theorems.statements import substituted

_SECONDS = 2.5
_NO_SLOPE = "the equations have no slope at the equilibrium, which may lie on a limit or a switch"


@dataclass(frozen=True)
class Solved:
    """Conditions on x and y as intervals of x, and bounds on y that depend on x."""

    x: tuple[Span, ...]
    lower: tuple[sp.Expr, ...]
    upper: tuple[sp.Expr, ...]


def linearised(loop: Loop, point: Point) -> tuple[sp.Matrix, list[sp.Basic]]:
    """The Jacobian at an equilibrium, and the conditions for that to stay strictly inside its cell."""
    if loop.delays:
        raise NotApplicable("the loop has a delay, so its poles are not those of a polynomial; try margins")
    at = {**loop.zero_inputs, **point}
    near = {name: interval(value) for name, value in loop.values.items()}
    slopes, inside = [], []
    for cell in loop.cells():
        guards = [substituted(guard, at) for guard in cell.guards]
        # On a kink the rates may still be smooth, as v*abs(v) is. Then the cells that meet there agree.
        strict = [g for g in guards if loop.switches or not is_zero(g)]
        if all(enclose(g, near).positive for g in strict):
            slopes.append(_jacobian(sp.Matrix(loop.rates).xreplace(cell.outputs), loop.states, at))
            inside += [g > 0 for g in strict if g.free_symbols]
            if len(strict) == len(guards):
                break
    if not slopes or not all(is_zero(gap) for A in slopes[1:] for gap in A - slopes[0]):
        raise NotApplicable(_NO_SLOPE)
    return slopes[0], list(dict.fromkeys(inside))


def _jacobian(rates: sp.Matrix, states: Sequence[sp.Symbol], at: Point) -> sp.Matrix:
    """SymPy writes sqrt(x^2) as abs(x), and would take its slope at zero to be zero."""
    J, either = rates.jacobian(states), sp.Dummy()
    kinks = [sign for sign in J.atoms(sp.sign) if is_zero(substituted(sign.args[0], at))]
    A = J.xreplace({sign: either**k for k, sign in enumerate(kinks, start=1)}).xreplace(at)
    if A.has(sp.nan, sp.zoo, sp.sign, either):
        raise NotApplicable(_NO_SLOPE)
    return A


def survives_rounding(loop: Loop, rest: SetPoint, s: sp.Symbol) -> bool:
    """An equilibrium without a closed form is rounded, which must not give a sign to a term that is zero."""
    A = linearised(replace(loop, values={**loop.values, **(rest.estimates or {})}), rest.point)[0]
    box = bounding_box(rest.facts)
    for value in hurwitz(characteristic(A, s), s):
        terms: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        for term in sp.Add.make_args(sp.expand(sp.numer(factored(value)))):
            number, varying = term.as_independent(*loop.values, as_Add=False)
            terms[varying] += number
        if any(number != 0 and enclose(number, box).holds_zero for number in terms.values()):
            return False
    return True


def characteristic(A: sp.Matrix, s: sp.Symbol) -> sp.Expr:
    """det(s I - A), by powers of s."""
    entries, back = frozen(*A)
    numbers = sp.Matrix(*A.shape, entries).charpoly().all_coeffs()
    return sp.Add(*(factored(c).xreplace(back) * s**k for k, c in enumerate(reversed(numbers))))


def hurwitz(polynomial: sp.Expr, s: sp.Symbol) -> list[sp.Expr]:
    """Values that are all positive exactly when all roots have negative real parts (Lienard and Chipart)."""
    found = []
    for part in (part for part, power in factors(polynomial)[1] if power > 0 and part.has(s)):
        (plain,), back = frozen(part)
        a = sp.Poly(plain, s).all_coeffs()
        n = len(a) - 1
        H = sp.Matrix(n, n, lambda i, j, a=a, n=n: a[2 * j - i + 1] if 0 <= 2 * j - i + 1 <= n else 0)
        values = [each / a[0] for each in a[1:]]
        values += [_determinant(H[:k, :k]) / a[0] ** k for k in range(n - 1, 1, -2)]
        found += [each.xreplace(back) for each in values]
    return found


def _determinant(M: sp.Matrix) -> sp.Expr:
    exact = DomainMatrix.from_Matrix(M)
    return exact.domain.to_sympy(exact.charpoly()[-1]) * (-1) ** M.rows


def reduced(conditions: Sequence[sp.Basic], facts: Sequence[sp.Basic] = ()) -> list[sp.Basic]:
    """Fewer and shorter conditions that say the same, given the facts. [false] if nothing meets them."""
    prover = Prover(_SECONDS)
    kept = sorted(
        dict.fromkeys(_without_factors(each, facts, prover) for each in conditions), key=sp.count_ops
    )
    if not prover.possible([*facts, *kept]):
        return [sp.false]
    for index in reversed(range(len(kept))):
        others = [*facts, *kept[:index], *kept[index + 1 :]]
        kept[index] = (
            sp.true if prover.proves(kept[index], others) else _without_factors(kept[index], others, prover)
        )
    return [each for each in kept if each is not sp.true]


def _without_factors(condition: sp.Basic, facts: Sequence[sp.Basic], prover: Prover) -> sp.Basic:
    """A strict inequality as `product > 0`, without divisions and factors of known sign."""
    if isinstance(condition, sp.Ne):
        parts = factors(condition.lhs - condition.rhs)[1]
        return sp.Ne(sp.Mul(*(part for part, _ in parts)), 0) if parts else condition
    if not isinstance(condition, sp.Gt | sp.Lt):
        return condition
    number, parts = factors(condition.gts - condition.lts)
    product = sp.sign(number)
    for part, power in parts:
        if prover.proves(part < 0, facts):
            product *= (-1) ** (power % 2)
        elif not prover.proves(part > 0, facts):
            product *= part ** (2 - power % 2)
    return product > 0


def solved(conditions: Sequence[sp.Basic], x: sp.Symbol, y: sp.Symbol) -> Solved | None:
    """That form, if it exists and is proved to say the same as the conditions."""
    if not all(isinstance(each, sp.Gt) and each.lhs.is_polynomial(x, y) for each in conditions):
        return None
    prover, values = Prover(_SECONDS), [each.lhs - each.rhs for each in conditions]
    bounds: dict[bool, list[sp.Expr]] = {True: [], False: []}
    borders = [value for value in values if not value.has(y)]
    for value in (sp.expand(value) for value in values if value.has(y)):
        if (slope := value.diff(y)).has(y):
            return None
        bounds[prover.proves(slope > 0, conditions)].append(factored(-value.subs(y, 0) / slope))
        borders.append(slope)
    borders += [a - b for a, b in combinations(bounds[True] + bounds[False], 2)]

    def is_possible(value: sp.Expr) -> bool | None:
        never = decide(sp.false, [each.xreplace({x: value}) for each in conditions], _SECONDS).holds
        return None if never is None else not never

    if not (found := spans(borders, x, is_possible)):
        return None
    within = sp.Or(*(_inside(span, x) for span in found))
    form = [within, *(y > each for each in bounds[True]), *(y < each for each in bounds[False])]
    same = prover.proves(sp.And(*form), conditions) and prover.proves(sp.And(*conditions), form)
    return Solved(tuple(found), tuple(bounds[True]), tuple(bounds[False])) if same else None


def _inside(span: Span, x: sp.Symbol) -> sp.Basic:
    return sp.And(
        x >= span.low if span.closed[0] else x > span.low, x <= span.high if span.closed[1] else x < span.high
    )
