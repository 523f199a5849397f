import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.signal import tf2ss

from lyapkit.symbolic.loop import closed_loop
from lyapkit.verify.searches.counterexamples import find_counterexample


@pytest.fixture
def search(make):
    return lambda *equations: find_counterexample(closed_loop(make(*equations)))


def test_divergence_along_a_sliding_surface(search):
    """Both matrices are Hurwitz, but on x2 = 0 their mean gives x1' = x1."""
    witness = search("x1' = x1 + where(x2 >= 0, 2, -2)*x2", "x2' = where(x2 >= 0, -2, 2)*x1 - 2*x2")
    assert witness.kind == "divergence" and witness.trajectory.slid
    assert witness.figures["growth_rate"] == pytest.approx(1, rel=1e-3)


def test_the_hidden_oscillations_of_fitts(search):
    witness = search("y = tf(s^2/(((s + 0.01)^2 + 0.81)*((s + 0.01)^2 + 1.21)), -sat(10*y))")
    assert witness.kind == "oscillation"
    amplitudes = [witness.figures["amplitude"], *witness.figures["other_amplitudes"]]
    assert any(each == pytest.approx(6.690, abs=1e-3) for each in amplitudes)

    # SciPy, coming from far away, settles on one of them.
    A, B, C, _ = tf2ss([1, 0, 0], np.polymul([1, 0.02, 0.8101], [1, 0.02, 1.2101]))
    times = np.append(0, np.linspace(700, 740, 4000))
    x = odeint(lambda x, _: A @ x - B @ np.clip(10 * C @ x, -1, 1), [0, 0, 0, 50], times, mxstep=10**6)
    assert any(each == pytest.approx(np.ptp(x[1:] @ C[0]) / 2, rel=0.01) for each in amplitudes)


def test_the_limit_cycle_of_van_der_pol(search):
    witness = search("y' = v", "v' = (1 - y^2)*v - y")
    assert witness.figures["period"] == pytest.approx(6.66329, rel=1e-4)


def test_a_second_equilibrium_is_exact(search):
    witness = search("x' = -x + 3*max(sat(x - 1), 0)")
    assert (witness.kind, witness.exact, witness.state) == ("equilibrium", True, {"x": 1.5})


def test_dry_friction_sticks_short_of_the_origin(search):
    witness = search("x' = v", "v' = -x - v - where(v > 0, 1, -1)")
    assert witness.kind == "equilibrium" and witness.state["v"] == 0 and abs(witness.state["x"]) <= 1


@pytest.mark.parametrize(
    "equations",
    [
        ["x' = -x + x*y", "y' = -y"],
        ["x' = v", "v' = -x - 1e-7*v"],
        ["x' = v", "v' = -x - 1e-4*sat(v)"],
        ["x' = v", "v' = -x - v^3"],
        ["x' = -1e-9*sat(x)"],
        ["x' = -1e-3*x + 1e6*y", "y' = -1e-3*y + 1e6*z", "z' = -1e-3*z"],
        ["x' = -x + where(x < 1, 2, 0)"],
        ["x' = v", "v' = -v - where(x > 0, 1, -1)"],
    ],
    ids=["transient", "light damping", "weak", "cubic", "slow", "chain", "thermostat", "chatter"],
)
def test_a_globally_stable_loop_is_not_refuted(search, equations):
    assert search(*equations) is None


def test_a_finite_escape_that_outruns_the_simulator(search):
    """The product p = x y obeys p' = p (p - 2). A cubic term, however small, ends the escape."""
    assert "finite time" in search("x' = -x + x^2*y", "y' = -y").text
    assert search("x' = -x + x^2*y - 1e-60*x^3", "y' = -y") is None
