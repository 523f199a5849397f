import csv
import math
import pickle

import control
import numpy as np
import pytest
from matplotlib.figure import Figure
from pytest import approx

from lyapkit.analyses.simulate import simulate
from lyapkit.symbolic.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

LAG = (math.log(9), math.log(50))
"""Rise and settling time of 1 - exp(-t)."""


def step(make, output, until=None, u="step(0)"):
    return simulate(make(f"y = {output}", inputs="u"), {"u": u}, until=until).metrics["y"]


@pytest.mark.parametrize("until", [None, 100])
def test_negative_response(make, until):
    found = step(make, "tf((3.32*s^2 - 162.8)/(s^4 + 24.56*s^3 + 186.5*s^2 + 457.8*s + 116.2), u)", until)
    assert (found.rise_time, found.settling_time, found.final) == approx((7.7042, 14.1314, -1.40103), 1e-5)
    assert found.overshoot == 0


@pytest.mark.parametrize(
    "output, u",
    [
        ("20 + tf(1/(s + 1), u)", "step(0)"),
        ("tf(s/(s^2 + s), u)", "step(0)"),
        ("tf(s/(s + 1), tf(1/s, u))", "step(0)"),
        ("tf(1/(s + 1), u)", "-1e-9*step(3)"),
        ("tf(1/(s + 1)/(1e-8*s + 1), u)", "1e6"),
    ],
)
@pytest.mark.parametrize("until", [None, 8, 1e6])
def test_lag_in_disguise(make, output, u, until):
    found = step(make, output, until, u)
    assert (found.rise_time, found.settling_time, found.overshoot) == approx((*LAG, 0), 1e-5)


@pytest.mark.parametrize("damping", [0.5, 0.001])
def test_second_order_overshoot(make, damping):
    found, ringing = step(make, f"tf(1/(s^2 + 2*{damping}*s + 1), u)"), math.sqrt(1 - damping**2)
    assert found.overshoot == approx(100 * math.exp(-math.pi * damping / ringing), 1e-7)
    assert found.peak_time == approx(math.pi / ringing, 1e-3)
    assert found.ise == approx(damping + 1 / (4 * damping), 1e-3)


def test_inverse_response_agrees_with_python_control(make):
    found = step(make, "tf((1 - 2*s)/(s^2 + s + 1), u)")
    other = control.step_info(control.tf([-2, 1], [1, 1, 1]), np.linspace(0, 20, 20_001))
    assert (found.rise_time, found.settling_time, found.overshoot, found.undershoot, found.peak) == approx(
        [other[key] for key in ("RiseTime", "SettlingTime", "Overshoot", "Undershoot", "Peak")], 2e-3
    )


def test_pure_delay(make):
    assert step(make, "delay(u, 3)", u="step(1)").settling_time == approx(3)
    assert step(make, "delay(u, 30)", 10).settling_time is None


def test_short_pulse_after_a_long_quiet_start(make):
    found = step(make, "tf(1/(s + 1), u)", 1010, "pulse(1000, 1000.01)")
    assert (found.peak, found.peak_time, found.iae) == approx((-math.expm1(-0.01), 0.01, 0.01), 1e-4)


def test_algebraic_loop(make):
    result = simulate(make("x' = -x + u", "y = x + 0.5*u", "u = sat(0.6 - y)"), until=30)
    assert (result["y"][0], result.metrics["y"].final) == approx((0.2, 0.36))


def test_output_that_waits_for_an_integrator_is_not_at_rest(make):
    result = simulate(make("x' = sat(-x)", "y' = sat(x) - y"), initial={"x": 200, "y": 1}, until=30)
    assert result.metrics["y"].target == approx(0, abs=1e-9) and result.metrics["y"].settling_time is None


@pytest.mark.parametrize("output", ["tf(1/s, u)", "tf(1/(s^2 + 1), u)", "tf(1/(s - 1), u)"])
def test_response_that_never_settles_has_no_such_figures(make, output):
    found = step(make, output)
    assert found.rise_time is found.settling_time is found.overshoot is None


def test_samples_inputs_as_data_and_plot(make):
    result = simulate(make("x' = u", inputs="u"), {"u": ([1, 2], [3, -1])}, {"x": "1/2"}, 4)
    assert pickle.loads(pickle.dumps(result)).at("x", [0, 2, 4]) == approx([0.5, 3.5, 1.5])
    assert result["x"] == approx(np.interp(result.t, [0, 1, 2, 4], [0.5, 0.5, 3.5, 1.5]))
    ax = Figure().subplots()
    result.plot(ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time", "x")
    with pytest.raises(InputError, match="covers only"):
        result.at("x", 5)


def test_command_writes_json_csv_and_plot(cli, tmp_path):
    options = ["--input", "r=step(0)", "--until", 40, "--output", "y,u", "--csv", "y.csv", "--plot", "y.png"]
    outcome = cli("simulate", "pi-delay", *options, "--json")
    found = outcome.json["metrics"]
    assert outcome.code == 0 and found["y"]["final"] == approx(1, 1e-5) and found["u"]["peak"] == approx(0.75)
    assert {"rise_time", "settling_time", "overshoot", "peak", "peak_time"} < found["y"].keys()
    header, *rows = csv.reader((tmp_path / "y.csv").read_text().splitlines())
    assert header == ["t", "y", "u", "r"]
    assert np.array(rows, dtype=float)[:, 1].max() == approx(found["y"]["peak"], 1e-5)
    assert (tmp_path / "y.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("rate, code, ending", [("x^2", 0, "diverged"), ("-1/x", 3, "undefined")])
def test_run_that_ends_early_has_no_metrics(cli, tmp_path, rate, code, ending):
    (tmp_path / "m.toml").write_text(f'equations = ["x\' = {rate}"]')
    outcome = cli("simulate", "m.toml", "--initial", "x=1", "--until", 5, "--json", "--plot", "x.png")
    assert (outcome.code, outcome.json["ending"]) == (code, ending)
    assert set(outcome.json["metrics"]["x"].values()) == {None}


@pytest.mark.parametrize(
    "options, message",
    [
        ("--input rr=1", 'Did you mean "r"'),
        ("--input r=step(t-2)", "write step(2)"),
        ("--input r=y", '"y" is not defined'),
        ("--input r", "NAME=VALUE"),
        ("--initial e=1", "not a state"),
        ("--initial I=1e999", "finite"),
        ("--output yy", 'Did you mean "y"'),
        ("--until -1", "positive"),
        ("--until nan", "positive"),
        ("--until 5 --start 6", "must start"),
        ("--band 2", "share"),
    ],
)
def test_bad_options(cli, options, message):
    outcome = cli("simulate", "pi-delay", *options.split())
    assert outcome.code == 2 and message in outcome.err and not outcome.out
