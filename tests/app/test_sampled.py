"""Reference values for the examples of Morilla, Garrido and Vazquez, and a plant that is not theirs."""

from dataclasses import replace

import control
import numpy as np
import pytest
import sympy as sp
from pytest import approx

from lyapkit.analyses.sampled import simulate_sampled
from lyapkit.analyses.stabilities import stability
from lyapkit.models.catalogue import read_model
from lyapkit.models.multiloop.coordination import Coordinator, Limits, input_factors
from lyapkit.models.multiloop.multivariable import read_multiloop
from lyapkit.models.multiloop.sampling import sampled
from lyapkit.symbolic.blocks import LAPLACE as s
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.loop import closed_loop
from lyapkit.verify.simulator.simulation import integrate
from lyapkit.verify.simulator.waveforms import held

ROOM = Limits(np.zeros(2), np.full(2, 100), np.array([10, 20])).room(np.array([50, 50]))


def assert_within_limits(result):
    limits = result.loop.limits
    for scheme, run in result.runs.items():
        moves = np.diff(run.u, axis=0, prepend=[result.loop.input_start])
        fits = np.all((limits.low <= run.u) & (run.u <= limits.high) & (np.abs(moves) <= limits.slew + 1e-13))
        assert fits == (scheme != "unlimited")


def iae(result):
    return {scheme: tuple(run.iae) for scheme, run in result.runs.items()}


def margins(result):
    return [(m.phase.value, m.gain.value) for m in result.margins]


def table(*rows, **tolerance):
    return [approx(row, **tolerance) for row in rows]


def test_the_geometric_example_for_two_controllers():
    move, coordinator = np.array([25.6, -6.2]), Coordinator(np.eye(2))
    assert input_factors(move, *ROOM).min() == approx(0.390625)
    assert 50 + coordinator.accepted("simple", move, *ROOM) == approx([60, 43.8])
    assert 50 + coordinator.accepted("scaling", move, *ROOM) == approx([60, 47.578], abs=5e-4)


def test_the_geometric_example_for_four_controllers():
    coordinator = Coordinator(np.kron(np.eye(2), [1, 1]))
    accepted = coordinator.accepted("scaling", np.array([8.6, 17, -3, -3.2]), *ROOM)
    assert accepted[:2] + [30, 20] == approx([33.359, 26.641], abs=5e-4)


def test_each_range_ends_on_the_border_of_the_region():
    coordinator = Coordinator(np.array([[1, -4.0], [0.5, 1]]))
    lowest, highest = coordinator.ranges(np.array([-2.0, -20]), np.array([10.0, 3]))
    assert (lowest.tolist(), highest.tolist()) == ([-2, -2.5], [6, 0.5])


def test_niederlinski():
    result = simulate_sampled("niederlinski")
    assert result.stable and not result.locks
    assert result.loop.relative_gains[0, 0] == approx(6 / 11)
    assert margins(result) == table((61.5, 8.29), (64.6, 6.44), rel=1e-3)
    expected = (13.534, 3.180), (13.467, 3.989), (13.449, 2.303), (15.809, 4.694), (13.450, 2.294)
    assert list(iae(result).values()) == table(*expected, abs=6e-4)
    assert_within_limits(result)


def test_the_continuous_niederlinski_loop_is_globally_stable_and_follows_the_sampled_one():
    model = read_model("niederlinski")
    assert stability(model).verdict == "proved"
    continuous = integrate(closed_loop(model), 10, {"r1": held([0], [25])})
    run = simulate_sampled(changed("niederlinski", slew="100"), "simple").runs["simple"]
    assert run.u.max() == 80
    assert continuous.at(continuous.expression("y1"), run.t) + 50 == approx(run.y[:, 0], abs=0.5)


def test_scaling_locks_for_good_with_slow_tracking():
    result = simulate_sampled("niederlinski", ["simple", "scaling"], tracking_time="Ti")
    assert list(iae(result).values()) == table((13.106, 2.927), (60.662, 61.811), abs=6e-4)
    assert list(result.locks) == ["scaling"] and "LOCKED at 80, 34.514" in str(result)
    assert result.target == approx([77.27, 38.64], abs=5e-3)


def test_a_target_beyond_the_limits_is_no_lock():
    result = simulate_sampled(read_model("niederlinski").with_parameters(limit=10), "scaling")
    assert not result.locks and "BEYOND" in str(result)


def test_wood_berry():
    result = simulate_sampled("wood-berry", ["unlimited", "none", "simple", "scaling"])
    assert result.stable and result.loop.relative_gains[0, 0] == approx(2.0094, abs=5e-5)
    assert margins(result) == table((59.7, 3.92), (60.5, 3.20), rel=2e-3)
    expected = (134.349, 238.891), (140.071, 243.293), (150.137, 252.984), (140.113, 241.593)
    assert list(iae(result).values()) == table(*expected, rel=1e-5)
    assert_within_limits(result)

    steps = {"r1": held([20], [25]), "r2": held([100], [-25])}
    continuous = integrate(closed_loop(read_model("wood-berry")), 200, steps)
    run = result.runs["unlimited"]
    assert continuous.at(continuous.expression("y2"), run.t) + 50 == approx(run.y[:, 1], abs=0.1)


