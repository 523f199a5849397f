"""The gain for inputs of bounded energy."""

from dataclasses import replace

import numpy as np
import pytest

from lyapkit.analyses.regional.energy import energy_gain
from lyapkit.symbolic.errors import InputError
from lyapkit.verify.certificates import Invalid, replay


@pytest.fixture(scope="module")
def unstable(make):
    return make("x' = x + sat(-3*x) + d", inputs="d")


def test_small_inputs_see_the_linear_gain(unstable):
    result = energy_gain(unstable, "d", "x", energy=0.01)
    assert 0.4999 < result.lower <= 0.5 <= result.upper < 0.5005
    assert result.plot().axes[0].get_ylabel() == "input"


def test_the_bound_is_the_best_of_a_quadratic_storage(unstable):
    """In |x| <= r the pole is left of -a = 1 - 1/r. With k = E/r^2, 1/gain^2 = 2 a k - k^2."""
    r = np.linspace(1 / 3, 1, 100_001)
    k = 0.47 / r**2
    best = (2 * (1 / r - 1) * k - k**2).max() ** -0.5
    result = energy_gain(unstable, "d", "x", energy=0.47)
    assert best <= result.upper < 1.005 * best
    assert "energy up to 0.47" in replay(result.certificate)
    for change in ({"energy": "0.48"}, {"upper": str(0.99 * best)}, {"level": None}, {"energy": "-1"}):
        with pytest.raises(Invalid):
            replay(replace(result.certificate, claim={**result.certificate.claim, **change}))


@pytest.mark.parametrize(("energy", "verdict"), [(1.3, "unknown"), (1.6, "refuted")])
def test_escape_takes_an_energy_of_four_thirds(unstable, energy, verdict):
    """The least energy that reaches x = 1 is the integral of -4 f(x) from 0 to 1."""
    result = energy_gain(unstable, "d", "x", energy=energy)
    assert (result.verdict, result.upper) == (verdict, None)


def test_a_global_bound_stands_in_where_no_ellipsoid_applies(make):
    result = energy_gain(make("x' = -2*x + 0.5*delay(x, 0.1) + d", inputs="d"), "d", "x", energy=1)
    assert result.upper == pytest.approx(1 / 1.5, rel=0.01)
    assert "any energy" in result.method


@pytest.mark.parametrize("energy", [0, -1, "pi"])
def test_bad_energies(unstable, energy):
    with pytest.raises(InputError, match="--energy"):
        energy_gain(unstable, "d", "x", energy=energy)


def test_a_large_transient_is_no_divergence(make):
    """A cascade of stable lags, whose gains are hidden from the start behind dead zones."""
    lags = [f"x{k}' = -x{k} + 1e7*deadzone(x{k + 1})" for k in range(2)]
    result = energy_gain(make(*lags, "x2' = -x2 + d", inputs="d"), "d", "x0", energy=100)
    assert result.verdict != "refuted" and result.lower > 1e12


def test_a_bundled_name_with_its_own_channel():
    result = energy_gain("cooling", energy=1e-6)
    assert result.verdict == "proved" and result.inputs and result.outputs
