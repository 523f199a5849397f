"""Gains of loops whose values are known from a closed form, python-control or an independent LMI solution."""

import math

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import lyapkit

COOLING_GAIN = 121.815


def assert_encloses(result, true, slack=0.005):
    assert result.verdict == "proved"
    assert true * (1 - 0.01) <= result.lower <= true * (1 + 1e-4)
    assert true * (1 - 1e-4) <= result.upper <= true * (1 + slack)


@pytest.mark.parametrize(
    ("name", "Tt", "Ks", "lower", "piecewise"),
    [
        ("cooling", 0.1, 0, 132.710, 414.9),
        ("cooling", 0.5, 0, 133.024, 152.82),
        ("cooling", 1, 0, 128.82, 128.82),
        ("cooling", 2, 0, 119.92, 119.92),
        ("cooling", 3, 0, 116.88, 116.88),
        ("cooling", 4, 0, 121.81, 121.81),
        ("cooling", 6, 0, 174.90, 174.90),
        ("cooling", 8, 0, 749.13, 749.13),
        ("cooling", 0.5, 60, 14.4647, 14.465),
        ("bioreactor", "Ti1/3", 0, 0.086501, 0.11202),
        ("bioreactor", "1.2*Ti1", 0, 0.087849, 0.087849),
        ("bioreactor", "4*Ti1", 0, 0.101847, 0.10245),
        ("bioreactor", "Ti1", 3, 0.087397, 0.087397),
    ],
)
def test_mid_ranging_by_a_piecewise_quadratic_function(name, Tt, Ks, lower, piecewise):
    result = lyapkit.l2_gain(lyapkit.load(name).with_parameters(Tt=Tt, Ks=Ks), method="piecewise")
    assert (result.verdict, result.method) == ("proved", "piecewise")
    assert lower * 0.9999 <= result.upper <= piecewise * 1.005
    assert lower * 0.99 <= result.simulated <= result.upper
    assert result.lower >= lower * 0.9999


@pytest.mark.parametrize(("Tt", "circle"), [(0.5, 975.4), (4, 195.89)])
def test_circle_criterion(Tt, circle):
    result = lyapkit.l2_gain(lyapkit.load("cooling").with_parameters(Tt=Tt), method="circle")
    assert result.upper == pytest.approx(circle, rel=0.005)


@pytest.mark.parametrize(("Tt", "ratio"), [(0.5, 1.02), (0.1, 1.10)])
def test_zames_falb_multipliers_close_the_gap(Tt, ratio):
    result = lyapkit.l2_gain(lyapkit.load("cooling").with_parameters(Tt=Tt))
    assert result.method == "zames-falb"
    assert result.lower <= result.upper <= ratio * result.lower


