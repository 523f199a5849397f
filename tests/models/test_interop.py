import control
import numpy as np
import pytest
import sympy as sp

import lyapkit

t, k = sp.symbols("t k")
x, v, d = (sp.Function(name)(t) for name in "xvd")


def test_sympy_equations():
    sat = sp.Function("sat")
    equations = [sp.Eq(x.diff(t), v), sp.Eq(v.diff(t), -k * x - 0.1 * sat(v) + x.subs(t, t - 2) + d)]
    model = lyapkit.from_equations(equations, [d], {k: sp.Rational(1, 3)})
    assert model.equations == ("x' = v", "v' = d - k*x + delay(x, 2) - 0.1*sat(v)")
    assert (model.inputs, model.values()["k"]) == (("d",), sp.Rational(1, 3))


def test_a_dictionary_with_piecewise_and_sympys_constants():
    y, E = sp.symbols("y E")
    model = lyapkit.from_equations(
        {"y'": sp.Piecewise((-sp.E * y, y > 0), (-E * y, True))}, parameters={"E": 2}
    )
    assert model.equations == ("y' = where(y > 0, -exp(1)*y, -E*y)",)


def test_a_matrix_equation():
    state = sp.Matrix([x, v])
    model = lyapkit.from_equations(sp.Eq(state.diff(t), sp.Matrix([[0, 1], [-2, -3]]) * state))
    assert sorted(lyapkit.to_control(model).poles().real) == pytest.approx([-2, -1])


@pytest.mark.parametrize(
    "equation",
    [sp.Eq(x.diff(t, 2), -x), sp.Eq(x.diff(t), sp.Symbol("1 - x")), sp.Eq(x.diff(t), sp.Function("f")(x)), 3],
)
def test_what_cannot_be_read_is_refused(equation):
    with pytest.raises(lyapkit.InputError, match="equation 1"):
        lyapkit.from_equations([equation])


def test_named_systems_are_joined_by_their_signals():
    plant = control.tf([2], [1, 3, 1], inputs="u", outputs="y")
    controller = control.ss(control.tf([1, 0.5], [1, 0]), inputs="e", outputs="v")
    model = lyapkit.from_equations([plant, controller, "e = r - y", "u = sat(v)"], "r")
    back, expected = lyapkit.to_control(model, "r", "y"), control.feedback(plant * controller)
    assert (back.input_labels, back.output_labels) == (["r"], ["y"])
    assert back(0.7j) == pytest.approx(expected(0.7j))


@pytest.mark.parametrize(
    "system",
    [
        control.tf([[[1], [2, 0]], [[0], [-3]]], [[[1, 1], [1, 2]], [[1], [1, 1, 4]]]),
        control.ss([[-1, 2], [0, -3]], [[1], [1]], [[1, 0]], [[0.5]]),
        control.ss([], [], [], [[2, 1]]),
    ],
)
def test_a_system_comes_back_unchanged(system):
    assert np.allclose(lyapkit.to_control(lyapkit.from_control(system))(0.3j), system(0.3j))


def test_discrete_time_and_delays_are_refused():
    with pytest.raises(lyapkit.InputError, match="discrete"):
        lyapkit.from_control(control.tf([1], [1, -0.5], 0.1))
    with pytest.raises(lyapkit.InputError, match="delay"):
        lyapkit.to_control(lyapkit.load("pi-delay"))


def test_the_linearised_cooling_loop_has_the_known_gain():
    system = lyapkit.to_control(lyapkit.load("cooling"))
    assert control.norm(system, "inf", method="scipy") == pytest.approx(8.2682, rel=1e-4)


def test_numpy_matrices_as_parameters_keep_their_decimals(tmp_path):
    matrices = {"A": np.array([[-0.1]]), "B": np.ones((1, 1), dtype=int), "C": [[2]]}
    model = lyapkit.from_equations(["y = ss(A, B, C, 0, [u])"], "u", matrices)
    assert model.values()["A"][0] == sp.Rational(-1, 10)
    assert lyapkit.load(model.save(tmp_path / "model.toml")) == model


def test_matrices_that_do_not_fit():
    with pytest.raises(lyapkit.InputError, match="B is 3 by 1"):
        lyapkit.from_matrices(-np.eye(2), np.ones((3, 1)))
