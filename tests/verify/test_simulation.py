import math
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp

from lyapkit.models.catalogue import read_model
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.loop import closed_loop
from lyapkit.verify.simulator.simulation import Budget, integrate, integrate_many
from lyapkit.verify.simulator.waveforms import held, read_waveform

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def run(make):
    def simulate(equations, until, initial=None, budget=Budget(), **inputs):  # noqa: B008
        loop = closed_loop(make(*equations.split(";"), inputs=list(inputs)))
        waveforms = {name: read_waveform(text) for name, text in inputs.items()}
        return integrate(loop, until, waveforms, initial, budget)

    return simulate


def follows(trajectory, name, exact, tolerance=1e-8):
    assert trajectory.ending == "complete"
    times = np.linspace(0, trajectory.t[-1], 998)[1:-1]
    found = trajectory.at(trajectory.signals[name], times)
    np.testing.assert_allclose(found, exact(times), rtol=0, atol=tolerance * np.abs(exact(times)).max())


def test_saturated_decay_switches_at_the_exact_instant(run):
    response = run("x' = -sat(x)", 8, [3])
    follows(response, "x", lambda t: np.where(t < 2, 3 - t, np.exp(2 - t)))
    assert response.switches == 1 and np.abs(response.t - 2).min() < 1e-12
    assert response.energy(response.signals["x"])[-1] == pytest.approx(26 / 3 + (1 - np.exp(-12)) / 2, 1e-9)


def test_cooling_agrees_with_an_independent_integrator():
    loop = closed_loop(read_model("cooling"))
    (zone,) = loop.dead_zones
    excess = zone.argument - sp.Min(sp.Max(zone.argument, zone.low), zone.high)
    rates = sp.lambdify([loop.states, loop.inputs], [rate.subs(zone.output, excess) for rate in loop.rates])
    response = integrate(loop, 150, {"d": read_waveform("3*sin(0.1*t)")})
    start = np.zeros(len(loop.states))
    exact = solve_ivp(
        lambda t, x: rates(x, [0, 3 * np.sin(0.1 * t)]), (0, 150), start, "LSODA", rtol=1e-11, atol=1e-12
    )
    assert response.switches > 4
    np.testing.assert_allclose(response.x[-1], exact.y[:, -1], rtol=1e-7)


@pytest.mark.parametrize("extra", ["", "; z' = -z^3"])
def test_short_pulse_after_a_long_quiet_start(run, extra):
    response = run("x' = -x + u" + extra, 1001, u="1000*pulse(1000, 1000.001)")
    assert response.x[-1, 0] == pytest.approx(1000 * np.expm1(0.001) * np.exp(-1), 1e-8)


def test_narrow_smooth_pulse(run):
    assert run("x' = u", 100, u="exp(-((t - 61.3)/0.01)^2)").x[-1, 0] == pytest.approx(
        0.01 * np.pi**0.5, 1e-7
    )


@pytest.mark.parametrize("extra", ["", "; z' = -z^3"])
def test_brief_excursion_past_a_limit(run, extra):
    response = run("x' = where(u > 1, 1, 0)" + extra, 5, u="1.0000001*sin(t)")
    assert response.x[-1, 0] == pytest.approx(2 * np.arccos(1 / 1.0000001), 1e-3)


def test_algebraic_loop(run):
    y = run("x' = -x + u; y = x + 0.5*u; u = sat(0.6 - y)", 30).signal("y")
    assert (y[0], y[-1]) == pytest.approx((0.2, 0.36))


def test_algebraic_loop_of_two_dead_zones(run):
    response = run(
        "a = u - 3*p - q; b = v - 2*p - 4*q; p = deadzone(a); q = deadzone(b)",
        9,
        u="5*sin(t)",
        v="7*cos(3*t)",
    )
    for argument, output in ("ap", "bq"):
        value = response.signal(argument)
        np.testing.assert_allclose(response.signal(output), value - value.clip(-1, 1), atol=1e-8)


