"""A Lur'e loop whose parameters range over a box, and claims that cover the whole box at once."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from math import comb, prod
from typing import Any

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from lyapkit.symbolic.claims import Claim, Form, Product, Statement
from lyapkit.symbolic.errors import InputError, NotApplicable, quoted
from lyapkit.symbolic.exact import Matrix, number, zeros
from lyapkit.symbolic.expressions import symbol
from lyapkit.symbolic.intervals import Box, enclose, interval, truth
from lyapkit.symbolic.loop import Loop, closed_loop
from lyapkit.symbolic.lure import Channel, Lure, symbolic_lure_form
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.writing import as_text

Ranges = Mapping[str, tuple[sp.Expr, sp.Expr]]
_Powers = tuple[int, ...]

_CORNERS = 1_024


@dataclass(frozen=True, eq=False)
class Family:
    """The loop with its ranged parameters as symbols."""

    loop: Loop
    lure: Lure

    def over(self, ranges: Ranges) -> Lure:
        """A Lur'e form that holds every member. Its entries are polynomials in variables on [0, 1].

        Each parameter, and each function of parameters such as 1 / T, gets a variable of its own.
        """
        box = {symbol(name): interval(*ends) for name, ends in ranges.items()}
        self._check_conditions(box)
        lure = self.lure
        atoms = {atom for entry in self._entries() for atom in _atoms(entry)}
        ring = fmpq_mpoly_ctx.get(("a", len(atoms) or 1), "lex")
        values = {}
        for atom, variable in zip(sorted(atoms, key=sp.default_sort_key), ring.gens(), strict=False):
            low, high = map(number, ranges[atom.name] if _is_exact(atom, ranges) else _ends(atom, box))
            values[atom] = low + (high - low) * variable
        channels = tuple(_least_known(channel, box) for channel in lure.channels)
        return replace(lure.converted(lambda entry: _polynomial(entry, values)), channels=channels)

    def varies_with(self, name: str) -> bool:
        return any(entry.has(symbol(name)) for entry in self._entries())

    def _entries(self) -> list[sp.Expr]:
        lure = self.lure
        return [
            entry for matrix in (lure.rate, lure.v, lure.u, lure.z, lure.lengths) for entry in matrix.flat
        ]

    def _check_conditions(self, box: Box) -> None:
        """What the derivation assumed, and that the equilibrium exists, must hold throughout."""
        at_rest = self.loop.zero_inputs | dict(self.lure.rest)
        for value in at_rest.values():
            _ends(value, box)
        for delay in self.loop.delays:
            _require(delay.time > 0, box, "a delay's range must start above zero")
        for condition in self.loop.conditions:
            _require(condition, box, "the loop may change its form")
        for zone in self.loop.dead_zones:
            output = at_rest[zone.output]
            mode = 0 if output == 0 else 1 if output.xreplace(self.loop.values) > 0 else -1
            is_steady = sp.Eq(sp.cancel(zone.value(mode).xreplace(at_rest) - output), 0)
            for condition in (*(guard.xreplace(at_rest) >= 0 for guard in zone.guards(mode)), is_steady):
                _require(condition, box, "the equilibrium may cross a limit")


def _require(condition: sp.Basic, box: Box, meaning: str) -> None:
    if not truth(condition, box):
        raise NotApplicable(f"{meaning}: {quoted(as_text(condition))} was not shown throughout")


def family(model: Model, inputs: tuple[str, ...], outputs: tuple[str, ...]) -> Family:
    loop = closed_loop(model, symbolic=required_ranges(model))
    closed_loop(model).require_no_hidden_poles()
    return Family(loop, symbolic_lure_form(loop, inputs, outputs))


def required_ranges(model: Model) -> Ranges:
    if not (ranges := model.ranges()):
        raise InputError(
            f"{model.source}: no parameter has a range. Write K = {{ value = 2, range = [1.8, 2.2] }}."
        )
    return ranges


def halves(ranges: Ranges, name: str) -> tuple[Ranges, Ranges]:
    low, high = ranges[name]
    return {**ranges, name: (low, (low + high) / 2)}, {**ranges, name: ((low + high) / 2, high)}


def _is_exact(atom: sp.Expr, ranges: Ranges) -> bool:
    return atom.is_Symbol and all(end.is_Rational for end in ranges[atom.name])


def _atoms(entry: sp.Expr) -> set[sp.Expr]:
    if entry.is_Rational:
        return set()
    if entry.is_Add or entry.is_Mul or (entry.is_Pow and entry.exp.is_Integer and entry.exp > 0):
        return set().union(*map(_atoms, entry.args))
    return {entry}


def _polynomial(entry: sp.Expr, values: Mapping[sp.Expr, Any]) -> Any:
    if entry.is_Rational:
        return number(entry)
    if entry in values:
        return values[entry]
    if entry.is_Pow:
        return _polynomial(entry.base, values) ** int(entry.exp)
    parts = [_polynomial(part, values) for part in entry.args]
    return sum(parts) if entry.is_Add else prod(parts)


def _ends(expression: sp.Expr, box: Box) -> tuple[sp.Expr, sp.Expr]:
    enclosure = enclose(expression, box)
    if not (enclosure.defined and enclosure.bounded):
        raise NotApplicable(f"{quoted(as_text(expression))} was not shown to be bounded over the ranges")
    return enclosure.ends()


def _least_known(channel: Channel, box: Box) -> Channel:
    """A channel with constant limits, of which the methods assume only what holds for every member."""
    if channel.limits is None or not sp.Tuple(*channel.limits).free_symbols:
        return channel
    low, high = channel.limits
    is_centred = truth(sp.And(low <= 0, high >= 0), box)
    ends = (1, 2) if not is_centred else (-1, 1) if low == -high else (-1, 2)
    return replace(channel, limits=(sp.S(ends[0]), sp.S(ends[1])))


def at_corners(claim: Claim) -> Claim:
    """Inequalities with constant coefficients that imply the claim for all variables in [0, 1].

    A polynomial is a convex combination of its Bernstein coefficients, so it is positive if they all are.
    """
    if claim.zero:
        raise NotApplicable("a claim with equalities cannot cover a range")
    return Claim(tuple(Statement(s.label, form) for s in claim.positive for form in _bernstein(s.form)))


def _bernstein(form: Form) -> list[Form]:
    factors = [(term.left, term.unknown, term.right) for term in form.terms if isinstance(term, Product)]
    assert len(factors) == len(form.terms)
    entries = (entry for left, _, right in factors for side in (left, right) for entry in side.flat)
    count = next((entry.context().nvars() for entry in entries if isinstance(entry, fmpq_mpoly)), 0)
    terms = [(_by_powers(left, count), X, _by_powers(right, count)) for left, X, right in factors]
    sums = [np.add(a, b).tolist() for lefts, _, rights in terms for a in lefts for b in rights]
    degrees = np.max([[0] * count, *sums], axis=0).tolist()
    if prod(degree + 1 for degree in degrees) > _CORNERS:
        raise NotApplicable(f"the ranges need more than {_CORNERS} inequalities")

    def coefficient(index: _Powers) -> Form:
        products = []
        for lefts, X, rights in terms:
            for a, left in lefts.items():
                weights = {b: prod(map(_weight, index, np.add(a, b).tolist(), degrees)) for b in rights}
                if parts := [rights[b] * weight for b, weight in weights.items() if weight]:
                    products.append(Product(left, X, sum(parts[1:], parts[0])))
        return Form(form.size, tuple(products))

    return [coefficient(index) for index in product(*(range(degree + 1) for degree in degrees))]


@cache
def _weight(index: int, power: int, degree: int) -> fmpq:
    """The Bernstein coefficient number `index`, among those of this degree, of a^power."""
    return fmpq(comb(index, power), comb(degree, power))


def _by_powers(matrix: Matrix, count: int) -> dict[_Powers, Matrix]:
    parts: dict[_Powers, Matrix] = defaultdict(lambda: zeros(*matrix.shape))
    for place, entry in np.ndenumerate(matrix):
        monomials = entry.to_dict() if isinstance(entry, fmpq_mpoly) else {(0,) * count: entry}
        for powers, value in monomials.items():
            parts[tuple(map(int, powers))][place] = value
    return parts
