import numpy as np
import pytest

import lyapkit

DELAYED = ("x1' = -2*x1 - delay(x1, h)", "x2' = -0.9*x2 - delay(x1, h) - delay(x2, h)")
DELAY_LIMIT = 6.172581


@pytest.mark.parametrize(
    ("A", "pole"),
    [
        ([[0, 1], [2, -1]], [1, 0]),
        ([[0, 1], [-1, 0]], [0, 1]),
        ([[0, 1], [0, -1]], [0, 0]),
        ([[1e-12]], [1e-12, 0]),
    ],
)
def test_poles_that_are_not_left_of_the_axis_refute(A, pole):
    result = lyapkit.stability(lyapkit.from_matrices(A))
    assert (result.verdict, result.witness.exact) == ("refuted", True)
    assert result.witness.figures["pole"] == pytest.approx(pole, abs=0)


def test_a_badly_scaled_triangular_matrix():
    A = np.diag([-0.005, -0.02, -0.05, -0.02, -0.02]) + np.diag([180, 1e-4, 0.45, 0.02], 1)
    assert lyapkit.stability(lyapkit.from_matrices(A)).verdict == "proved"


@pytest.mark.parametrize(
    ("k", "verdict"), [(9.999, "proved"), (10, "refuted"), (-0.999, "proved"), (-1, "refuted")]
)
def test_the_verdict_turns_exactly_at_the_limit(make, k, verdict):
    loop = make("y = tf(6/(s^3 + 6*s^2 + 11*s + 6), -k*y)", parameters={"k": k})
    assert lyapkit.stability(loop).verdict == verdict


@pytest.mark.parametrize(
    "equations",
    [
        ["x' = -sat(x)"],
        ["x' = -tanh(x)"],
        ["x' = v", "v' = -v - sat(2*x + v, -1, 3)"],
        ["y' = -y + sat(I - y)", "I' = -0.5*y"],
        ["x' = -sat(x)", "y' = -y - sat(y)"],
        ["x' = -sat(x)", "y' = -sat(y)"],
    ],
)
def test_loops_that_integrate_while_they_saturate(make, equations):
    result = lyapkit.stability(make(*equations), method="piecewise")
    assert result.verdict == "proved"
    assert lyapkit.verify_certificate(result.certificate).verdict == "proved"


@pytest.mark.parametrize(
    "equations",
    [
        ["x' = -sat(x, 0, 1)"],
        ["x' = -deadzone(x)"],
        ["x' = 2 - sat(x)"],
        ["x' = -x + sat(2*x)"],
        ["x' = x - sat(2*x)"],
        ["x' = x - x^3"],
        ["x' = v", "v' = -sin(x) - v"],
        ["x' = -delay(x, 1.6)"],
    ],
)
def test_loops_that_are_not_globally_stable(make, equations):
    result = lyapkit.stability(make(*equations))
    assert (result.verdict, result.certificate) == ("refuted", None)


@pytest.mark.parametrize(("h", "verdict"), [(6.1, "proved"), (6.1726, "refuted")])
def test_delay_near_its_limit(make, h, verdict):
    assert lyapkit.stability(make(*DELAYED, parameters={"h": h})).verdict == verdict


def test_the_largest_delay(make):
    result = lyapkit.largest_stable(make(*DELAYED, parameters={"h": 3}), "h", simulate=False)
    assert 6.1 <= result.largest < DELAY_LIMIT < result.refuted
    assert result.certificate.model.values()["h"] == pytest.approx(result.largest)


def test_a_range_is_proved_at_once(cli):
    outcome = cli("stability", "cooling", "--robust", "--certificate", "proof.json")
    assert (outcome.code, "for all Tt in [2, 5]" in outcome.out) == (0, True)
    assert "for all constant Tt in [2, 5]" in cli("verify", "proof.json").out


def test_a_range_is_refuted_by_its_values(cli):
    outcome = cli("stability", "cooling", "--range", "Tt=2:10", "--json")
    assert outcome.code == 1
    assert float(outcome.json["witness"]["parameters"]["Tt"]) > 8.5221


def test_an_unstable_island_between_stable_corners_is_found(make):
    loop = make("x' = (0.01 - (k - 0.3)^2)*x", parameters={"k": {"value": 1, "range": [-1, 2]}})
    result = lyapkit.stability(loop, robust=True)
    assert result.verdict == "refuted"
    assert 0.2 <= float(result.to_dict()["witness"]["parameters"]["k"]) <= 0.4


def test_one_unstable_value_that_no_sample_hits_is_never_proved(make):
    loop = make("x' = -(k - 1/3)^2*x", parameters={"k": {"value": 1, "range": [0, 1]}})
    assert lyapkit.stability(loop, robust=True, simulate=False).verdict == "unknown"


def test_the_worst_gain_over_two_ranges(make):
    loop = make("y = tf(K/(T*s + 1), d - sat(y, -L, L))", inputs="d", parameters={"K": 2, "T": 1, "L": 1})
    result = lyapkit.l2_gain(loop.with_ranges(K=(1, 3), T=(0.9, 1.1), L=(0.1, 1)), "d", "y", robust=True)
    assert 2.99 <= result.lower <= 3 <= result.upper <= 3.03


def test_a_range_of_delays(make):
    loop = make("x' = -x - 2*delay(x, h)", parameters={"h": 1})
    assert lyapkit.stability(loop.with_ranges(h=(0.5, 1.15)), robust=True).verdict == "proved"
    assert lyapkit.stability(loop.with_ranges(h=(0.5, 1.21)), robust=True).verdict == "refuted"


def test_robust_needs_a_range(make):
    with pytest.raises(lyapkit.InputError, match="no parameter has a range"):
        lyapkit.stability(make("x' = -x"), robust=True)


def test_the_models_own_v_is_used_only_if_it_is_global(make):
    equations = ("x' = -x + x*y", "y' = -y")
    result = lyapkit.stability(make(*equations, theorem={"V": "log(1 + x^2) + y^2"}))
    assert (result.verdict, result.method) == ("proved", "theorem")
    local = make("x' = -x*(1 - x/10)^2", theorem={"V": "x^2", "domain": ["-1 < x < 1"]})
    assert lyapkit.stability(local).verdict == "refuted"


def test_a_moving_average_is_not_blamed_for_the_pole_of_its_realisation(make):
    loop = make("m = tf((1 - exp(-s))/s, d - 0.5*y)", "y' = m - y", inputs="d")
    assert lyapkit.stability(loop).verdict == "unknown"
    assert lyapkit.simulate(loop, {"d": "step(0)"}, until=30).metrics["y"].final == pytest.approx(2 / 3)
    assert lyapkit.stability(make("y = tf((2 - exp(-s))/s, d)", inputs="d")).verdict == "refuted"


def test_a_limit_that_is_zero_in_disguise(make):
    assert lyapkit.stability(make("x' = -x + 0.5*sat(x, log(6) - log(2) - log(3), 1)")).verdict != "refuted"


def test_an_equilibrium_beyond_the_limits_of_many_saturations(make):
    loop = make(*(f"x{i}' = {3 * (-1) ** i} - x{i} - sat(x{i})" for i in range(9)))
    assert lyapkit.stability(loop, simulate=False).verdict == "proved"


@pytest.mark.parametrize("rate", ["1e400", "sqrt(2)*1e400", "1e-400", "1e200"])
def test_numbers_beyond_floating_point_refute_nothing(make, rate):
    loop = make(f"x' = -{rate}*x - sat(x) + d", inputs="d")
    assert "refuted" not in (lyapkit.stability(loop).verdict, lyapkit.l2_gain(loop, "d", "x").verdict)