def test_sliding_between_two_stable_fields_is_unstable(run):
    response = run("a' = a + where(b >= 0, 2*b, -2*b); b' = where(b >= 0, -2*a, 2*a) - 2*b", 5, [1, 0])
    follows(response, "a", np.exp)
    assert response.slid


@pytest.mark.parametrize(
    "sign",
    [
        "where(x > 0, 1, -1)",
        "where(x > 0, 1, 0) - where(2*x < 0, 1, 0)",
        "where(x > 0, 1, where(x < 0, -1, 0))",
        "sat(where(x > 0, 5, -5))",
    ],
)
def test_relay_slides_until_the_load_overcomes_it(run, sign):
    response = run(f"x' = d - u; u = {sign}", 6, [0.75], d="ramp(0)/2")
    follows(response, "x", lambda t: np.select([t < 1, t < 2], [0.75 - t + t**2 / 4, 0], (t - 2) ** 2 / 4))
    follows(response, "u", lambda t: np.where((t > 1) & (t < 2), t / 2, 1), 1e-6)


def test_sign_of_zero_is_zero(run):
    response = run("x' = v; v' = -where(x > 0, 1, where(x < 0, -1, 0))", 5)
    assert not response.x.any() and response.ending == "complete"


def test_sliding_on_two_surfaces(run):
    response = run(
        "a' = 0.5 - p - 0.2*q; b' = -q + 0.3*p; p = where(a > 0, 1, -1); q = where(b > 0, 1, -1)", 9, [1, 2]
    )
    np.testing.assert_allclose(response.x[-1], 0, atol=1e-9)
    assert response.signal("p")[-1] == pytest.approx(0.5 / 1.06)


@pytest.mark.parametrize("stop", ["v > 1 and e > 0", "abs(v - u) > 0", "u >= 1", "abs(v) > 1"])
def test_conditional_integration_slides_along_the_limit(run, stop):
    response = run(f"y' = u - y; e = 2 - y; v = e/4 + I; u = sat(v); I' = where({stop}, 0, e)", 6, [0, 0.5])
    follows(response, "I", lambda t: 0.75 - np.exp(-t) / 4)
    assert response.slid


def test_delay_by_the_method_of_steps(run):
    def exact(t):
        return sum((-1) ** k * np.maximum(t - k + 1, 0) ** k / float(sp.factorial(k)) for k in range(12))

    follows(run("x' = -delay(x, 1)", 10, [1]), "x", exact)


def test_neutral_loop_repeats_its_jump(run):
    response = run("y = u - 0.5*delay(y, 0.7)", 10, u="step(0.2)")
    follows(response, "y", lambda t: (1 - (-0.5) ** (np.floor((t - 0.2) / 0.7) + 1)) / 1.5)


def test_two_delays_carry_a_short_pulse(run):
    response = run("x' = delay(u, 1) + 2*delay(delay(u, 1), sqrt(2))", 50, u="pulse(30, 30.001)")
    assert response.x[-1, 0] == pytest.approx(0.003, 1e-8)


def test_two_delays_in_a_saturated_algebraic_loop(run):
    equations = "x' = delay(v, 0.3) - x; v = sat(u - 3*x - 0.5*v + 0.4*delay(v, 0.7), -0.5, 0.6)"
    response, h = run(equations, 8, u="2*sin(2*t)"), 1e-4
    x, v = [0.0], [0.0] * 7001
    for k in range(1, 80_001):
        x.append((x[-1] * (1 - h / 2) + h * (v[-3001] + v[-3000]) / 2) / (1 + h / 2))
        v.append(min(max((2 * math.sin(2 * k * h) - 3 * x[-1] + 0.4 * v[-7000]) / 1.5, -0.5), 0.6))
    follows(response, "x", lambda t: np.interp(t, h * np.arange(len(x)), x), 1e-7)
    assert response.switches > 8


