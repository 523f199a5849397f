"""Fast exact algebra on rational functions, in which each exp, sine, root or integral counts as a letter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.exact import as_rational

_Ratio = tuple[Any, Any]
_WORK = 2_000_000
"""The most pairs of terms that one product may multiply."""


@lru_cache(maxsize=4096)
def factors(expression: sp.Expr) -> tuple[sp.Rational, tuple[tuple[sp.Expr, int], ...]]:
    """A number, and irreducible factors with their powers, which are negative for the denominator.

    Their product equals the expression wherever that is defined.
    """
    field = _Field(expression)
    above, below = field.ratio(expression)
    if above.is_zero():
        return sp.S.Zero, ()
    (a, tops), (b, bottoms) = above.factor(), below.factor()
    found = [(field.written(part), int(n)) for part, n in tops]
    return as_rational(a / b), (*found, *((field.written(part), -int(n)) for part, n in bottoms))


def factored(expression: sp.Expr) -> sp.Expr:
    number, parts = factors(expression)
    bases = dict(parts)
    # (8 - k) reads better than -(k - 8).
    mixed = (part for part, power in parts if power % 2 and part.is_Add and _has_negative_term(part))
    if number < 0 and (turned := next(mixed, None)) is not None:
        number, bases[-turned] = -number, bases.pop(turned)
    product = sp.Mul(*(part**power for part, power in bases.items()))
    return (
        sp.Mul(number, product, evaluate=False) if product.is_Add and abs(number) != 1 else number * product
    )


def _has_negative_term(total: sp.Expr) -> bool:
    return any(term.as_coeff_Mul()[0] < 0 for term in total.args)


def is_zero(expression: sp.Expr) -> bool:
    """True only if algebra shows the expression to vanish wherever it is defined."""
    if expression.is_Rational or expression.has(sp.nan, sp.zoo):
        return bool(expression == 0)
    try:
        field = _Field(expression)
        # Writing it back lets SymPy use what the letters stand for, such as sqrt(a)^2 = a.
        above = field.written(field.ratio(expression)[0])
    except NotApplicable:
        return False
    for root in above.atoms(sp.CRootOf):
        x = sp.Dummy()
        if above.xreplace({root: x}).is_polynomial(x):
            above = sp.rem(above.xreplace({root: x}), root.poly.as_expr(x), x).xreplace({x: root})
    has_roots = any(not power.exp.is_Integer for power in above.atoms(sp.Pow))
    return bool(above == 0 or (has_roots and sp.expand(above) == 0))


def frozen(*expressions: sp.Expr) -> tuple[list[sp.Expr], dict[sp.Symbol, sp.Expr]]:
    """The expressions with a new symbol for each part that is not rational, and the way back."""
    field = _Field(sp.Tuple(*expressions))
    names = {leaf: leaf if leaf.is_Symbol else sp.Dummy(real=True) for leaf in field.letters}
    changes = {leaf: names[letter] ** power for leaf, (letter, power) in field.powers.items()}
    return [each.xreplace(changes) for each in expressions], {name: leaf for leaf, name in names.items()}


@dataclass(frozen=True)
class Squares:
    """An expression as a sum of weights times squares, plus a remainder."""

    terms: tuple[tuple[sp.Expr, sp.Symbol, sp.Expr], ...]
    """A weight, a variable and a value. All the squares vanish just when each variable has its value."""
    remainder: sp.Expr


def completed_squares(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> Squares:
    """Complete the square in each variable in which the expression is quadratic, outside its functions."""
    (rest,), back = frozen(expression)
    terms: list[tuple[sp.Expr, sp.Symbol, sp.Expr]] = []
    for y in variables:
        rest = factored(rest)
        weight = factored(rest.diff(y, 2) / 2) if rest.is_polynomial(y) else y
        if weight != 0 and not weight.has(y):
            centre = factored(-rest.diff(y).xreplace({y: sp.S.Zero}) / (2 * weight))
            terms = [(w, x, factored(c.xreplace({y: centre}))) for w, x, c in terms] + [(weight, y, centre)]
            rest = rest.xreplace({y: sp.S.Zero}) - weight * centre**2
    return Squares(
        tuple((w.xreplace(back), y, c.xreplace(back)) for w, y, c in terms), factored(rest).xreplace(back)
    )


def _leaves(e: sp.Basic) -> Iterator[sp.Expr]:
    if e.is_Add or e.is_Mul or isinstance(e, sp.Tuple) or (e.is_Pow and e.exp.is_Integer):
        for part in e.args:
            yield from _leaves(part)
    elif not e.is_Rational:
        yield e


class _Field:
    def __init__(self, expression: sp.Basic) -> None:
        self.letters: list[sp.Expr] = []
        self.powers: dict[sp.Expr, tuple[sp.Expr, int]] = {}
        leaves = sorted(set(_leaves(expression)), key=sp.default_sort_key)
        for leaf in sorted(leaves, key=lambda e: abs(e.args[0].as_coeff_Mul()[0]) if e.func == sp.exp else 0):
            letter, _ = self.powers[leaf] = self.as_power(leaf)
            self.letters += [] if letter in self.letters else [letter]
        self.context = fmpq_mpoly_ctx.get(("x", max(1, len(self.letters))), "lex")
        self.known: dict[sp.Expr, _Ratio] = {}

    def as_power(self, leaf: sp.Expr) -> tuple[sp.Expr, int]:
        """SymPy writes exp(x)^2 as exp(2 x), which must not become a letter of its own."""
        if leaf.is_Pow and leaf.exp.is_Rational:
            return sp.Pow(leaf.base, sp.Rational(1, leaf.exp.q)), leaf.exp.p
        for letter in self.letters:
            if leaf.func == letter.func == sp.exp:
                power = leaf.args[0] / letter.args[0]
                if power.is_Integer and abs(power) < 10:
                    return letter, int(power)
        return leaf, 1

    def ratio(self, e: sp.Expr) -> _Ratio:
        if e not in self.known:
            self.known[e] = self.convert(e)
        return self.known[e]

    def convert(self, e: sp.Expr) -> _Ratio:
        one = self.context.constant(1)
        if e.is_Rational:
            return one * fmpq(e.p, e.q), one
        if e in self.powers:
            letter, power = self.powers[e]
            return _raised((self.context.gen(self.letters.index(letter)), one), power)
        if e.is_Pow:
            return _raised(self.ratio(e.base), int(e.exp))
        return reduce(_sum if e.is_Add else _product, map(self.ratio, e.args))

    def written(self, polynomial: Any) -> sp.Expr:
        return sp.Add(
            *(
                sp.Mul(
                    as_rational(c), *(x ** int(n) for x, n in zip(self.letters, powers, strict=False) if n)
                )
                for powers, c in polynomial.terms()
            )
        )


def _times(a: Any, b: Any) -> Any:
    if len(a) * len(b) > _WORK or len(product := a * b) > _WORK // 100:
        raise NotApplicable("an expression has too many terms when it is multiplied out")
    return product


def _lowest(above: Any, below: Any) -> _Ratio:
    common = above.gcd(below)
    return above / common, below / common


def _sum(x: _Ratio, y: _Ratio) -> _Ratio:
    return _lowest(_times(x[0], y[1]) + _times(y[0], x[1]), _times(x[1], y[1]))


def _product(x: _Ratio, y: _Ratio) -> _Ratio:
    return _lowest(_times(x[0], y[0]), _times(x[1], y[1]))


def _raised(x: _Ratio, power: int) -> _Ratio:
    above, below = x if power > 0 else reversed(x)
    if below.is_zero():
        raise NotApplicable("an expression divides by zero")
    return reduce(_times, [above] * abs(power)), reduce(_times, [below] * abs(power))
