"""Signs and global stability by sums of squares."""

import json

import pytest
import sympy as sp

from lyapkit.analyses.polynomial_stability import prove_by_squares
from lyapkit.analyses.squares import prove_sign
from lyapkit.analyses.stabilities import stability
from lyapkit.lmi.solvers import Solver
from lyapkit.symbolic.loop import closed_loop
from lyapkit.verify.certificates import Invalid, replay
from lyapkit.verify.squares import check_sign

x, y, z = sp.symbols("x y z", real=True)
AWAY = sp.Ne(x, 0) | sp.Ne(y, 0)


@pytest.mark.parametrize(
    ("claim", "assumptions"),
    [
        (2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4 >= 0, []),
        (sp.expand((x - y) ** 2 + (x**2 - z) ** 2) >= 0, []),
        (x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1 >= 0, []),
        (x**4 + y**2 > 0, [AWAY]),
        (x + y < sp.Rational(1415, 1000), [sp.Eq(x**2 + y**2, 1)]),
        (x - x**3 >= 0, [x >= 0, x**2 <= 1]),
        (10**12 * x**8 - 10**6 * x**4 + 1 > 0, []),
    ],
    ids=["quartic", "singular Gram matrix", "Motzkin", "definite", "on a circle", "on a set", "badly scaled"],
)
def test_true_signs_are_proved(claim, assumptions):
    data = json.loads(json.dumps(prove_sign(claim, assumptions)))
    check_sign(claim, assumptions, data)
    with pytest.raises(Invalid):
        check_sign(claim.negated, assumptions, data)


@pytest.mark.parametrize(
    ("claim", "assumptions"),
    [
        (x**2 - x * y + y**2 > 0, []),
        (x**2 - 2 * x * y + y**2 > 0, [AWAY]),
        (x**4 - 2 * x**2 + 1 - sp.Rational(1, 10**14) >= 0, []),
        (x + y < sp.Rational(1414, 1000), [sp.Eq(x**2 + y**2, 1)]),
        (sp.sin(x) >= 0, []),
    ],
)
def test_false_signs_are_not(claim, assumptions):
    assert prove_sign(claim, assumptions) is None


def test_a_weak_inequality_does_not_pass_for_a_strict_one():
    data = prove_sign(x**2 - x * y + y**2 >= 0)
    with pytest.raises(Invalid, match="does not follow"):
        check_sign(x**2 - x * y + y**2 > 0, [], data)


@pytest.mark.parametrize(
    ("equations", "degree"),
    [
        (["x' = -x^3 + y", "y' = -x - y^3"], 2),
        (["x' = y", "y' = -x^3 - y"], 4),
        (["x' = -y - 1.5*x^2 - 0.5*x^3", "y' = 3*x - y"], 4),
        (["x' = -x + y/(1 + x^2)", "y' = -y"], 2),
        (["x' = 1000*y - (x - 2)^3", "y' = -(x - 2)/1000 - y"], 2),
    ],
)
def test_a_global_function_of_the_least_degree(make, equations, degree):
    proof = prove_by_squares(closed_loop(make(*equations)), Solver())
    assert f"degree {degree}" in proof.summary
    assert "globally" in replay(proof.certificate)


@pytest.mark.parametrize(
    "equations",
    [["x' = -x + 1e-9*x^3"], ["x' = -x/(1 - x)^2"], ["x' = y", "y' = -x^3"], ["x' = -x - sin(x)"]],
)
def test_no_global_function(make, equations):
    assert isinstance(prove_by_squares(closed_loop(make(*equations)), Solver()), str)


def test_a_stable_system_with_no_polynomial_function_is_unknown(make):
    """The example of Ahmadi, Krstic and Parrilo."""
    assert stability(make("x' = -x + x*y", "y' = -y")).verdict == "unknown"
