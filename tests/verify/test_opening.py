"""Opening a loop at a signal."""

import pytest

from lyapkit import from_equations
from lyapkit.verify.linear.margins import margins_at


@pytest.mark.parametrize("plant", ["tf(1/(s + 1)^3, s)", "tf(max(1, 0)/(s + 1), tf (1/(s + 1)^2, s))"])
def test_a_signal_named_s_is_not_the_laplace_variable(plant):
    """k / (s + 1)^3 is stable up to k = 8, where it oscillates at the root of 3."""
    margins = margins_at(from_equations([f"y = {plant}", "s = -2*y"]), "s")
    assert margins.gain == pytest.approx((4, 3**0.5))
