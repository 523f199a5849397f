import numpy as np
import pytest
from pytest import approx

from lyapkit.analyses.margins import margins
from lyapkit.analyses.simulate import simulate
from lyapkit.models.antiwindup import with_antiwindup
from lyapkit.symbolic.errors import InputError

OPTIONS = {"none": {}, "back-calculation": {"tracking_time": 0.5}, "clamping": {}, "conditional": {}}
SPELLINGS = [
    ("u = sat(2*(r - y) + I, -0.5, 1)", "I' = 3*(r - y)"),
    ("u = (sat(tf(2, r - y) - k*I, max(-0.5, -k), 1))", "dI/dt = y - r"),
]


def loop(make, spelling=SPELLINGS[0]):
    return make("y' = u - y", *spelling, inputs="r", parameters={"k": 3})


def sampled(scheme, h=2e-4):
    """The scheme as a digital controller would run it."""
    y, integral, found = 0.0, 0.0, []
    for k in range(round(16 / h)):
        found.append(y)
        e = (1.5 if k * h < 4 else -2 if k * h < 8 else 0.8) - y
        v = 2 * e + integral
        u = min(max(v, -0.5), 1)
        if scheme != "conditional" or (v - u) * e <= 0:
            integral += h * (3 * e + (scheme == "back-calculation") * (u - v) / 0.5)
        if scheme == "clamping":
            integral = min(max(integral, -0.5), 1)
        y += h * (u - y)
    return np.array(found[:: round(0.1 / h)])


@pytest.mark.parametrize("scheme", OPTIONS)
def test_scheme_agrees_with_a_fast_digital_controller(make, scheme):
    expected = sampled(scheme)
    for spelling in SPELLINGS:
        model = with_antiwindup(loop(make, spelling), scheme, "I", "u", **OPTIONS[scheme])
        result = simulate(model, {"r": "1.5 - 3.5*step(4) + 2.8*step(8)"}, until=16)
        assert result.at("y", np.arange(160) / 10) == approx(expected, abs=1e-3)
        assert not any("clamp" in warning for warning in result.warnings)


@pytest.mark.parametrize("stop", ["e*(v - u) > 0", "e*v > 0 and (v > 1 or v < -0.5)"])
def test_conditional_integration_written_with_a_product(make, stop):
    model = loop(make, ("e = r - y", "v = 2*e + I", "u = sat(v, -0.5, 1)", f"I' = where({stop}, 0, 3*e)"))
    result = simulate(model, {"r": "1.5 - 3.5*step(4) + 2.8*step(8)"}, until=16)
    assert result.at("y", np.arange(160) / 10) == approx(sampled("conditional"), abs=1e-3)


@pytest.mark.parametrize("scheme", OPTIONS)
def test_scheme_leaves_small_signals_alone(make, scheme):
    model = with_antiwindup(loop(make), scheme, "I", "u", **OPTIONS[scheme])
    assert margins(model, "u").phase_margin == approx(margins(loop(make), "u").phase_margin)


def test_clamp_that_blocks_the_set_point_is_reported(make):
    model = with_antiwindup(loop(make), "clamping", "I", "u", clamp=(-0.5, 0.5))
    result = simulate(model, {"r": 0.8})
    assert result.metrics["y"].final == approx(0.7, 1e-4) and "must reach 0.8" in result.warnings[0]


@pytest.mark.parametrize(
    "arguments, message",
    [
        (("clamp", "I", "u"), 'Did you mean "clamping"'),
        (("clamping", "i", "u"), 'Did you mean "I"'),
        (("clamping", "I", "y"), "u = sat"),
        (("back-calculation", "I", "u"), "tracking_time"),
        (("back-calculation", "I", "u", 0), "positive"),
        (("clamping", "I", "u", None, (1, -1)), "lower end"),
        (("clamping", "z", "u"), "fixed gain"),
    ],
)
def test_bad_arguments(make, arguments, message):
    with pytest.raises(InputError, match=message):
        with_antiwindup(loop(make, (*SPELLINGS[0], "z' = -z")), *arguments)


@pytest.mark.parametrize("scheme", OPTIONS)
def test_a_second_scheme_is_refused(make, scheme):
    by_hand = ("v = 2*(r - y) + I", "u = sat(v, -0.5, 1)", "back = u - v", "I' = r - y + back/4")
    added = [
        with_antiwindup(loop(make), each, "I", "u", **OPTIONS[each]) for each in OPTIONS if each != "none"
    ]
    for model in (loop(make, by_hand), *added):
        with pytest.raises(InputError, match="already depends"):
            with_antiwindup(model, scheme, "I", "u", **OPTIONS[scheme])


def test_another_limiter_in_the_rate_is_no_scheme(make):
    model = loop(make, ("e = sat(r - y, -2, 2)", "u = sat(2*e + I, -0.5, 1)", "I' = e"))
    assert with_antiwindup(model, "conditional", "I", "u").equations != model.equations