@pytest.mark.parametrize("Tt", [8.53, 9, 12])
def test_slow_tracking_is_refuted_by_a_start_that_diverges(Tt):
    result = lyapkit.l2_gain(lyapkit.load("cooling").with_parameters(Tt=Tt))
    assert (result.verdict, result.upper, result.certificate) == ("refuted", None, None)
    assert result.witness.exact
    assert result.witness.figures["pole"][0] > 0
    sizes = abs(result.witness.trajectory.signal("y"))
    assert sizes[-len(sizes) // 4 :].max() > sizes[: len(sizes) // 4].max()


def cooling(make, time=1, size=1):
    """Two separate blocks that repeat their lags, with time and signals in other units."""
    s = f"({time}*s)"
    lags = f"({s} + 0.14)/(({s} + 0.016)*({s} + 0.017)*({s} + 1.1))"
    return make(
        "u1 = -0.03*(-y) + I1",
        f"v = sat(u1, -0.5*{size}, 0.5*{size})",
        f"I1' = (0.03*y + (v - u1)/4)/({time})",
        f"u2 = tf(-0.05*(1 + 1/(30*{s})), -u1)",
        f"y = tf(-7.8*({s} + 0.036)*{lags}, v + d) + tf(-1.1*({s} + 1.9)*{lags}, u2)",
        f"big = {size}*y",
        inputs="d",
    )


@pytest.mark.parametrize(("time", "size"), [(1, 1), (3600, 1), ("1/3600", 1), (1, 10**6), (60, "1e-6")])
def test_the_answer_does_not_depend_on_how_the_loop_is_typed(make, time, size):
    assert_encloses(lyapkit.l2_gain(cooling(make, time, size), "d", "big"), COOLING_GAIN * float(size))


def test_a_loop_for_which_the_circle_criterion_fails(make):
    loop = make("y = tf((s + 7)/(4*s^2 + 3*s + 12), w - sat(tf((s - 3)/(16*s^2 + s + 2), y)))", inputs="w")
    assert_encloses(lyapkit.l2_gain(loop, "w", "y"), 5.5402)
    assert lyapkit.l2_gain(loop, "w", "y", method="circle").verdict == "unknown"


@pytest.mark.parametrize(("D12", "D21", "piecewise"), [(-1, -2, 15.1315), (-1.3, -2.3, 17.1954)])
def test_algebraic_loop_of_two_dead_zones(make, D12, D21, piecewise):
    loop = make(
        "x1' = -x3 + q1 + w2",
        "x2' = x1 - 2*x3 + q2 + w1",
        "x3' = x2 - 3*x3 + q1 - q2 + w1 + w2",
        f"q1 = deadzone(x1 + x3 - 3*q1 + {D12}*q2 + w1 - w2)",
        f"q2 = deadzone(x2 + {D21}*q1 - 4*q2 + w2)",
        "z1 = x2 + q1 - w1",
        "z2 = x3 + q2 - w2",
        inputs=["w1", "w2"],
    )
    result = lyapkit.l2_gain(loop, "w1,w2", ["z1", "z2"], method="piecewise")
    assert result.simulated <= result.upper <= 1.005 * piecewise


@pytest.mark.parametrize(
    ("Kc", "Ti", "circle"), [(0.4851, 1.9211, 2.0015), (1.3757, 2.0078, 2.1479), (1.3786, 3.06, 1.9976)]
)
def test_saturated_loops_with_dead_time(Kc, Ti, circle):
    result = lyapkit.l2_gain(lyapkit.load("pi-delay").with_parameters(Kc=Kc, Ti=Ti))
    assert 1.9975 <= result.lower <= result.upper <= 1.03 * circle


def test_a_narrow_resonance(make):
    result = lyapkit.l2_gain(make("y = tf(1e5/(s^2 + s + 1e6), d)", inputs="d"), "d", "y")
    assert_encloses(result, 100.0000125)
    assert result.upper >= 100.0000125


def test_an_unstable_plant_has_no_gain(make):
    result = lyapkit.l2_gain(make("y = tf(1/(s - 1), d)", inputs="d"), "d", "y")
    assert (result.verdict, result.witness.figures["pole"]) == ("refuted", [1, 0])


def test_a_cancelled_unstable_pole_is_still_seen(make):
    loop = make("y = tf(1/(s - 1), tf((s - 1)/(s + 1), d))", inputs="d")
    assert lyapkit.l2_gain(loop, "d", "y").verdict == "refuted"


def test_a_saturated_integrator_has_infinite_gain(make):
    result = lyapkit.l2_gain(make("x' = -sat(x) + d", inputs="d"), "d", "x")
    assert (result.verdict, result.witness.kind) == ("refuted", "unbounded gain")


def test_twelve_lags_in_factored_form(make):
    poles = [float(f"{pole:.3g}") for pole in np.geomspace(0.3, 100, 12)]
    plant = "*".join(f"{pole}/(s + {pole})" for pole in poles)
    loop = make(f"y = tf({plant}, sat(v) + d)", "v = -0.5*y + I", "I' = -0.1*y + sat(v) - v", inputs="d")
    # Fully saturated, the loop is open, and the gain is the plant's static one.
    assert_encloses(lyapkit.l2_gain(loop, "d", "y"), 1.0, slack=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_linear_systems_with_several_inputs_and_outputs(seed):
    random = np.random.default_rng(seed)
    A, B, C, D = (random.standard_normal(shape).round(3) for shape in [(5, 5), (5, 3), (3, 5), (3, 3)])
    A -= np.eye(5) * math.ceil(np.linalg.eigvals(A).real.max() + 0.1)
    true = control.norm(control.ss(A, B, C, D), "inf", method="scipy")
    assert_encloses(lyapkit.l2_gain(lyapkit.from_matrices(A, B, C, D)), true)


@pytest.mark.parametrize(
    ("equations", "gain"),
    [
        (["y = 3*d"], 3),
        (["y = sat(2*d)"], 2),
        (["y = tf(exp(-2*s)/(s + 1), d)"], 1),
        (["y = tf(pi/(s + sqrt(2)), d)"], math.pi / math.sqrt(2)),
        (["y' = -y - tanh(y) + d"], 1),
        (["y' = 5 - y - sat(y, -3, 1) + d"], 1),
        (["y' = -2*y + abs(y) + d"], 1),
    ],
)
def test_closed_forms(make, equations, gain):
    assert_encloses(lyapkit.l2_gain(make(*equations, inputs="d"), "d", "y"), gain, slack=0.01)


def test_an_output_that_the_input_never_reaches(make):
    result = lyapkit.l2_gain(make("x' = -x + d", "y' = -y", inputs="d"), "d", "y")
    assert (result.verdict, result.lower) == ("proved", 0)
    assert result.upper < 1e-3


def test_the_worst_input_attains_the_bound_in_an_independent_integration(make):
    loop = make("x' = v", "v' = -x - 0.4*v - sat(v) + d", inputs="d")
    result = lyapkit.l2_gain(loop, "d", "x")
    until = result.to_dict()["worst_input"]["until"]
    d = lyapkit.simulate(loop, result.worst_input, until=until, outputs="d")

    def rates(t, state):
        x, v, now = *state[:2], float(d.at("d", t))
        return [v, -x - 0.4 * v - np.clip(v, -1, 1) + now, x**2, now**2]

    *_, delivered, supplied = solve_ivp(rates, (0, until), np.zeros(4), rtol=1e-5, max_step=1).y[:, -1]
    assert math.sqrt(delivered / supplied) == pytest.approx(result.simulated, rel=2e-3)
    assert_encloses(result, 1 / (0.4 * math.sqrt(1 - 0.04)), slack=0.01)


def test_scs_proposes_and_the_same_check_decides():
    result = lyapkit.l2_gain(lyapkit.load("cooling"), solver="scs")
    assert_encloses(result, COOLING_GAIN, slack=0.01)


def test_the_command(cli):
    outcome = cli("gain", "cooling", "--json", "--certificate", "proof.json", "--plot", "gain.png")
    assert outcome.code == 0
    assert outcome.json["lower"] <= COOLING_GAIN <= outcome.json["upper"]
    assert {"verdict", "simulated", "method"} <= outcome.json.keys()
    assert cli("verify", "proof.json", "--json").json["verdict"] == "proved"
    assert cli("gain", "cooling", "--set", "Tt=9", "--plot", "witness.svg").code == 1
    assert cli("gain", "cooling", "--set", "Tt=8", "--method", "circle").code == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--from", "dd"], 'Did you mean "d"?'),
        (["--to", "Y"], 'Did you mean "y"?'),
        (["--set", "tt=3"], 'Did you mean "Tt"?'),
        (["--set", "Tt=0"], "division by zero"),
        (["--method", "cricle"], 'Did you mean "circle"?'),
        (["--solver", "mosek"], "is not a solver"),
        (["--timeout", "0"], "positive number"),
        (["--plot", "gain.bmp"], ".png"),
    ],
)
def test_bad_options(cli, options, message):
    outcome = cli("gain", "cooling", *options)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


