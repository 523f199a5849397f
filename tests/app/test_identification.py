import numpy as np
import pytest
from pytest import approx
from scipy.optimize import curve_fit

from lyapkit.analyses.identification import identify
from lyapkit.models.catalogue import load
from lyapkit.symbolic.errors import InputError

T = np.arange(400) * 0.1


def lag(t, tau=3.0):
    return -np.expm1(-np.maximum(t, 0) / tau)


def held(t, steps):
    return sum(size * (t >= start) for start, size in steps)


def response(t, steps, delay, shape=lag):
    return sum(size * shape(np.maximum(t - start - delay, 0)) for start, size in steps)


def figures(result):
    return result.gain, result.time_constant, result.delay


@pytest.mark.parametrize("seed", range(8))
def test_uneven_times_several_steps_any_baseline_and_any_scale(seed):
    random = np.random.default_rng(seed)
    unit, gain = 10.0 ** random.integers(-4, 5), random.choice([-1, 1]) * 10 ** random.uniform(-5, 5)
    t = unit * np.cumsum(random.uniform(0.03, 0.17, 400))
    steps = [(t[i], random.uniform(1, 3) * (-1) ** k) for k, i in enumerate(range(20, 400, 30 + 40 * seed))]
    tau, delay = unit * random.uniform(0.5, 6), unit * random.uniform(0, 9)
    y = gain * (300 + response(t, steps, delay, lambda t: lag(t, tau)))
    result = identify(time=t, input=40 + held(t, steps), output=y)
    assert figures(result) == approx((gain, tau, delay), rel=1e-5)


def test_no_delay_is_exactly_zero():
    assert identify(time=T, input=held(T, [(2, 1)]), output=response(T, [(2, 1)], 0)).delay == 0


def test_a_repeated_stamp_at_the_step():
    t, u = np.insert(T, 20, 2.0), np.insert(held(T, [(2, 1)]), 20, 0)
    assert figures(identify(time=t, input=u, output=2 * lag(t - 3))) == approx((2, 3, 1))


def test_an_input_that_is_already_stepped_is_said_to_be():
    y = 7 + 2 * response(T, [(0, 50)], 1)
    result = identify(time=T, input=0 * T + 50, output=y)
    assert figures(result) == approx((2, 3, 1)) and "--input-before" in result.notes[0]
    assert identify(time=T, input=0 * T + 50, output=y, input_before=30).gain == approx(5)
    steps = [(0, 50), (20, -20)]
    assert figures(identify(time=T, input=held(T, steps), output=2 * response(T, steps, 1))) == approx(
        (2, 3, 1)
    )


def test_standard_errors_agree_with_scipy():
    def curve(t, gain, tau, delay, baseline):
        return baseline + gain * lag(t - 2 - delay, tau)

    y = curve(T, 2, 3, 1.04, 5) + np.random.default_rng(1).normal(0, 0.03, T.size)
    best, covariance = curve_fit(curve, T, y, (2, 3, 1.04, 5))
    result = identify(time=T, input=held(T, [(2, 1)]), output=y)
    assert figures(result) == approx(best[:3], rel=1e-4)
    assert list(result.fit.errors.values()) == approx(np.sqrt(np.diag(covariance))[:3], rel=0.05)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (lambda t: (4 * lag(t, 4) - lag(t, 1)) / 3, {"tau": 4, "tau2": 1}),
        (
            lambda t: 1 - np.exp(-0.3 * t) * (np.cos(0.4 * t) + 0.75 * np.sin(0.4 * t)),
            {"tau": 2, "zeta": 0.6},
        ),
    ],
)
def test_second_order(shape, expected):
    steps = [(1, 1), (19, -2)]
    result = identify(time=T, input=held(T, steps), output=-2 * response(T, steps, 1.23, shape), order=2)
    assert result.fit.plant.form[1] == approx({"K": -2, "theta": 1.23, **expected}, rel=1e-5)


def test_a_ramp_gets_advice_and_an_integrator():
    steps = [(1, 1), (19, -2)]
    data = {"time": T, "input": held(T, steps), "output": 0.3 * response(T, steps, 1.5, lambda t: t)}
    assert "--integrating" in identify(**data).notes[-1]
    assert figures(identify(**data, integrating=True)) == (approx(0.3), None, approx(1.5))


def test_smoothing_reads_the_figures_off_the_curve():
    t = np.arange(2001) * 0.01
    y = -2 * lag(t - 1) + np.random.default_rng(0).normal(0, 0.002, t.size)
    assert figures(identify(time=t, output=y, method="smoothing")) == approx((-2, 3, 1), rel=0.03)


def test_a_long_log_with_a_noisy_input():
    t, random = np.arange(20_000) * 0.002, np.random.default_rng(0)
    u, y = held(t, [(2, 1)]) + random.normal(0, 1e-3, t.size), 2 * lag(t - 3) + random.normal(0, 0.02, t.size)
    assert figures(identify(time=t, input=u, output=y)) == approx((2, 3, 1), rel=0.01)


def test_noise_alone_is_not_a_plant():
    with pytest.raises(InputError, match="no response"):
        identify(time=T, input=held(T, [(2, 1)]), output=np.random.default_rng(0).normal(size=T.size))


def test_the_command_writes_a_model_and_a_plot(cli, tmp_path):
    np.savetxt("log.txt", np.c_[T, held(T, [(2, 1)]), 2 * lag(T - 3)], header="t u $y^$")
    outcome = cli("identify", "log.txt", "--json", "-o", "plant.toml", "--plot", "fit.png")
    assert [outcome.json[key] for key in ("gain", "time_constant", "delay", "rms")] == approx(
        [2, 3, 1, 0], abs=1e-6
    )
    assert load("plant.toml").values() == {"K": 2, "tau": 3, "theta": 1}
    assert (tmp_path / "fit.png").exists()
    assert "Choose another name" in cli("identify", "log.txt", "-o", "log.txt").err
