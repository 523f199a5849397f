"""Tables 3 to 9 of Byrne, "Control Systems, Course Work 1": PI control of a lag with dead time.

The paper tunes for a delay of 1.02 and simulates with 1. Its settling band is 2 % of the largest error.
"""

import math

import numpy as np
import pytest
from pytest import approx

from lyapkit.analyses.margins import margins
from lyapkit.analyses.simulate import simulate
from lyapkit.models.antiwindup import integrator_equation
from lyapkit.models.catalogue import read_model
from lyapkit.models.metrics import step_metrics

K, TAU, THETA, SLOPE = 1.9976, 3.02, 1.02, 0.64
TUNINGS = {  # Equations 3, 6 and 8
    "HA": (0.14 / K + 0.28 * TAU / THETA / K, 0.33 * THETA + 6.8 * THETA * TAU / (10 * THETA + TAU)),
    "CC": ((0.9 * TAU / THETA + 1 / 12) / K, THETA * (30 + 3 * THETA / TAU) / (9 + 20 * THETA / TAU)),
    "ZN": (0.9 / SLOPE / THETA, 3 * THETA),
}
PRINTED = {  # Equations 5, 7 and 9
    "HA": "(0.9319*s + 0.4851)/(1.921*s)",
    "CC": "(2.762*s + 1.376)/(2.008*s)",
    "ZN": "(4.219*s + 1.379)/(3.06*s)",
}
STEP = ("rise_time", "settling_time", "overshoot", "peak", "peak_time")
LOAD = ("overshoot", "settling_time", "peak", "peak_time")


def figures(model, keys, disturbed=False):
    inputs = {"r": "step(0)", **({"d": "step(40)"} if disturbed else {})}
    start = 40 * disturbed
    found = simulate(model, inputs, until=start + 40, start=start, target=1, band_of="error").metrics["y"]
    # The paper measures overshoot from zero, also after a disturbance.
    return [100 * (found.peak - 1) if key == "overshoot" else getattr(found, key) for key in keys]


def linear(make, rule, extra="d"):
    Kc, Ti = TUNINGS[rule]
    plant = f"y = tf({K}*exp(-s)/({TAU}*s + 1), u)"
    return make("e = r - y", f"u = tf({Kc}*(1 + 1/({Ti}*s)), e) + {extra}", plant, inputs=["r", "d"])


def saturated(make, *controller):
    plant = "y = tf(1.998*exp(-s)/(3.02*s + 1), u)"
    return make("e = r - y", *controller, "u = sat(v, -0.75, 0.75)", plant, inputs=["r", "d"])


def protected(make, scheme):
    limits = ("-0.75", "0.75")
    integrator = integrator_equation(scheme, "I", "0.2525*e", "v", limits, "1/0.2525", ("-0.5", "0.5"))
    return saturated(make, "v = 0.4851*e + I + d", integrator)


@pytest.mark.parametrize(
    "rule, printed, exact_peak_time",
    [
        ("HA", (2.5998, 11.3742, 12.6587, 1.1266, 6.7844), 6.7732),
        ("CC", (0.8156, 14.4034, 62.4695, 1.6247, 3.1455), 3.1872),
        ("ZN", (0.8793, 10.9390, 40.6674, 1.4067, 3.0811), 3.0985),
    ],
)
def test_table_3(make, rule, printed, exact_peak_time):
    found = figures(linear(make, rule), STEP)
    assert found[:4] == approx(printed[:4], rel=1e-3)
    assert found[4] == approx(printed[4], rel=0.014) and found[4] == approx(exact_peak_time, abs=1e-4)


@pytest.mark.parametrize(
    "rule, decibels, printed",
    [
        ("HA", 12.8, (53.9709, 1.4507, 0.4046)),
        ("CC", 3.88, (26.1840, 1.4654, 0.9682)),
        ("ZN", 4.74, (38.0727, 1.5734, 0.9105)),
    ],
)
def test_table_4(make, rule, decibels, printed):
    found = margins(linear(make, rule), "u").found
    assert float(f"{20 * math.log10(found.gain.value):.3g}") == decibels
    assert (found.phase.value, found.gain.frequency, found.phase.frequency) == approx(printed, rel=7e-4)


