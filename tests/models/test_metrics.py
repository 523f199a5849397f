import numpy as np
import pytest
from pytest import approx

from lyapkit.models.metrics import step_metrics
from lyapkit.symbolic.errors import InputError

T = np.linspace(0, 20, 4001)


@pytest.mark.parametrize("sign", [1, -1])
def test_offset_data(sign):
    found = step_metrics(T + 100, sign * (21 - np.exp(-T)))
    assert (found.rise_time, found.settling_time) == approx((2.197, 3.912), abs=5e-4)
    assert (found.iae, found.ise, found.overshoot) == approx((1, 0.5, 0), 1e-4) and found.peak_time is None


def test_load_response_has_no_step():
    found = step_metrics(T, -T * np.exp(-T), target=0)
    assert (found.peak, found.peak_time, found.iae, found.ise) == approx((-1 / np.e, 1, 1, 0.25), 1e-4)
    assert found.settling_time * np.exp(-found.settling_time) == approx(0.02 / np.e, 1e-4)
    assert found.rise_time is found.overshoot is None


def test_error_that_changes_sign_between_samples():
    found = step_metrics([0, 1, 2, 3, 9], [0, 2, 2, 1, 1])
    assert (found.iae, found.overshoot, found.peak_time, found.rise_time) == approx((2, 100, 1, 0.4))


@pytest.mark.parametrize(
    "t, y", [([0], [1]), ([0, 1], [1]), ([1, 0], [0, 1]), ([0, 1], [0, np.nan]), ("ab", "cd")]
)
def test_bad_data(t, y):
    with pytest.raises(InputError):
        step_metrics(t, y)