@pytest.mark.parametrize("plant", ["1/(s + 1)", "exp(-0.2*s)/(s + 1)"])
def test_pi_control_with_no_anti_windup(make, plant):
    loop = make(f"y = tf({plant}, sat(I - y) + d)", "I' = -0.5*y", inputs="d")
    result = lyapkit.l2_gain(loop, "d", "y")
    assert result.certificate.proof["marginal"]
    # Fully saturated, the loop is open, and the gain is the plant's static one.
    assert 0.999 <= result.lower <= result.upper <= 1.5
    assert lyapkit.verify_certificate(result.certificate).verdict == "proved"


@pytest.mark.parametrize(
    ("equations", "gain"),
    [
        (["y' = -0.3*y + 1e9 + 1e-7*d"], 1e-7 / 0.3),
        (["y' = -0.3*y + 1e7 + 0.1 + sat(d, -1e-8, 1e-8)"], 1 / 0.3),
        (["y' = -0.3*y + 1e9 + 0.1 + 1e-6*where(d > 0, d, 0)"], 1e-6 / 0.3),
        (["y' = -0.3*y + 293.15", "z' = -z + max(d, 0)"], 0),
        (["x' = -0.3*x + 1e9 + 0.1 + 1e-7*max(d, 0)", "y' = x - (1e9 + 0.1)/0.3 - y"], 1e-7 / 0.3),
    ],
)
def test_rounding_about_a_far_equilibrium_is_no_output(make, equations, gain):
    result = lyapkit.l2_gain(make(*equations, inputs="d"), "d", "y")
    assert result.lower <= gain <= result.upper


def test_an_output_whose_energy_overflows(make):
    result = lyapkit.l2_gain(make("x' = -x + d", "y = 1e200*x", inputs="d"), "d", "y")
    assert result.lower <= 1e200 <= (result.upper or math.inf)
