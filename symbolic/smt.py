"""Conditions on real numbers as polynomial problems for z3.

Each exp, log, root, sine or integral becomes a new variable, tied to its argument by facts that are true of
the real function. So `unsat` is a proof, while a solution may be an artefact and must be checked.
"""

import operator
import time
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any

import sympy as sp
import z3

from lyapkit.symbolic.errors import NotApplicable
from lyapkit.symbolic.factoring import factors
from lyapkit.symbolic.intervals import interval

Term = Any

_RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_RELATIONS |= {"==": operator.eq, "!=": operator.ne}
_RISING = (sp.exp, sp.log, sp.tanh, sp.atan)


def _check(solver: Any, seconds: float) -> Any:
    """z3 counts time by the clock. If other work took much of it, z3 gets a longer second try."""
    limit = seconds
    for _ in range(2):
        start = time.thread_time()
        solver.set("timeout", max(1, int(1000 * limit)))
        answer, used = solver.check(), time.thread_time() - start
        if answer != z3.unknown or used > 0.7 * seconds:
            break
        limit *= seconds / max(used, 0.1 * seconds, 1e-4)
    return answer


class Problem:
    """Whether some real values meet all the conditions."""

    def __init__(self, conditions: Iterable[sp.Basic]) -> None:
        # With a context of its own, z3's search does not depend on what was solved before.
        self.context = z3.Context()
        self.terms: dict[sp.Basic, Term] = {}
        self.facts: list[Term] = []
        self.calls: list[sp.Expr] = []
        self.is_exact = True
        """No function was replaced by mere facts about it, so a solution is a real one."""
        self.model: Any = None
        for condition in conditions:
            self.facts.append(self.condition(condition))

    def solve(self, seconds: float) -> bool | None:
        """None if time ran out. The order of variables matters greatly, so several orders are tried."""
        for seed, share in enumerate((0.1, 0.1, 0.1, 0.2, 0.5)):
            steps = z3.With("qfnra-nlsat", seed=seed, shuffle_vars=seed in (1, 2, 3), ctx=self.context)
            solver = steps.solver()
            solver.add(*self.facts)
            answer = _check(solver, seconds * share)
            if answer != z3.unknown:
                self.model = solver.model() if answer == z3.sat else None
                return bool(answer == z3.sat)
        return None

    def value(self, expression: sp.Expr) -> sp.Expr:
        """The exact value in the last solution."""
        found = self.model.eval(self.term(expression), model_completion=True)
        if z3.is_rational_value(found):
            return sp.Rational(found.numerator_as_long(), found.denominator_as_long())
        if not z3.is_algebraic_value(found):
            return sp.S.Zero
        coefficients = [sp.Rational(each.as_string()) for each in reversed(found.poly())]
        roots = sp.Poly(coefficients, sp.Symbol("x")).sqf_part().real_roots()
        return roots[found.index() - 1]

    def exclude(self, symbols: Iterable[sp.Symbol]) -> None:
        """Rule out the last solution."""
        terms = map(self.term, symbols)
        self.facts.append(
            z3.Or(*(t != self.model.eval(t, model_completion=True) for t in terms), self.context)
        )

    def refine(self) -> None:
        """Add true facts about each function near the last solution, which was an artefact."""
        for call in self.calls:
            near = sp.Rational(str(self.value(call.args[0]).evalf(4)))
            if abs(near) < 200 and (call.func != sp.log or near > 0):
                self.facts += self._local_facts(call, near)

    def condition(self, condition: sp.Basic) -> Term:
        if condition in (sp.true, sp.false):
            return z3.BoolVal(bool(condition), self.context)
        if condition.is_Relational:
            return _RELATIONS[condition.rel_op](self._sign(condition.lhs - condition.rhs), 0)
        if isinstance(condition, sp.And | sp.Or):
            return (z3.And if isinstance(condition, sp.And) else z3.Or)(*map(self.condition, condition.args))
        return self.condition(condition.to_nnf(simplify=False))

    def term(self, expression: sp.Expr) -> Term:
        if expression not in self.terms:
            self.terms[expression] = self._translate(expression)
        return self.terms[expression]

    def _sign(self, expression: sp.Expr) -> Term:
        """A product with the expression's sign, where that is defined. It spares z3 the divisions."""
        number, parts = factors(expression)
        terms = [
            self.term(part) for part, power in parts for _ in range(2 - power % 2) if power > 0 or power % 2
        ]
        return reduce(operator.mul, terms, self.term(sp.sign(number)))

    def _fresh(self) -> Term:
        return z3.FreshReal("v", self.context)

    def _translate(self, e: sp.Expr) -> Term:
        if e.is_Rational:
            return z3.RealVal(str(e), self.context)
        if e.is_Symbol:
            return self._fresh()
        folds: dict[type, Callable[[Term, Term], Term]] = {
            sp.Add: operator.add,
            sp.Mul: operator.mul,
            sp.Max: lambda a, b: z3.If(a > b, a, b),
            sp.Min: lambda a, b: z3.If(a < b, a, b),
        }
        if e.func in folds:
            return reduce(folds[e.func], map(self.term, e.args))
        if e.is_Pow:
            return self._power(*e.args)
        if e.func == sp.Abs:
            return folds[sp.Max](self.term(e.args[0]), -self.term(e.args[0]))
        if e.func == sp.tan:
            return self.term(sp.sin(*e.args)) / self.term(sp.cos(*e.args))
        if e.func == sp.Piecewise and e.args[-1].cond is sp.true:
            result = self.term(e.args[-1].expr)
            for value, condition in reversed(e.args[:-1]):
                result = z3.If(self.condition(condition), self.term(value), result)
            return result
        y = self.terms[e] = self._fresh()
        self.facts += list(self._facts(e, y))
        return y

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Term:
        if not exponent.is_Rational:
            return self.term(sp.exp(exponent * sp.log(base), evaluate=False))
        if exponent < 0:
            return 1 / self._power(base, -exponent)
        if exponent.p > 1:
            return z3.Product([self.term(sp.Pow(base, sp.Rational(1, exponent.q)))] * exponent.p)
        if exponent.q == 1:
            return self.term(base)
        root, b = self._fresh(), self.term(base)
        self.facts.append(z3.Implies(b >= 0, z3.And(root >= 0, z3.Product([root] * exponent.q) == b)))
        return root

    def _bounds(self, number: sp.Expr) -> tuple[Term, Term]:
        """Rationals of about twelve digits on either side of a constant."""
        low, high = interval(number).ends()
        unit = sp.Integer(2) ** (sp.Rational(high).p.bit_length() - sp.Rational(high).q.bit_length() - 40)
        return self.term(sp.floor(low / unit) * unit), self.term(sp.ceiling(high / unit) * unit)

    def _facts(self, e: sp.Expr, y: Term) -> Iterator[Term]:
        if isinstance(e, sp.CRootOf):
            yield self.term(e.poly.as_expr().xreplace({e.poly.gen: e})) == 0
        else:
            self.is_exact = False
        if (
            e.is_number
            and (enclosure := interval(e)).defined
            and enclosure.bounded
            and abs(float(enclosure)) < 1e300
        ):
            if e.func != sp.exp or float(enclosure) > 1e-300:
                low, high = self._bounds(e)
                yield z3.And(low <= y, y <= high)
            if e.func not in (*_RISING, sp.sin, sp.cos):
                return
        if isinstance(e, sp.Integral):
            yield self._mean_value(e, y)
        elif e.func in (*_RISING, sp.sin, sp.cos):
            t = self.term(e.args[0])
            yield from self._range_facts(e, t, y)
            for other in self.calls:
                yield from self._pair_facts(e, other)
            self.calls.append(e)
            if e.func == sp.log and e.args[0].is_Integer and e.args[0] > 1:
                # SymPy writes log(1/2) as -log(2), but the tangent at 1/2 may be the one that matters.
                yield self.term(sp.log(1 / e.args[0], evaluate=False)) == -y
        else:
            raise NotApplicable(f"{e.func.__name__} is not a function whose sign can be decided")

    def _mean_value(self, integral: sp.Integral, y: Term) -> Term:
        """The mean of the integrand lies between two of its values strictly inside the interval."""
        ((variable, start, end),) = integral.limits
        a, b = self.term(start), self.term(end)
        points = [sp.Dummy(real=True) for _ in range(2 if integral.has(sp.Piecewise) else 1)]
        areas = [(b - a) * self.term(integral.function.xreplace({variable: point})) for point in points]
        inside = [z3.Or(z3.And(a < t, t < b), z3.And(b < t, t < a)) for t in map(self.term, points)]
        return z3.If(a == b, y == 0, z3.And(*inside, areas[0] <= y, y <= areas[-1]))

    def _range_facts(self, call: sp.Expr, t: Term, y: Term) -> list[Term]:
        when, both = z3.Implies, z3.And
        if call.func == sp.exp:
            tangents = when(t != 0, both(y > 1 + t, y * (1 - t) < 1))
            return [y > 0, (t == 0) == (y == 1), tangents, when(t > 0, 2 * y > 2 + 2 * t + t * t)]
        if call.func == sp.log:
            return [when(t == 1, y == 0), when(both(t > 0, t != 1), both(y < t - 1, y * t > t - 1))]
        if call.func in (sp.tanh, sp.atan):
            top = 1 if call.func == sp.tanh else self.term(sp.pi) / 2
            sides = [when(u > 0, both(v < top, v < u, v * (1 + u) > u)) for u, v in ((t, y), (-t, -y))]
            return [when(t == 0, y == 0), *sides]
        if call.func == sp.cos:
            self.term(sp.sin(*call.args, evaluate=False))
            return []
        pi, c = self.term(sp.pi), self.term(sp.cos(*call.args, evaluate=False))
        facts = [y * y + c * c == 1, when(t == 0, c == 1), 2 * c >= 2 - t * t]
        for u, s in ((t, y), (-t, -y)):
            facts += [when(u > 0, both(s < u, 6 * s > 6 * u - u * u * u)), when(u == pi, c == -1)]
            facts += [when(both(u > 0, u < pi), s > 0), when(both(u > pi, u < 2 * pi), s < 0)]
            facts += [
                when(both(u >= 0, 2 * u < 3 * pi), both((c > 0) == (2 * u < pi), (c < 0) == (2 * u > pi)))
            ]
        return facts

    def _pair_facts(self, one: sp.Expr, other: sp.Expr) -> Iterator[Term]:
        if one.func != other.func:
            return
        t, u, y, v = map(self.term, (one.args[0], other.args[0], one, other))
        if one.func in _RISING:
            alike = z3.And((t < u) == (y < v), (t == u) == (y == v))
            if one.func == sp.exp:
                alike = z3.And(alike, z3.Implies(t != u, z3.And(v * (t - u) < y - v, y - v < y * (t - u))))
            if one.func == sp.log:
                tangents = z3.Implies(t != u, z3.And(u * (y - v) < t - u, t - u < t * (y - v)))
                alike = z3.Implies(z3.And(t > 0, u > 0), z3.And(alike, tangents))
            yield alike
        else:
            yield (y - v) * (y - v) <= (t - u) * (t - u)
        if (
            one.func == sp.exp
            and (ratio := sp.cancel(one.args[0] / other.args[0])).is_Rational
            and abs(ratio.p) * ratio.q < 9
        ):
            left, right = z3.Product([y] * ratio.q), z3.Product([v] * abs(ratio.p))
            yield z3.Implies(t * ratio.q == u * ratio.p, left == right if ratio > 0 else left * right == 1)

    def _local_facts(self, call: sp.Expr, near: sp.Rational) -> list[Term]:
        y, step = self.term(call), self.term(call.args[0]) - self.term(near)
        low, high = self._bounds(call.func(near))
        if call.func == sp.exp:
            return [y >= low * (1 + step), y * (1 - step) <= high]
        if call.func == sp.log:
            t = self.term(call.args[0])
            return [z3.Implies(t > 0, z3.And(y <= high + step / self.term(near), (y - low) * t >= step))]
        # Taylor's theorem: the other functions have second derivatives within [-1, 1].
        x = sp.Dummy(real=True)
        slopes = self._bounds(call.func(x).diff(x).xreplace({x: near}))
        return [
            z3.Or(*(y <= high + slope * step + step * step / 2 for slope in slopes)),
            z3.Or(*(y >= low + slope * step - step * step / 2 for slope in slopes)),
        ]
