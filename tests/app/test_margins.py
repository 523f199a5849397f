import math
from fractions import Fraction

import control
import mpmath
import numpy as np
import pytest
import sympy as sp
from pytest import approx

from lyapkit.analyses.margins import frequency_response, margins
from lyapkit.symbolic.errors import NotApplicable

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def of(make):
    return lambda L: margins(make("u = -y", f"y = tf({L}, u)"), "u")


def test_lag_with_delay(of):
    found = of("2*exp(-s)/(5*s + 1)")
    assert found.stable and found.gain_margin_lower is None
    assert (found.gain_margin, found.phase_margin, found.delay_margin) == approx(
        (4.25121, 100.152, 5.046), 1e-5
    )


def test_resonance_beyond_the_first_crossing(of):
    found = of(
        "(30*s + 0.6)*(0.04*s^2 + 0.0001*s + 1.1)/(s^2 + 0.03*s + 254.9)*0.25/(s^2 + s + 0.25)*exp(-s)"
    )
    data = found.to_dict()
    assert not found.stable and data["unstable_poles"] == 2 and found.gain_margin < 1
    assert data["rightmost_pole"] == approx({"real": 0.10345, "imag": 15.9441}, 5e-5)
    assert data["phase_crossovers"][0]["gain_margin"] == approx(77.5, 1e-3)


@pytest.mark.parametrize(
    "k", ["-1.5", "-1", "-0.999999999999", "1", "9.99999999999999999", "10", "10.00000000000000001"]
)
def test_verdict_is_exact_at_the_border(of, k):
    assert of(f"{k}*6/(s^3 + 6*s^2 + 11*s + 6)").stable == (-1 < Fraction(k) < 10)


def test_poles_on_the_axis(of):
    found = of("60/(s^3 + 6*s^2 + 11*s + 6)")
    assert (found.gain_margin, found.phase_margin) == (1, 0)
    assert found.to_dict()["rightmost_pole"] == {"real": 0, "imag": approx(math.sqrt(11))}


@pytest.mark.parametrize("kp", ["-0.9", "2", "7.9"])
def test_pi_control_of_three_lags(of, kp):
    limit = f"(8 - {kp})*(1 + {kp})/9"
    verdicts = [of(f"({kp} + {share}*{limit}/s)/(s + 1)^3").stable for share in (-0.001, 0.999, 1, 1.001)]
    assert verdicts == [False, True, False, False]


def test_unstable_plant_has_both_gain_margins(of):
    found = of("2*exp(-0.3*s)/(s - 1)")
    w = found.found.gain.frequency
    assert found.stable and math.atan(w) == approx(0.3 * w)
    assert (found.gain_margin_lower, found.gain_margin) == approx((0.5, math.hypot(1, w) / 2))
    assert found.delay_margin == approx(math.pi / 3 / math.sqrt(3) - 0.3)


@pytest.mark.parametrize("k, count", [(1, 0), (1.6, 2), (8, 4), (100, 32)])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_integrator_with_delay_against_lambert_w(of, k, count, unit):
    found = of(f"{k}*exp(-{unit}*s)/({unit}*s)")
    assert found.found.spectrum.unstable == count and found.gain_margin == approx(math.pi / 2 / k)
    assert found.found.spectrum.rightmost * unit == approx(complex(sp.LambertW(-k)))


@pytest.mark.parametrize("k, stable", [(0.5, True), (1, False), (2, False)])
def test_feedthrough_around_a_delay(of, k, stable):
    found = of(f"{k}*exp(-s)")
    assert found.stable == stable and found.gain_margin == approx(1 / k)


def test_cancelled_unstable_pole_is_not_hidden(make):
    assert not margins(make("u = tf((s - 1)/(s + 1), -y)", "y = tf(1/(s - 1), u)"), "u").stable


@pytest.mark.parametrize("seed", range(25))
def test_random_loops_against_python_control(of, seed):
    chance = np.random.default_rng(seed)
    poles = [[1, chance.uniform(-0.1, 2), chance.uniform(0.1, 9)], [1, chance.uniform(0, 3)]]
    above, below = chance.uniform(-0.5, 4, 2).round(3), np.polymul(*poles).round(3)
    texts = ("+".join(f"({c})*s^{k}" for k, c in enumerate(p[::-1])) for p in (above, below))
    found, L = of("({})/({})".format(*texts)), control.tf(above, below)
    gains, phases, least, *_ = control.stability_margins(L, returnall=True)
    assert found.stable == (control.feedback(L).poles().real < 0).all()
    assert sorted(m.value for m in found.found.critical_gains) == approx(sorted(gains))
    assert [m.value for m in found.found.critical_phases] == approx(phases)
    if found.stable:
        assert found.peak_sensitivity == approx(1 / min([*least, 1, abs(1 + L.dcgain())]))


