"""From numbers and SymPy expressions back to model text."""

import math
import numbers
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter

from lyapkit.symbolic.errors import InputError, quoted


def as_text(value: Any, place: str = "value") -> str:
    """Model text for a value. A float is read as the decimal that Python prints, so 0.1 is 1/10."""
    if isinstance(value, str):
        return value
    if isinstance(value, sp.Basic):
        return str(_ModelPrinter().doprint(value)).replace("**", "^")
    if isinstance(value, numbers.Integral | Fraction) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, Decimal) and value.is_finite():
        return str(value)
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return repr(float(value))
    raise InputError(f"{place}: {quoted(value)} is not a finite number or an expression.")


class _ModelPrinter(StrPrinter):
    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_ImaginaryUnit(self, _: sp.Expr) -> str:
        return "sqrt(-1)"

    def _print_Abs(self, call: sp.Expr) -> str:
        return f"abs({self._print(call.args[0])})"

    def _print_Min(self, call: sp.Expr) -> str:
        return f"min({self.stringify(call.args, ', ')})"

    def _print_Max(self, call: sp.Expr) -> str:
        return f"max({self.stringify(call.args, ', ')})"

    def _print_Relational(self, relation: sp.Rel) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op.replace('==', '=')} {self._print(relation.rhs)}"

    def _print_Integral(self, integral: sp.Integral) -> str:
        return f"integral({self.stringify([integral.function, *integral.limits[0]], ', ')})"

    def _print_And(self, condition: sp.Basic) -> str:
        return f"({self.stringify(condition.args, ' and ')})"

    def _print_Or(self, condition: sp.Basic) -> str:
        return f"({self.stringify(condition.args, ' or ')})"

    def _print_Not(self, condition: sp.Basic) -> str:
        return f"(not {self._print(condition.args[0])})"

    def _print_Piecewise(self, cases: sp.Piecewise) -> str:
        *others, (last, remaining) = cases.args
        if remaining is not sp.true:
            raise InputError(f"{quoted(cases)} has no value in some cases. End it with (value, True).")
        text = self._print(last)
        for value, condition in reversed(others):
            text = f"where({self._print(condition)}, {self._print(value)}, {text})"
        return str(text)
