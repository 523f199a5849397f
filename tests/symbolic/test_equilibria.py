import pytest
import sympy as sp

from lyapkit.symbolic.equilibria import equilibria
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.syntax import parse_expression


def found(model, *domain):
    loop = closed_loop(model)
    return equilibria(loop, [loop.scope("test").condition(parse_expression(text, "test")) for text in domain])


@pytest.mark.parametrize(
    ("equations", "domain", "expected"),
    [
        (["x' = 2*x - x^3"], [], [(0,), (-sp.sqrt(2),), (sp.sqrt(2),)]),
        (["x' = -x + 2*sat(x)"], [], [(0,), (-2,), (2,)]),
        (["x' = 1 - sat(x, -1, 0.5)"], [], []),
        (["x' = x^2 + y^2 - 2", "y' = x*y - 1"], [], [(-1, -1), (1, 1)]),
        (["x' = v", "v' = -sin(x) - v"], ["-1 < x < 4"], [(0, 0), (sp.pi, 0)]),
        (["x' = tanh(x) - x"], [], [(0,)]),
        (["x' = (x - 1)/(x^2 - 1)"], [], []),
        (["x' = 3 - delay(x, 1)"], [], [(3, 3)]),
    ],
)
def test_exact_equilibria(make, equations, domain, expected):
    result = found(make(*equations), *domain)
    assert result.complete and [tuple(each.exact.values()) for each in result.points] == expected


def test_an_equilibrium_with_no_closed_form_is_enclosed(make):
    result = found(make("x' = exp(-x) - x"))
    (side,) = result.points[0].box.values()
    low, high = side.ends()
    assert result.complete and low < sp.LambertW(1).evalf(80) < high and high - low < 1e-20


def test_coupled_transcendental_equations(make):
    result = found(make("x' = cos(y) - x^3 - x", "y' = sin(x) - y^3 - y"))
    (x, y) = result.points[0].point.values()
    assert result.complete and len(result.points) == 1
    assert float(sp.cos(y)) == pytest.approx(x**3 + x) and float(sp.sin(x)) == pytest.approx(y**3 + y)


def test_endless_lists_are_not_called_complete(make):
    assert not found(make("x' = sin(x)")).complete
    line = found(make("x' = -deadzone(x)"))
    assert line.continuum and not line.complete