@pytest.mark.parametrize(
    "rule, printed, load, robustness",
    [
        ("HA", (76.8347, 19.7777, 1.7683, 2.8908), (90.506, 15.587, 3.563, 4.4571, 2.8361), (2.3281, 1.479)),
        ("CC", (81.0295, 23.8242, 1.8103, 7.4216), (71.836, 14.176, 2.669, 2.1616, 0.9171), (0.4720, 3.349)),
        ("ZN", (64.9262, 17.6672, 1.6493, 2.3705), (72.301, 13.684, 2.701, 2.2196, 0.9811), (0.7298, 2.679)),
    ],
)
def test_table_5_beside_the_response_to_a_true_load(make, rule, printed, load, robustness):
    """The paper's "disturbance" is the loop's own error, delayed by 40."""
    t = np.linspace(40, 80, 80_001)
    y = simulate(linear(make, rule, "delay(e, 40)"), {"r": 1}, until=80).at("y", t)
    echo = step_metrics(t, y, initial=0, target=1, band_of="error")
    misses = [100 * abs(getattr(echo, key) / value - 1) for key, value in zip(LOAD, printed, strict=True)]
    assert round(max(misses), 2) <= 0.12
    keys = ("overshoot", "settling_time", "peak_time", "iae", "ise")
    assert figures(linear(make, rule), keys, True) == approx(load, rel=2e-4)
    found = margins(linear(make, rule), "u")
    assert (found.delay_margin, found.peak_sensitivity) == approx(robustness, rel=4e-4)


@pytest.mark.parametrize(
    "rule, step, load",
    [
        ("HA", (2.6726, 11.4904, 13.2359, 1.1324, 6.8430), (46.3516, 21.3232, 1.4635, 9.0950)),
        ("CC", (2.5632, 15.5734, 37.8740, 1.3787, 8.7290), (36.2616, 16.4528, 1.3626, 5.0380)),
        ("ZN", (2.5632, 14.2393, 28.9246, 1.2892, 7.1740), (38.3995, 17.2944, 1.3840, 5.5680)),
    ],
)
def test_tables_6_and_7(make, rule, step, load):
    model = saturated(make, f"v = tf({PRINTED[rule]}, e) + d")
    assert figures(model, STEP) == approx(step, rel=1e-4)
    assert figures(model, LOAD, True) == approx(load, rel=1e-4)


@pytest.mark.parametrize(
    "scheme, step, load",
    [
        ("none", (2.6726, 11.4907, 13.2312, 1.1324, 6.8430), (46.3521, 21.3242, 1.4635, 9.0950)),
        ("clamping", (2.7917, 5.1472, 0.0689, 1.0007, 7.1360), (46.3474, 15.5670, 1.4635, 9.0950)),
        ("back-calculation", (2.6770, 11.4614, 12.6566, 1.1266, 6.8620), (39.6327, 18.1555, 1.3963, 6.0100)),
    ],
)
def test_tables_8_and_9(make, scheme, step, load):
    model = protected(make, scheme)
    assert figures(model, STEP) == approx(step, rel=4e-4, abs=5e-5)
    assert figures(model, LOAD, True) == approx(load, rel=4e-4)


def test_the_clamp_of_table_8_blocks_the_set_point(make):
    result = simulate(protected(make, "clamping"), {"r": 1}, until=40)
    assert result.metrics["y"].final == approx(1.998 * (0.5 + 0.4851) / (1 + 1.998 * 0.4851))
    assert f"must reach {1 / 1.998:.6g}" in result.warnings[0]


@pytest.mark.parametrize("rule, overshoot", [("HA", 90.518), ("CC", 71.849), ("ZN", 72.312)])
def test_saturation_does_not_soften_a_load_that_enters_after_it(make, rule, overshoot):
    control = f"u = sat(tf({PRINTED[rule]}, r - y), -0.75, 0.75)"
    model = make(control, "y = tf(1.998*exp(-s)/(3.02*s + 1), u + d)", inputs=["r", "d"])
    assert figures(model, ["overshoot"], True) == approx([overshoot], abs=1e-3)


def test_equation_10_with_a_tracking_time_of_1(make):
    integrator = integrator_equation("back-calculation", "I", "0.2525*e", "v", ("-0.75", "0.75"), "1")
    model = saturated(make, "v = 0.4851*e + I + d", integrator)
    found = figures(model, ["overshoot"]) + figures(model, ["overshoot"], True)
    assert found == approx([11.798, 30.686], abs=1e-3)


def test_ultimate_gain_and_period():
    found = margins(read_model("pi-delay").with_parameters(theta=1, Kc=1, Ti=1e12), "u").found.gain
    assert (found.value, 2 * math.pi / found.frequency) == approx((2.7031, 3.5760), abs=1e-4)