def test_derivative_in_a_saturated_loop(run):
    response = run("y' = u - y; u = sat(4 - 4*y - y')", 5)
    leaves = np.log(3)  # Until y = 2/3 the limit holds; then 2 y' = 4 - 5 y.
    follows(
        response,
        "y",
        lambda t: np.where(t < leaves, -np.expm1(-t), 0.8 - np.exp(2.5 * (leaves - t)) * 2 / 15),
    )


def test_delay_far_shorter_than_the_steps(run):
    response = run("x' = -0.01*delay(x, 0.001)", 500, [1])
    assert response.x[-1, 0] == pytest.approx(np.exp(500_000 * float(sp.LambertW(-1e-5))), 1e-8)
    assert len(response.edges) < 100


def test_relay_with_delay_oscillates(run):
    response = run("x' = -delay(where(x > 0, 1, -1), 1)", 20, [1])
    follows(response, "x", lambda t: np.abs(t % 4 - 2) - 1)


@pytest.mark.parametrize("extra", ["", "; z' = -z^3"])
def test_energy_of_a_stiff_loop(run, extra):
    response = run("a' = -1e7*a; b' = -b/100" + extra, 100, [1, 1, 0][: 2 + bool(extra)])
    assert response.energy(response.signals["a"])[-1] == pytest.approx(0.5e-7, 1e-7)
    assert response.energy(response.signals["b"])[-1] == pytest.approx(50 * (1 - np.exp(-2)), 1e-8)


def test_energy_of_a_lightly_damped_loop(run):
    response = run("x' = v; v' = -1e6*x - v", 25, [0, 1])
    assert response.energy(response.signals["v"])[-1] == pytest.approx(0.5, 1e-7)


def test_energy_of_a_signal_that_is_faster_than_the_state(run):
    response = run("x' = 1; y = sin(40*x)", 20)
    np.testing.assert_allclose(
        response.energy(response.signals["y"]), response.t / 2 - np.sin(80 * response.t) / 160, atol=1e-6
    )


@pytest.mark.parametrize("cubic", [0, 1])
@pytest.mark.parametrize("size, unit", [(1e6, 1), (1e-6, 1), (1, 1e-6), (1e-6, 1e6)])
def test_units_do_not_matter(run, cubic, size, unit):
    def final(k, T):
        equations = f"x' = ({k}*v)/{T}; v' = (u - sat(3*x, -{k}, {k})/{k} - v - {cubic}*(x/{k})^3)/{T}"
        return run(equations, 20 * T, u=f"2*sin(t/{T})").x[-1] / [k, 1]

    np.testing.assert_allclose(final(size, unit), final(1, 1), rtol=1e-8)


def test_logistic_growth(run):
    follows(run("x' = x*(1 - x)", 40, [1e-9]), "x", lambda t: 1 / (1 + (1e9 - 1) * np.exp(-t)))


def test_reactor_with_huge_coefficients_settles_at_its_hot_equilibrium(run):
    rate = "r = exp(-1e4/z)*c"
    response = run(f"z' = 7.8041e16*r - z + 264.5775; c' = 1 - c - 1.7685e15*r; {rate}", 200, [300, 1])
    z, c = response.x[-1]
    assert c == pytest.approx(1 / (1 + 1.7685e15 * np.exp(-1e4 / z)), 1e-8) and z > 290


def test_long_chain_from_rest(run):
    from scipy.special import gammainc

    for extra in ("", "; z' = -z^3"):
        follows(run("y = tf(1/(s + 1)^14, u)" + extra, 40, u="1"), "y", lambda t: gammainc(14, t))


def test_tank_fills_from_empty_and_runs_dry(run):
    response = run("h' = u - sqrt(max(h, 0))", 60, u="pulse(0, 50)")
    assert response.at(response.signals["h"], [50, 51, 59]) == pytest.approx([1, 0.25, 0], abs=1e-7)