def test_margins_of_a_smith_predictor_mark_the_loss_of_stability(make):
    def loop(gain=1, delay=0):
        predictor = "u = tf(2 + 2/s, tf((exp(-5*s) - 1)/(s + 1), u) - y)"
        return margins(make(predictor, f"y = tf({gain}*exp(-(5 + {delay})*s)/(s + 1), u)"), "u", into="y")

    found = loop()
    assert found.stable and len(found.found.critical_phases) > 2
    for share in (0.999, 1.001):
        assert loop(gain=round(share * found.gain_margin, 5)).stable == (share < 1)
        assert loop(delay=round(share * found.delay_margin, 5)).stable == (share < 1)


def test_into_leaves_the_anti_windup_closed(make, of):
    model = make("v = I - 0.5*y", "u = sat(v)", "I' = u - v - y/4", "y = tf(2*exp(-s)/(3*s + 1), u)")
    expected = of("(0.5 + 0.25/s)*2*exp(-s)/(3*s + 1)").gain_margin
    assert margins(model, "u", into="y").gain_margin == margins(model, "v").gain_margin == approx(expected)
    assert "--into" in str(margins(model, "u"))


def test_nonlinear_loop_is_linearised_where_the_inputs_hold_it(make, of):
    tank = make("h' = u - sqrt(h)", "u = tf(1 + 1/s, r - h)", inputs="r")
    assert margins(tank, "u", {"r": 4}).phase_margin == approx(of("(1 + 1/s)/(s + 1/4)").phase_margin)


def test_near_picks_the_equilibrium(make):
    model = make("x' = x - x^3 + u", "u = -x*3/4")
    assert not margins(model, "u", near={"x": 0}).stable
    assert margins(model, "u", near={"x": 1}).equilibrium == {"x": 0.5}


def test_equilibrium_on_a_limit_has_no_margins(make):
    with pytest.raises(NotApplicable, match="on a limit"):
        margins(make("x' = u - x", "u = sat(-x, 0, 1)"), "u")


def test_frequency_response_with_two_delays(make):
    model = make("y = tf(exp(-s)/(s + 1), r - 0.5*delay(y, 0.3))", inputs="r")
    s = 1j * np.array([0, 0.7, 300])
    assert frequency_response(model, "r", "y", s.imag) == approx(
        np.exp(-s) / (s + 1 + 0.5 * np.exp(-1.3 * s))
    )


@pytest.mark.parametrize("L", ["2", "1/s^2", "0.5/(s + 1)", "2*exp(-s)"])
def test_plot_of_a_degenerate_loop(of, L):
    size, nyquist, *_ = of(L).plot().axes
    assert np.isfinite(size.lines[0].get_ydata()).all() and nyquist.get_xlabel() == "real part of L"


def test_command(cli, tmp_path):
    outcome = cli("margins", "pi-delay", "--at", "u", "--set", "theta=1", "--json", "--plot", "L.svg")
    found = outcome.json
    assert outcome.code == 0 and found["stable"] is True and found["gain_margin_lower"] is None
    assert (found["phase_margin"], found["delay_margin"]) == approx((53.97, 2.328), 1e-3)
    assert (tmp_path / "L.svg").stat().st_size


def test_sweep(cli):
    points = cli("margins", "pi-delay", "--at", "u", "--sweep", "Kc=1:3:3", "--jobs", 1, "--json").json[
        "points"
    ]
    assert [point["stable"] for point in points] == [True, True, False]
    assert points[0]["gain_margin"] == approx(3 * points[2]["gain_margin"])


@pytest.mark.parametrize(
    "options, message",
    [("--at r", "is an input"), ("--at uu", 'Did you mean "u"'), ("--at u --into e", "no equation of")],
)
def test_bad_options(cli, options, message):
    outcome = cli("margins", "pi-delay", *options.split())
    assert outcome.code == 2 and message in outcome.err


@pytest.mark.parametrize(
    "k, lag, delay", [(1e-3, 0.01, 10), (1e-6, 0.01, 10), (-1e-3, 0.1, 50), (1e-9, 1, 100)]
)
def test_a_tiny_gain_with_a_long_delay(of, k, lag, delay):
    """The rightmost root of lag s + 1 + k exp(-delay s), by the principal branch of Lambert's function."""
    with mpmath.workdps(40):
        ratio = mpmath.mpf(delay) / lag
        root = complex((mpmath.lambertw(-k * ratio * mpmath.exp(ratio)) - ratio) / delay)
    found = of(f"{k}*exp(-{delay}*s)/({lag}*s + 1)")
    assert found.stable and found.found.spectrum.rightmost == approx(root, 1e-6)
