import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import lyapkit
from lyapkit.symbolic.expressions import symbol
from lyapkit.symbolic.loop import closed_loop
from lyapkit.symbolic.lure import lure_form

COEFFICIENTS = st.lists(st.integers(-4, 4), min_size=1, max_size=3)


@given(COEFFICIENTS, COEFFICIENTS, st.lists(st.integers(-2, 2), min_size=2, max_size=4))
def test_a_realised_block_has_its_transfer_function(make, above, below, poles):
    def polynomial(values):
        return " + ".join(f"{value}*s^{power}" for power, value in enumerate(values))

    lags = "*".join(f"(s - {pole})" for pole in poles)
    model = make(f"y = tf(({polynomial(above)})/(({polynomial([*below, 1])})*{lags}), u)", inputs="u")
    s = 0.37 + 1.1j
    expected = np.polyval(above[::-1], s) / np.polyval([1, *below[::-1]], s) / np.prod(s - np.array(poles))
    assert lyapkit.to_control(model, "u", "y")(s) == pytest.approx(expected)


def test_the_unsaturated_cooling_loop_has_the_known_poles():
    poles = sorted(
        lyapkit.to_control(lyapkit.load("cooling")).poles(), key=lambda pole: (pole.real, pole.imag)
    )
    # The lag that the two paths share adds a hidden pole at -1.1.
    expected = [-1.12211, -1.1, -0.09911 - 0.14266j, -0.09911 + 0.14266j, -0.036467, -0.011848]
    assert poles == pytest.approx(expected, rel=1e-4)


def test_parameters_stay_symbols():
    model = lyapkit.load("cooling")
    general, numeric = closed_loop(model, ["Tt", "K1"]), closed_loop(model)
    assert general.rates[0].has(symbol("Tt"))
    assert [
        sp.expand(a.xreplace(general.values) - b) for a, b in zip(general.rates, numeric.rates, strict=True)
    ] == [0] * 6


def test_an_algebraic_loop_through_a_saturation(make):
    loop = closed_loop(make("x' = -x + u", "y = x + 0.5*u", "u = sat(0.6 - y)"))
    (x,), outputs = loop.states, [loop.signal("u").xreplace(cell.outputs) for cell in loop.cells()]
    assert list(map(sp.expand, outputs)) == [(sp.Rational(3, 5) - x) * 2 / 3, 1, -1]


def test_derivatives_on_both_sides(make):
    loop = closed_loop(make("x' = -x - 0.5*y'", "y' = x' - y"))
    x, y = loop.states
    assert list(map(sp.expand, loop.rates)) == [(y - 2 * x) / 3, (-2 * x - 2 * y) / 3]


def test_each_saturation_triples_the_cells(make):
    loop = closed_loop(make("x' = -sat(x, -1, 2) - deadzone(y) - abs(x)", "y' = -sat(x, -1, 2)"))
    assert len(list(loop.cells())) == 3 * 3 * 2


@pytest.mark.parametrize(("offset", "rest", "limits"), [(1, 0.5, (-3.5, 0.5)), (5, 4, (-7, -3))])
def test_the_equilibrium_is_found_and_the_limits_are_measured_from_it(make, offset, rest, limits):
    loop = closed_loop(make(f"x' = {offset} - x - sat(x, -3, 1)"))
    lure = lure_form(loop)
    assert float(lure.rest[loop.states[0]]) == rest
    assert tuple(map(float, lure.channels[0].limits)) == limits
