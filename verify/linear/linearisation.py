"""A loop's small-signal behaviour at an equilibrium, in exact arithmetic and with exact delays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mat, fmpq_mpoly_ctx, fmpq_poly

from lyapkit.symbolic.affine import coefficients
from lyapkit.symbolic.elements import DeadZone, Switch
from lyapkit.symbolic.errors import NotApplicable, quoted
from lyapkit.symbolic.loop import Loop
from lyapkit.symbolic.writing import as_text
from lyapkit.verify.linear.operating import DIGITS, Point, operating_point
from lyapkit.verify.linear.quasipolynomials import QuasiPolynomial, Transfer

_Rows = list[list[Any]]

_BORDERS = 256


def characteristic(loop: Loop, point: Point | None = None) -> QuasiPolynomial:
    """The function whose roots are the poles at `point`, by default the equilibrium for zero inputs."""
    return linearised(loop, [], [], point).minors()[0]


def transfer_function(loop: Loop, source: str, target: str, point: Point | None = None) -> Transfer:
    """From an input to any signal. Its denominator is `characteristic`, so it hides no mode."""
    below, above = linearised(loop, [loop.input(source)], [loop.signal(target)], point).minors()
    return Transfer(above, below)


@dataclass(frozen=True)
class Linear:
    """[x'; delays' arguments; output] = rows @ [x; delayed signals; input]."""

    rows: _Rows
    states: int
    delays: list[Any]

    def minors(self) -> list[QuasiPolynomial]:
        """The determinant of the closed loop; then, if there is an input, the transfer function's numerator.

        With z for exp(-T s), these are minors of [sI - A, -B; -z C, I - z D], by fraction-free elimination.
        """
        times = sorted(set(self.delays))
        ring = fmpq_mpoly_ctx.get(("v", len(times) + 1), "lex")
        z = [ring.gen(1 + times.index(time)) for time in self.delays]

        def lifted(polynomial: Any) -> Any:
            return ring.from_dict(
                {(k,) + (0,) * len(times): c for k, c in enumerate(polynomial.coeffs()) if c}
            )

        denominator, numerators = self._without_delays()
        pivot, M = lifted(denominator), [list(map(lifted, row)) for row in numerators]
        for k, factor in enumerate(z):
            M[k] = [(pivot if j == k else 0) - factor * entry for j, entry in enumerate(M[k])]
        for _ in z:
            first, *others = M
            M = [
                [(first[0] * a - row[0] * b) / pivot for a, b in zip(row[1:], first[1:], strict=True)]
                for row in others
            ]
            pivot = first[0]
        return [_gathered(minor, times) for minor in (pivot, *(row[0] for row in M))]

    def _without_delays(self) -> tuple[Any, _Rows]:
        """det(sI - A), and C adj(sI - A) B + D det(sI - A) by the recursion of Faddeev and Leverrier."""
        n, m = self.states, len(self.rows) - self.states

        def block(rows: range, columns: range) -> Any:
            return fmpq_mat(len(rows), len(columns), [self.rows[i][j] for i in rows for j in columns])

        x, w = range(n), range(n, n + m)
        A, B, C, D = block(x, x), block(x, w), block(w, x), block(w, w)
        determinant = A.charpoly()
        powers, carried = [D], B
        for order in reversed(x):
            powers.insert(0, C * carried + D * determinant[order])
            carried = A * carried + B * determinant[order]
        return determinant, [
            [fmpq_poly([power[i, j] for power in powers]) for j in range(m)] for i in range(m)
        ]


def _gathered(minor: Any, times: list[Any]) -> QuasiPolynomial:
    return QuasiPolynomial.of(
        [
            (
                sum((int(count) * time for count, time in zip(counts, times, strict=True)), fmpq(0)),
                fmpq_poly([0] * int(order) + [value]),
            )
            for (order, *counts), value in minor.to_dict().items()
        ]
    )


def linearised(loop: Loop, inputs: list[sp.Symbol], outputs: list[sp.Expr], point: Point | None) -> Linear:
    loop.require_no_hidden_poles()
    known = operating_point(loop) if point is None else point
    at = {**loop.zero_inputs, **loop.values, **known}
    variables = [*loop.states, *(delay.output for delay in loop.delays), *inputs]
    rights = [*loop.rates, *(delay.argument for delay in loop.delays), *outputs]
    options = [_modes_at(element, at) for element in loop.modal]
    found: list[_Rows] = []
    for modes, _ in zip(product(*options), range(_BORDERS), strict=False):
        values = loop.cell(modes).outputs
        if all(_is_possible(e, mode, values) for e, mode in zip(loop.modal, modes, strict=True)):
            found.append(_slopes([right.xreplace(values) for right in rights], variables, at))
            jumps = [rate.xreplace(values).xreplace(at) for rate in loop.rates if loop.switches]
            if found[-1] != found[0] or any(_sign(jump) for jump in jumps):
                border = next(e for e, modes in zip(loop.modal, options, strict=True) if len(modes) > 1)
                raise NotApplicable(
                    f"the loop has no linearisation: at its equilibrium {quoted(as_text(border.argument))} "
                    "lies exactly on a limit or a switch. Move the limit or the operating point."
                )
    return Linear(found[0], len(loop.states), [_rational(d.time.xreplace(at)) for d in loop.delays])


def _modes_at(element: DeadZone | Switch, at: Point) -> list[int]:
    return [m for m in element.modes if all(_sign(guard.xreplace(at)) >= 0 for guard in element.guards(m))]


def _is_possible(element: DeadZone | Switch, mode: int, values: Point) -> bool:
    """A switch whose argument is zero throughout a cell has only one mode there."""
    if isinstance(element, DeadZone) or sp.expand(element.argument.xreplace(values)) != 0:
        return True
    return mode != element.strict


def _sign(value: sp.Expr) -> int:
    """Irrational equilibria are known to `DIGITS` digits, so what is far smaller than 1 counts as zero."""
    value = value if value.is_Rational else value.evalf(DIGITS, chop=sp.Float(10) ** (20 - DIGITS))
    return int(sp.sign(value))


def _slopes(rights: Sequence[sp.Expr], variables: list[sp.Symbol], at: Point) -> _Rows:
    try:
        rows = [row[:-1] for row in coefficients(rights, variables)]
    except NotApplicable:
        rows = [[right.diff(variable) for variable in variables] for right in rights]
    return [[_rational(entry.xreplace(at)) for entry in row] for row in rows]


def _rational(value: sp.Expr) -> Any:
    if not value.is_Rational:
        value = value.evalf(DIGITS)
        if not value.is_comparable or not value.is_finite:
            raise NotApplicable("the loop has no linearisation: a slope at its equilibrium is not finite")
        value = sp.Rational(value)
    return fmpq(value.p, value.q)
