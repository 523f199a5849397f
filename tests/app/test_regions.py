"""Regions of attraction, against reference values, closed forms and SciPy's integrator."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

from lyapkit.analyses.regional.regions import region
from lyapkit.symbolic.certificate import certificate_from_text
from lyapkit.symbolic.errors import InputError
from lyapkit.verify.certificates import replay

VAN_DER_POL = ("x1' = -x2", "x2' = x1 - (1 - x1^2)*x2")
PENDULUM = ("a' = w", "w' = -sin(a) - 0.5*w")
REACTOR = (
    "rate = z2*exp(-1e4/z1)",
    "z1' = -1.1356*z1 + 301.2696 + 7.8041e16*rate",
    "z2' = 1 - z2 - 1.7685e15*rate",
)
LINEAR = ("x' = -x", "y' = -y")


def proved(result):
    assert result.verdict == "proved"
    assert "stable" in replay(certificate_from_text(result.certificate.to_text(), "certificate"))
    return result


def function(result, text=None):
    names = sp.symbols(list(result.equilibrium))
    return sp.lambdify([names], sp.sympify(text or result.V, {x.name: x for x in names}))


def assert_attracts(result, rates, until, count=8):
    """From the edge of the set, as found here by stepping outwards."""
    V, rates, centre = function(result), function(result, rates), np.array([*result.equilibrium.values()])
    for ray in np.random.default_rng(0).standard_normal((count, len(centre))):
        points = centre + np.geomspace(1e-4, 1e3, 20_000)[:, None] * ray
        start = points[(V(points.T) > result.level).argmax() - 1]
        end = solve_ivp(lambda _, x: rates(x), (0, until), start, "LSODA", rtol=1e-8, atol=1e-11).y[:, -1]
        np.testing.assert_allclose(end, centre, atol=1e-3)


def test_the_ellipsoid_of_hu_lin_and_chen(cli, tmp_path):
    (tmp_path / "m.toml").write_text("""equations = ["x1' = x2", "x2' = x1 + 5*sat(-2*x1 - x2)"]""")
    done = cli("region", "m.toml", "--contain", "x1=-1,x2=0.8", "--json", "--certificate", "c.json")
    assert done.code == 0
    assert done.json["scale"] == pytest.approx(4.3713, rel=1e-3)
    x1, x2 = sp.symbols("x1 x2")
    P = np.array(sp.hessian(sp.sympify(done.json["V"]), (x1, x2)), dtype=float) / 2 / done.json["level"]
    assert done.json["volume"] == pytest.approx(np.pi / np.sqrt(np.linalg.det(P)), rel=1e-6)
    assert 0.9999 < np.array([-1, 0.8]) @ P @ [-1, 0.8] * done.json["scale"] ** 2 <= 1
    assert cli("verify", "c.json").code == 0


@pytest.mark.parametrize(("Ec", "scale"), [(0, 4.3514), (0.1269, 6.5956)])
def test_anti_windup_enlarges_the_region(make, Ec, scale):
    model = make("x' = 0.1*x + sat(v)", "v = xc - 2*x", f"xc' = -0.2*x + {Ec}*(sat(v) - v)")
    result = proved(region(model, contain=[{"x": 1, "xc": 1}, {"x": 1, "xc": -1}]))
    assert result.scale == pytest.approx(scale, rel=1e-3)


@pytest.mark.parametrize(
    ("equations", "centre", "reach"),
    [
        (["x' = x + sat(-3*x, -1, 0.2)"], 0, 0.2),
        (["x' = x + u", "u = sat(-3*x - 0.5*u)"], 0, 1),
        (["x' = -x + 3 + sat(2*x - 4)"], 4, 3),
    ],
    ids=["uneven limits", "algebraic loop", "saturated equilibrium"],
)
def test_an_interval_reaches_the_next_equilibrium(make, equations, centre, reach):
    result = proved(region(make(*equations), equilibrium={"x": centre}))
    assert 0.999 * reach < result.volume / 2 < reach


def test_van_der_pol_with_a_given_function(make):
    result = proved(region(make(*VAN_DER_POL), "1.5*x1^2 - x1*x2 + x2^2"))
    assert 2.304 < result.level <= 2.30447756
    assert result.limit == pytest.approx(2.30447756, rel=1e-6)
    x1, x2 = result.counterexample.values()
    assert (3 * x1 - x2) * -x2 + (2 * x2 - x1) * (x1 - (1 - x1**2) * x2) == pytest.approx(0, abs=1e-6)
    assert "G_0" in result.latex()
    assert result.plot().axes[0].get_xlabel() == "x1"


def test_the_search_covers_most_of_van_der_pols_region(make):
    result = proved(region(make(*VAN_DER_POL)))
    grid = np.meshgrid(*[np.linspace(-4, 4, 801)] * 2)
    area = (function(result)(grid) <= result.level).sum() * 0.01**2
    assert 0.95 * 13.7222 < area < 13.7222
    assert result.volume == pytest.approx(area, rel=2e-3)
    assert_attracts(result, "[-x2, x1 - (1 - x1**2)*x2]", 80)


FLAT = (
    "U = 100*x^4 - 384*x^2*y^2 + 400*y^4",
    "x' = (U - 1)*(400*x^3 - 768*x*y^2)",
    "y' = (U - 1)*(1600*y^3 - 768*x^2*y)",
)


@pytest.mark.parametrize(
    ("equations", "V", "true"),
    [
        # The flow is (U - 1) grad U, so the region is U < 1, and U is at most 400 on the unit circle.
        (FLAT, "U", 1),
        (FLAT, "x^2 + y^2", 0.05),
        (["x' = -x + 1e6*x^8", "y' = -1000*y"], "x^2 + y^2", 1e-6 ** (2 / 7)),
        (["x' = -x + 100*x^3", "y' = -y"], "x^2 + 1e6*x^8 + y^2", 0.02),
        (["x' = -x*(1 - x)^2"], "x^2", 1),
        (["x' = -x*((x - 0.5)^2 - 1e-12)"], "x^2", (0.5 - 1e-6) ** 2),
        (
            ["x' = -x + x^3 + 100*x*exp(-1e8*(x - 0.5)^2)"],
            "x^2",
            (0.5 - 1e-4 * np.log(100 / 0.75) ** 0.5) ** 2,
        ),
        (["x' = -x + y/(1 - x)^2", "y' = -y - x/(1 - x)^2"], "x^2 + y^2", 1),
        (["x' = -x*sqrt(1 - x)"], "x^2", 1),
        (["x' = where(x > 1, x, -x)"], "x^2", 1),
        (LINEAR, "x^2*(x - 2)^2 + y^2", 1),
        (PENDULUM, "w^2/2 + 1 - cos(a)", 2),
    ],
    ids=[
        "no linear part",
        "no linear part, round V",
        "badly scaled rates",
        "badly scaled V",
        "touching zero",
        "two close equilibria",
        "narrow spike",
        "pole that cancels in dV/dt",
        "end of the domain",
        "jump",
        "second well",
        "LaSalle",
    ],
)
def test_the_level_is_within_a_percent_and_never_above(make, equations, V, true):
    assert 0.99 * true < proved(region(make(*equations), V)).level < true


def test_the_pendulums_region_excludes_the_saddles(make):
    result = proved(region(make(*PENDULUM), degree=2))
    assert function(result)([np.pi, 0]) > result.level > function(result)([2, 0])
    assert_attracts(result, "[w, -sin(a) - w/2]", 60)


@pytest.mark.parametrize("point", [(270.58314, 0.863929), (295.98284, 0.210292)])
def test_each_stable_state_of_the_reactor_has_a_region(make, point):
    result = proved(region(make(*REACTOR), equilibrium={"z1": round(point[0])}, degree=2))
    assert tuple(result.equilibrium.values()) == pytest.approx(point, rel=1e-5)
    assert function(result)([285.35632, 0.483755]) > result.level
    assert result.volume > 1
    rates = "[-1.1356*z1 + 301.2696 + 7.8041e16*z2*exp(-1e4/z1), 1 - z2 - 1.7685e15*z2*exp(-1e4/z1)]"
    assert_attracts(result, rates, 80)


def test_the_reactors_saddle_is_refuted(make):
    result = region(make(*REACTOR), equilibrium={"z1": 285})
    assert (result.verdict, result.certificate, len(result.others)) == ("refuted", None, 2)
    assert result.witness.figures["pole"] == pytest.approx([0.49834, 0], abs=1e-5)


def test_an_irrational_equilibrium_gets_sums_of_squares(make):
    result = proved(region(make("x' = 2 - x^2"), degree=2))
    assert (result.method, result.equilibrium["x"]) == ("sum of squares", pytest.approx(2**0.5))
    assert 0.99 < result.volume / (4 * 2**0.5) < 1


def test_six_states(make):
    """Each state by itself is stable for |x| < 1, so the largest ball has the radius one."""
    model = make(*(f"x{i}' = -{i}*x{i} + {i}*x{i}^3" for i in range(1, 7)))
    result = proved(region(model, " + ".join(f"x{i}^2" for i in range(1, 7))))
    assert 0.99 < result.level < 1
    assert result.volume == pytest.approx(np.pi**3 / 6 * result.level**3)


def test_many_states_with_sines_get_bounds_on_the_jacobian(make):
    model = make(*(f"x{i}' = -sin(x{i})" for i in range(5)))
    result = proved(region(model, " + ".join(f"x{i}^2" for i in range(5))))
    assert result.method == "interval bounds on the Jacobian"
    assert 1 < result.level < np.pi**2


def test_the_whole_space_is_null_in_json(make):
    result = proved(region(make("x' = y", "y' = -x^3 - y"), contain=[{"x": 1}]))
    assert result.level == result.scale == result.volume == np.inf
    assert '"level": null' in result.to_json()


@pytest.mark.parametrize(
    ("equations", "V"),
    [
        (LINEAR, "x^2"),
        (LINEAR, "x^2 - y^2"),
        (LINEAR, "-x^2 - y^2"),
        (["x' = y", "y' = -x"], "x^2 + y^2"),
        (["x' = -x", "y' = 0"], "x^2 + y^2"),
        (["x' = x^2"], None),
        (["x' = x^3"], "-x^2"),
        (["x' = 1"], None),
        (["x' = -delay(x, 1)"], None),
    ],
)
def test_what_cannot_be_proved_is_unknown(make, equations, V):
    result = region(make(*equations), V)
    assert (result.verdict, result.level, result.certificate) == ("unknown", None, None)
    assert result.reason in str(result)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lyapunov": "3"}, "depend on the states"),
        ({"lyapunov": "1/x"}, "no value at the equilibrium"),
        ({"lyapunov": "where(x > 1, 0, x^2) + y^2"}, "continuous"),
        ({"contain": [{"z": 1}]}, "not a state"),
        ({"contain": [{"x": 0}]}, "the equilibrium itself"),
        ({"equilibrium": {"x": "y"}}, "not a number"),
        ({"degree": 3}, "even number"),
    ],
)
def test_bad_options(make, options, words):
    with pytest.raises(InputError, match=words):
        region(make(*LINEAR), **options)


def test_a_switch_through_the_equilibrium_that_another_condition_shuts_off(make):
    """Conditional integration. The plant escapes from |y| > 2, whatever the controller does."""
    plant = "y' = y + sat(v, -2, 2)", "v = -3*y + I"
    model = make(*plant, "I' = where((v >= 2 and y < 0) or (v <= -2 and y > 0), 0, -y)")
    assert 0.1 < proved(region(model, "y^2 + (I - y)^2")).level < 4


@pytest.mark.parametrize("equation", ["x' = where(x > 0, -1, 1)", "x' = where(x > 0, x, -x) + x^2"])
def test_an_equilibrium_on_a_switch_is_named_as_such(make, equation):
    result = region(make(equation))
    assert result.verdict == "unknown" and "a jump" in result.reason


def test_a_lightly_damped_irrational_equilibrium(make):
    """A filter that feeds a load of constant power."""
    model = make("i' = (24 - v - 0.1*i)/1e-3", "v' = (i - 50/v)/1e-2")
    assert proved(region(model, degree=2)).volume > 100


def test_a_model_file(tmp_path):
    (path := tmp_path / "cubic.toml").write_text('equations = ["x\' = -x + x^3"]', encoding="utf-8")
    assert 0.99 < region(path, "x^2").level < 1


def test_the_level_is_printed_as_it_was_proved(make):
    result = region(make("x' = x - sat(3*x)"), "x^2 + 2/3")
    assert result.headline().endswith(f"V <= {result.certificate.claim['level']}")


def test_an_irrational_equilibrium_far_from_the_origin(make):
    model = make("x' = y", "y' = -(x - 1e5) - 0.1*y + 0.01*(x - 1e5)^2 - 1")
    assert proved(region(model, degree=2)).volume > 100