@pytest.mark.parametrize(
    "rate, ending, end",
    [
        ("x^2", "diverged", 1),
        ("exp(x)", "diverged", np.exp(-1)),
        ("-1/x", "undefined", 0.5),
        ("1/(2 - x)", "undefined", 0.5),
        ("log(-x)", "undefined", 0),
        ("-1 - sqrt(x)", "undefined", 2 - 2 * np.log(2)),
    ],
)
def test_blow_up_is_told_from_leaving_the_domain(run, rate, ending, end):
    response = run(f"x' = {rate}", 5, [1])
    assert response.ending == ending and response.t[-1] == pytest.approx(end, abs=1e-6)
    assert response.diverged != response.exhausted


@pytest.mark.parametrize("drain, power", [(1, 0.5), (100, 0.5), (0.01, 0.5), (1, 0.25), (1, 1.5), (1, 2.5)])
@pytest.mark.parametrize("start", [0.5, 0.8, 1.3])
def test_a_run_ends_at_the_edge_of_its_domain_wherever_the_steps_fall(run, drain, power, start):
    response = run(f"x' = -{drain} - x^{power}", 5, [start])
    emptied = quad(lambda u: 4 * u**3 / (drain + u ** (4 * power)), 0, start**0.25, epsrel=1e-11)[0]
    assert response.ending == "undefined" and response.t[-1] == pytest.approx(emptied, rel=1e-6)


def test_sliding_motion_ends_at_the_edge_of_its_domain(run):
    response = run("x' = -1; y' = where(y > 0, -1, 1)*(1 + x^1.5)", 5, [1, 0.1])
    assert response.ending == "undefined" and response.t[-1] == pytest.approx(1, rel=1e-6)


def test_a_state_that_comes_to_rest_on_the_edge_of_its_domain_stays_there(run):
    follows(run("x' = sqrt(1 - x^2)", 2, [0]), "x", lambda t: np.sin(np.minimum(t, np.pi / 2)), 1e-7)


@pytest.mark.parametrize(
    "equations", ["a' = u - a; b' = 1e7*a - b; y' = 1e7*b - y", "y' = 1e14*delay(u, 1) - y"]
)
def test_large_gains_are_not_divergence(run, equations):
    assert run(equations, 60, u="1").signal("y")[-1] == pytest.approx(1e14)


@pytest.mark.parametrize("power", [1 / 2, 1 / 4])
def test_root_brings_the_state_to_rest_in_finite_time(run, power):
    response = run(f"h' = -q; q = h^{power}", 5, [1])
    follows(response, "h", lambda t: np.maximum(1 - (1 - power) * t, 0) ** (1 / (1 - power)))
    assert np.isfinite(response.signal("q")).all()


@pytest.mark.parametrize("start", [0, 1e-60])
def test_tanks_in_series_fill_from_empty(run, start):
    response = run("a' = 1 - sqrt(a); b' = sqrt(a) - sqrt(b)", 3, [start, 0])
    exact = solve_ivp(lambda t, x: -np.diff(np.sqrt(np.abs([1, *x]))), (0, 3), [0, 0], rtol=1e-11, atol=1e-14)
    np.testing.assert_allclose(response.x[-1], exact.y[:, -1], rtol=1e-7)


@pytest.mark.parametrize(
    "flow", ["where(a > b, sqrt(a - b), -sqrt(b - a))", "where(a > b, 1, -1)*abs(a - b)^0.5"]
)
def test_flow_between_tanks_changes_direction(run, flow):
    response = run(f"a' = u - q; b' = q; q = {flow}", 20, [2, 0], u="pulse(5, 6) - 2*pulse(10, 11)")
    assert response.ending == "complete" and response.x[-1] == pytest.approx([0.5, 0.5], abs=1e-7)


