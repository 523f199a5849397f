"""Expected values are closed forms, or the tunings of Byrne, "Control Systems, Course Work 1"."""

import math
from dataclasses import astuple

import pytest
from pytest import approx

from lyapkit.analyses.tuning import tune
from lyapkit.models.antiwindup import SCHEMES
from lyapkit.models.catalogue import load
from lyapkit.models.plants import Plant
from lyapkit.models.tuning import RULES, tunings


def test_the_rules_for_a_lag():
    found = {rule: astuple(pid) for rule, pid in tunings(Plant(1.9976, 3.02, 1.02), 1.02).items()}
    slope = 1.9976 / 3.02
    assert found == {
        "hagglund-astrom": approx((0.4851, 1.9211, None), abs=5e-5),
        "cohen-coon": approx((1.3757, 2.0078, None), abs=5e-5),
        "ziegler-nichols-p": approx((1 / slope / 1.02, None, None)),
        "ziegler-nichols": approx((1.334, 3.06, None), abs=5e-4),
        "ziegler-nichols-pid": approx((1.2 / slope / 1.02, 2.04, 0.51)),
        "simc": approx((1 / slope / 2.04, 3.02, None)),
    }


def test_simc_on_a_lag_leaves_an_integrator_with_dead_time():
    """With Ti = tau the loop is exp(-s) / (2 s), whose margins have closed forms."""
    found = tune(gain=-2, time_constant=3, delay=1).to_dict()["rules"]
    assert list(found) == list(RULES)
    simc = found["simc"]
    assert (simc["gain_margin"], simc["delay_margin"]) == approx((math.pi, math.pi - 1))
    assert simc["phase_margin"] == approx(90 - math.degrees(0.5))
    assert simc["setpoint"]["overshoot"] == approx(4.05, abs=0.01)
    # A load error that keeps its sign integrates to Ti / Kc.
    assert simc["load"]["iae"] == approx(3 / 0.75, rel=1e-3) and simc["load"]["peak"] < 0
    assert found["ziegler-nichols-p"]["setpoint"]["final"] == approx(3 / 4, rel=1e-2)


def test_an_integrating_plant():
    found = tune(gain=0.2, integrating=True, delay=2).candidates
    assert "cohen-coon" not in found
    assert astuple(found["hagglund-astrom"].pid) == approx((0.875, 14, None))
    assert astuple(found["simc"].pid) == approx((1.25, 16, None))
    assert found["ziegler-nichols-p"].margins.gain.value == approx(math.pi / 2)


def test_no_dead_time_gets_advice():
    result = tune(gain=2, time_constant=8, delay=0)
    assert list(result.candidates) == ["simc"] and "--closed-loop-time" in str(result)
    assert result.candidates["simc"].setpoint.rise_time == approx(2 * math.log(9), rel=1e-3)


def test_a_plant_of_higher_order_is_reduced_for_the_rules_only(make):
    plant = make("temp = tf(-3*(1 - 0.5*s)*exp(-0.2*s)/((5*s + 1)*(2*s + 1)*(s + 1)), q)", inputs="q")
    result = tune(plant)
    assert astuple(result.plant) == approx((-3, 5 + 1, 0.2 + 1 + 1 + 0.5, None))
    assert result.candidates["simc"].margins.gain.value != approx(math.pi, rel=0.1)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_written_loop_keeps_its_limits_and_margins(cli, scheme):
    options = ("--limits", "-0.2,0.6", "--antiwindup", scheme, "--rule", "ziegler-nichols-pid")
    tuned = cli("tune", "pi-delay", *options, "-o", "loop.toml", "--json").json
    margins = cli("margins", "loop.toml", "--at", "u", "--json").json
    assert margins["gain_margin"] == approx(tuned["rules"]["ziegler-nichols-pid"]["gain_margin"], rel=1e-4)
    run = cli("simulate", "loop.toml", "--input", "r=step(0)", "--until", 60, "--output", "u", "--json").json
    assert (run["metrics"]["u"]["peak"], run["metrics"]["u"]["final"]) == approx((0.6, 1 / 1.9976), rel=1e-3)


def test_saving(tmp_path):
    result = tune(gain=2, time_constant=8, delay=0, limits=(-1, 3))
    assert load(result.save(tmp_path / "loop.toml")) == result.model
    assert [len(panel.lines) for panel in result.plot().axes] == [1, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Give the plant"),
        ("--gain 0 --time-constant 1 --delay 1", "--gain"),
        ("--gain 1 --time-constant 0 --delay 1", "pure dead time"),
        ("--gain 1 --time-constant 1 --delay -1", "--delay"),
        ("--gain 1 --integrating --delay 0", "--closed-loop-time"),
        ("--gain 1 --time-constant 1 --delay 0 --rule cohen-coon", "Use --rule simc"),
        ("pi-delay --gain 1", "not both"),
        ("pi-delay --rule smic", 'Did you mean "simc"'),
        ("pi-delay --limits 0,100", "deviations"),
        ("pi-delay --limits 1", "deviations"),
        ("pi-delay --antiwindup clamping --tracking-time 1", "belongs to back-calculation"),
        ("cooling", "--from"),
    ],
)
def test_bad_input(cli, arguments, message):
    outcome = cli("tune", *arguments.split())
    assert outcome.code == 2 and message in outcome.err
