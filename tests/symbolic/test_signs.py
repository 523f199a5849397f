import pytest
import sympy as sp

from lyapkit.symbolic.signs import decide
from lyapkit.symbolic.smt import Problem

x, y, k, t = sp.symbols("x y k t", real=True)
TINY = sp.Rational(1, 10**30)


@pytest.mark.parametrize(
    ("claim", "assumptions"),
    [
        (x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1 >= 0, []),
        (x**2 + k * x * y + y**2 >= 0, [abs(k) <= 2]),
        (x + 1 / x >= 2, [x > 0]),
        (sp.exp(-10000 / x) < 1, [x > 0]),
        (sp.log(1 + x**2) + y**2 > 0, [sp.Ne(x, 0) | sp.Ne(y, 0)]),
        (x * sp.sin(x) > 0, [x > 0, x < sp.pi]),
        (1 - sp.cos(x) > 0, [sp.Ne(x, 0), abs(x) < 6]),
        (x * sp.tanh(x) <= x**2, []),
        (sp.exp(x) > sp.Rational(27, 10) * x, []),
        (sp.sin(x) + sp.cos(3 * x) < sp.Rational(19, 10), [x > 0, x < 10]),
        (sp.Integral(t * sp.exp(sp.sin(t)), (t, 0, x)) > 0, [sp.Ne(x, 0)]),
        (sp.Eq((x + y) ** 2, x**2 + 2 * x * y + y**2), []),
        (sp.sqrt(x**2 + 1) > x, []),
    ],
)
def test_true_claims_are_proved(claim, assumptions):
    assert decide(claim, assumptions).holds is True


@pytest.mark.parametrize(
    ("claim", "assumptions"),
    [
        (x**2 + k * x * y + y**2 >= 0, [abs(k) <= 2 + TINY]),
        ((x - sp.Rational(1234567, 1000)) ** 2 > TINY, []),
        ((x**2 - 2) ** 2 > 0, []),
        (x * sp.sin(x) > 0, [x > 0, x < sp.Rational(315, 100)]),
        (sp.exp(x) > sp.Rational(272, 100) * x, []),
        (sp.exp(-10000 / x) < sp.Rational(999, 1000), [x > 0]),
        (sp.Integral(sp.cos(t) * sp.exp(t), (t, 0, x)) > 0, [x > 0]),
    ],
)
def test_false_claims_are_refuted_with_values(claim, assumptions):
    decision = decide(claim, assumptions)
    assert decision.holds is False
    assert all(fact.subs(decision.witness) for fact in assumptions)
    assert not claim.func(claim.lhs.subs(decision.witness).evalf(60), claim.rhs.subs(decision.witness))


def test_a_division_by_zero_refutes():
    assert decide(1 / (x - 3) ** 2 + y**2 + x > x).witness[x] == 3


def test_sampling_never_proves():
    assert decide(sp.Function("f")(x) ** 2 + 1 > x - x, seconds=0.2).holds is None


@pytest.mark.parametrize("function", [sp.exp, sp.log, sp.sin, sp.cos, sp.tanh, sp.atan])
def test_the_facts_given_to_z3_are_true_of_the_real_function(function):
    for tenths in (-70, -40, -20, -3, 0, 1, 10, 16, 31, 32, 48, 63):
        a, b = sp.Rational(tenths, 10), sp.Rational(7, 10)
        if function != sp.log or a > 0:
            near = [abs(function(v) - sp.Rational(function(c).evalf(20))) < 1e-9 for v, c in ((x, a), (y, b))]
            problem = Problem(
                [sp.Eq(x, a), sp.Eq(y, b), *(each.func(each.lhs, sp.Rational(1, 10**9)) for each in near)]
            )
            assert problem.solve(20)
            problem.refine()
            assert problem.solve(20)