def test_wood_berry_as_printed_is_unstable(cli):
    found = cli(
        "sampled", "wood-berry", "--set", "Ki1=0.468", "--set", "Ki2=-0.2181", "--until", 1, "--json"
    ).json
    assert (found["stable"], found["unstable_poles"]) == (False, 4)
    assert [m["phase_margin"] for m in found["margins"]] == approx([-40.5, -110.4], abs=0.05)
    assert [m["gain_margin"] for m in found["margins"]] == approx([0.38, 0.22], abs=0.005)


def changed(name, **entries):
    model = read_model(name)
    return replace(model, tables={"sampled": {**model.tables["sampled"], **entries}})


def test_the_last_limiter_catches_what_a_dynamic_decoupler_adds():
    assert_within_limits(simulate_sampled(changed("wood-berry", setpoints=["75", "75"]), "scaling", until=10))


def test_a_delay_between_samples_is_exact():
    G = sp.Matrix([[(s + 3) / (s + 1) * sp.exp(-sp.Rational(7, 10) * s)]])
    step = sampled(G, sp.Rational(1, 4), "test", measured=True).runner(12)
    t = 0.25 * np.arange(1, 13) - 0.7
    assert [step(k, np.ones(1))[0] for k in range(12)] == approx((t > 0) * (3 - 2 * np.exp(-t)))


@pytest.mark.parametrize(("pole", "kp"), [(-1, 0.5), (-1, 4), (-1, 40), (0.3, 0.1), (0.3, 1), (0, 0.5)])
def test_the_count_of_unstable_poles_agrees_with_python_control(make, pole, kp):
    settings = {"inputs": "u", "outputs": "y", "sample_time": 0.2, "kp": kp, "ki": 0.05, "kd": 0.1}
    settings |= {"filter_time": 0.1, "setpoints": [1], "until": 1}
    loop = read_multiloop(make(f"y = tf(exp(-0.6*s)/(s - {pole}), u)", inputs="u", sampled=settings), {})
    z = control.tf([1, 0], [1], 0.2)
    L = (
        control.c2d(control.tf(1, [1, -pole]), 0.2)
        / z**3
        * (kp + 0.01 / (z - 1) + 0.1 * (z - 1) / (0.3 * z - 0.1))
    )
    assert loop.unstable_poles() == np.sum(np.abs(control.feedback(L).poles()) > 1)


THREE = """
inputs = ["a", "b", "c"]
equations = [
  "x = tf(2*exp(-0.25*s)/(4*s + 1), a) + tf(0.5/(5*s + 1), b) + tf(0.2/(3*s + 1), c)",
  "y = tf(0.4/(6*s + 1), a) + tf(1.5*exp(-0.3*s)/(3*s + 1), b) - tf(0.3/(2*s + 1), c)",
  "z' = (0.3*a + 0.2*b - c - z)/2",
]
[sampled]
inputs = ["a", "b", "c"]
outputs = ["x", "y", "z"]
sample_time = 0.1
kp = [1.5, 1.5, -1.5]
ki = [0.4, 0.5, -0.7]
kd = [0.1, 0, 0]
low = -2
high = [1, 2, 2]
slew = 0.2
setpoints = ["1.5*step(1)", 0, "-step(10)"]
until = 60
"""


def test_three_by_three(cli, tmp_path):
    (tmp_path / "three.toml").write_text(THREE)
    found = cli("sampled", "three.toml", "--json", "--regions", "regions.png", "--csv", "run.csv").json
    needed = np.linalg.solve([[2, 0.5, 0.2], [0.4, 1.5, -0.3], [0.3, 0.2, -1]], [1.5, 0, -1])
    assert found["stable"] and found["structure"] == "decentralised"
    assert [run["final_inputs"] for run in found["schemes"].values()] == [approx(needed, abs=1e-3)] * 5
    assert len((tmp_path / "run.csv").read_text().splitlines()) == 1 + 5 * 600
    result = simulate_sampled(tmp_path / "three.toml")
    assert_within_limits(result)
    assert len(result.plot().axes) == 6


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"kp": ["1", "2", "3"]}, "lists of 2 gains"),
        ({"outputs": "y1"}, "must be square"),
        ({"inputs": ["u1", "u3"]}, '"u3" is not a signal'),
        ({"sample_time": "0"}, "positive"),
        ({"until": "1e9"}, "2,000,000 samples"),
        ({"low": "60"}, "must start between"),
        ({"decoupler": [["1", "1"], ["1", "1"]]}, "invertible"),
        ({"slow": "1"}, "not a known key"),
    ],
)
def test_a_faulty_table_is_refused(entries, message):
    with pytest.raises(InputError, match=message):
        simulate_sampled(changed("wood-berry", **entries))