@pytest.mark.parametrize("rate", ["where(x > 1, log(x - 0.5), 0)", "where(x < 1, 0, log(x - 0.5))", "u"])
def test_case_that_is_not_taken_may_be_undefined(run, rate):
    response = run(f"x' = 1; y' = z; z = {rate}", 3, u="log(t - 0.5)*step(1)")
    assert response.x[-1, 1] == pytest.approx(2.5 * np.log(2.5) - 0.5 * np.log(0.5) - 2, 1e-8)
    assert np.isfinite(response.signal("z")).all()


@pytest.mark.parametrize(
    "u, area", [("sqrt(t)", 16 / 3), ("sqrt(ramp(3))", 2 / 3), ("sqrt(abs(t - 3))", 2 / 3 + 12**0.5)]
)
def test_input_with_an_infinite_slope(run, u, area):
    assert run("x' = u", 4, u=u).x[-1, 0] == pytest.approx(area, 1e-8)


def test_sliding_ends_when_another_switch_takes_the_relay_away(run):
    response = run("x' = where(x > 0 and u > 0, -1, 1)", 5, [1], u="3 - t")
    follows(response, "x", lambda t: np.maximum(np.abs(t - 2) - 1, 0))


def test_dry_friction_sticks(run):
    response = run("x' = v; v' = -x - 0.3*where(v > 0, 1, -1)", 30, [2, 0])
    assert response.x[-1] == pytest.approx([-(2 - 3 * 0.6), 0], abs=1e-9)


def test_switches_that_accumulate_end_the_run_without_a_verdict(run):
    response = run("x' = v; v' = -2*where(x > 0, 1, -1) - where(v > 0, 1, -1)", 10, [2, 0])
    # Each half turn takes sqrt(2 x) (1 + 1/3) and leaves a third of x.
    assert response.exhausted and response.t[-1] == pytest.approx(8 / 3 / (1 - 3**-0.5), 1e-4)


def test_robertson_kinetics(run):
    response = run("a' = 1e4*b*c - 0.04*a; b' = -a' - c'; c' = 3e7*b^2", 1e4, [1, 0, 0])

    def rates(t, x):
        a, c = 1e4 * x[1] * x[2] - 0.04 * x[0], 3e7 * x[1] ** 2
        return [a, -a - c, c]

    exact = solve_ivp(rates, (0, 1e4), [1, 0, 0], "LSODA", rtol=1e-11, atol=1e-18)
    np.testing.assert_allclose(response.x[-1], exact.y[:, -1], rtol=1e-7)


def test_exponential_growth_stops_before_it_overflows(run):
    response = run("x' = x - sat(x)/2", 5000, [2])
    assert response.diverged and np.isfinite(response.energy(response.signals["x"])).all()


def test_budget_runs_out_cleanly(run):
    response = run("x' = v; v' = -v - where(x > 0, 1, -1)", 100, [1, 0], Budget(switches=200))
    assert response.exhausted and not response.diverged and 0 < response.t[-1] < 100


def test_no_states(run):
    response = run("y = sat(2*u)", 2 * np.pi, u="sin(t)")
    follows(response, "y", lambda t: (2 * np.sin(t)).clip(-1, 1))
    assert response.x.shape == (len(response.t), 0)


def test_many_runs_equal_single_ones_and_can_be_pickled():
    loop = closed_loop(read_model("cooling"), symbolic=["Tt"])
    runs = [({"d": held([0, 20], [k, -k])}, np.full(len(loop.states), k)) for k in (0.1, 2)]
    for together, (inputs, initial) in zip(integrate_many(loop, 60, runs), runs, strict=True):
        alone = pickle.loads(pickle.dumps(integrate(loop, 60, inputs, initial)))
        np.testing.assert_array_equal(together.signal("valve"), alone.signal("valve"))
        assert (np.diff(alone.t) >= 0).all() and (alone.t == 20).sum() == 2


@pytest.mark.parametrize("until, initial", [(0, None), (np.inf, None), (1, [1, 2]), (1, [np.nan])])
def test_bad_arguments(run, until, initial):
    with pytest.raises(InputError):
        run("x' = -x", until, initial)
