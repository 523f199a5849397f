"""SymPy expressions as LaTeX mathematics."""

from collections import Counter
from collections.abc import Iterable
from decimal import ROUND_DOWN, Context, Decimal, Inexact

import sympy as sp
from sympy.printing.latex import LatexPrinter

from lyapkit.output.tex.textext import name_as_math

RELATIONS = {"=": "=", "==": "=", "<": "<", "<=": r"\le", ">": ">", ">=": r"\ge", "!=": r"\ne"}
RELATIONS |= {"~": r"\approx", "": ""}
_EXACT_DIGITS = 20
_SHOWN_DIGITS = 6


class MathPrinter(LatexPrinter):
    """Sets names as people write them, and never sets two of the given names alike."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        super().__init__({"mat_str": "bmatrix", "mat_delim": "", "imaginary_unit": "j", "mul_symbol": r"\, "})
        looks = {name.removesuffix("'"): name_as_math(name.removesuffix("'")) for name in names}
        counts = Counter(looks.values())
        self.literal = {name for name, look in looks.items() if counts[look] > 1}

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> str:
        return name_as_math(symbol.name, symbol.name.removesuffix("'") in self.literal)

    _print_Dummy = _print_MatrixSymbol = _print_Symbol

    def _print_AppliedUndef(self, call: sp.Expr, exp: str | None = None) -> str:
        name = call.func.__name__
        head = (
            rf"\operatorname{{{name}}}" if name in ("sat", "dz", "deadzone", "delay") else name_as_math(name)
        )
        inside = ", ".join(map(self._print, call.args))
        return rf"{head}\mathopen{{}}\left({inside}\right)" + (f"^{{{exp}}}" if exp else "")

    def _print_Function(self, call: sp.Expr, exp: str | None = None) -> str:
        if isinstance(call, sp.core.function.AppliedUndef):
            return self._print_AppliedUndef(call, exp)
        return str(super()._print_Function(call, exp))

    def _print_ExpBase(self, power: sp.Expr, exp: str | None = None) -> str:
        # The letter e is usually the control error.
        return rf"\exp\left({self._print(power.args[0])}\right)" + (f"^{{{exp}}}" if exp else "")

    def _print_Exp1(self, _: sp.Expr, exp: str | None = None) -> str:
        return r"\mathrm{e}" + (f"^{{{exp}}}" if exp else "")

    def _print_Rational(self, number: sp.Rational) -> str:
        return _decimal(number) or str(super()._print_Rational(number))

    def _print_Float(self, number: sp.Float) -> str:
        # A float of low precision has fewer digits to show.
        return _positional(Context(_SHOWN_DIGITS).create_decimal(str(number)))

    def _print_ComplexRootOf(self, root: sp.Expr) -> str:
        return _cut(Decimal(str(root.evalf(30))))

    def _print_Mul(self, product: sp.Expr) -> str:
        number, rest = product.as_coeff_Mul()
        if not number.is_Rational or _is_plain_factor(number, rest):
            return str(super()._print_Mul(product))
        above, below = sp.fraction(rest, exact=True)
        top = self._print(abs(number))
        if above != 1:
            factor = rf"\left({self._print(above)}\right)" if above.is_Add else self._print(above)
            top += (r" \cdot " if factor[0].isdigit() else r"\, ") + factor
        return ("- " if number < 0 else "") + (
            top if below == 1 else rf"\frac{{{top}}}{{{self._print(below)}}}"
        )

    def _print_Pow(self, power: sp.Expr) -> str:
        if power.base.is_Rational and r"\cdot" in self._print(power.base):
            return rf"\left({self._print(power.base)}\right)^{{{self._print(power.exp)}}}"
        return str(super()._print_Pow(power))

    def _print_And(self, condition: sp.Basic) -> str:
        return self._joined(condition, "and")

    def _print_Or(self, condition: sp.Basic) -> str:
        return self._joined(condition, "or")

    def _joined(self, condition: sp.Basic, word: str) -> str:
        parts = [
            self._print(part) if part.is_Relational else f"({self._print(part)})" for part in condition.args
        ]
        return rf" \text{{ {word} }} ".join(parts)


def _is_plain_factor(number: sp.Rational, rest: sp.Expr) -> bool:
    """Small integers, thirds, and the half in x^2/2 read best as SymPy sets them."""
    if number.q == 1:
        return bool(abs(number) < 10**6)
    is_half = abs(number.p) == 1 and number.q in (2, 4) and not rest.is_Symbol
    return is_half or _decimal(number) is None


def _decimal(number: sp.Rational) -> str | None:
    """The exact decimal; a cut one, with dots, for a fraction too long to read; None for a short fraction."""
    context = Context(_EXACT_DIGITS, ROUND_DOWN)
    value = context.divide(Decimal(number.p), Decimal(number.q))
    if not context.flags[Inexact]:
        return _positional(value)
    return None if max(abs(number.p), number.q) < 10**4 else _cut(value)


def _cut(value: Decimal) -> str:
    return _positional(Context(_SHOWN_DIGITS, ROUND_DOWN).plus(value), r"{\ldots}")


def _positional(value: Decimal, dots: str = "") -> str:
    value = value if dots else value.normalize()
    power = value.adjusted()
    if -5 < power < 6:
        return f"{value:f}{dots}"
    return rf"{value.scaleb(-power):f}{dots} \cdot 10^{{{power}}}"
