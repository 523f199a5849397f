import pickle

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from lyapkit.symbolic.intervals import enclose, interval, truth

x, t = sp.symbols("x t", real=True)
oo = sp.oo


@pytest.mark.parametrize(
    ("expression", "box", "low", "high", "defined"),
    [
        (x**2, (-1, 2), 0, 4, True),
        (x**3, (-oo, 2), -oo, 8, True),
        (1 / (1 + x**2), (-oo, oo), 0, 1, True),
        (sp.exp(-10000 / x), (0, oo), 0, 1, False),
        (1 / x, (-1, 1), -oo, oo, False),
        (sp.log(x), (0, 1), -oo, 0, False),
        (sp.sqrt(x), (-1, 4), 0, 2, False),
        (sp.sin(x), (0, 2), 0, 1, True),
        (sp.cos(x), (1, 4), -1, sp.cos(1), True),
        (sp.tan(x), (1, 2), -oo, oo, False),
        (sp.tanh(x) * sp.Abs(x), (0, oo), 0, oo, True),
        (sp.Piecewise((1, x > 1), (x, True)), (2, oo), 1, 1, True),
        (sp.Function("f")(x), (0, 1), -oo, oo, False),
    ],
)
def test_known_ranges(expression, box, low, high, defined):
    found = enclose(expression, {x: interval(*box)})
    assert [float(end) for end in found.ends()] == pytest.approx([float(low), float(high)], abs=1e-30)
    assert found.defined == defined


@given(st.lists(st.fractions(-30, 30, max_denominator=50), min_size=3, max_size=3))
def test_every_value_is_enclosed(numbers):
    low, inside, high = map(sp.Rational, sorted(numbers))
    for f in (sp.sin(x), sp.cos(3 * x), x**3 - sp.exp(x) / 7, sp.atan(x) / (x**2 + 1), sp.Min(x, 2**x)):
        a, b = enclose(f, {x: interval(low, high)}).ends()
        value = f.subs(x, inside)
        assert a <= (value if value.is_Rational else sp.Rational(value.evalf(120))) <= b


def test_an_integral_is_enclosed():
    low, high = enclose(sp.Integral(sp.exp(-(t**2)), (t, 0, x)), {x: interval(1)}).ends()
    assert low < sp.sqrt(sp.pi) * sp.erf(1) / 2 < high < low + 0.02


def test_what_may_be_undefined_is_neither_true_nor_false():
    assert truth(sp.sqrt(x) + 1 > 0, {x: interval(0, 1)}) is True
    assert truth(sp.Gt(sp.sqrt(x) + 1, 0, evaluate=False), {x: interval(-1, 1)}) is None


def test_intervals_cross_process_boundaries():
    assert pickle.loads(pickle.dumps(interval(sp.pi, oo))).ends() == interval(sp.pi, oo).ends()
