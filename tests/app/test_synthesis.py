import pytest

import lyapkit
from lyapkit.analyses.synthesis import design_antiwindup
from lyapkit.symbolic.modelfile import model_to_text

UNSTABLE_PLANT = "x' = 0.1*x + sat(v)", "v = xc - 2*x"
CORNERS = [{"x": 1, "xc": 1}, {"x": 1, "xc": -1}]
PI = "y' = -y + sat(v) + d", "v = I - K*y"


@pytest.mark.parametrize(
    ("term", "best"),
    [("Ec*(sat(v) - v)", 0.1269), ("(sat(v) - v)/Ec", 1 / 0.1269), ("Ec*deadzone(xc - 2*x)", -0.1269)],
)
def test_the_largest_region_of_gomes_da_silva_and_tarbouriech(make, term, best):
    model = make(*UNSTABLE_PLANT, f"xc' = -0.2*x + {term}", parameters={"Ec": 1})
    design = design_antiwindup(model, "region", free="Ec", contain=CORNERS)
    assert design.gains["Ec"] == pytest.approx(best, rel=0.01)
    assert design.proof.scale == pytest.approx(6.5956, rel=0.002)


def test_a_badly_scaled_region_with_a_matrix_of_gains(make):
    model = make(
        "x1' = 0.1*x1 - 0.1*x2 + 5*u1",
        "x2' = 0.1*x1 - 3*x2 + u2",
        "u1 = sat(v1, -5, 5)",
        "u2 = sat(v2, -2, 2)",
        "[f1, f2] = ss(Ac, Bc, Cc, 0, [x1, x2])",
        "[g1, g2] = ss(Ac, Ec, Cc, 0, [u1 - v1, u2 - v2])",
        "v1 = f1 + g1",
        "v2 = f2 + g2",
        parameters={
            "Ac": [[-171.2, 27.2], [-68, -626.8]],
            "Bc": [[-598.2, 5.539], [-4.567, 149.8]],
            "Cc": [[0.146, 0.088], [-6.821, -5.67]],
            "Ec": [[0, 0], [0, 0]],
        },
    )
    design = design_antiwindup(model, "region", free="Ec", contain=[{"x1": 1, "x2": s} for s in (1, -1)])
    assert design.proof.scale == pytest.approx(250.7, rel=0.01)


@pytest.mark.parametrize(("into", "reference"), [("I1,I2,v1,v2", 1.5543), ("I1,I2", 65.35)])
def test_the_least_gain_of_mulder_kothare_and_morari(make, into, reference):
    model = make(
        "y1 = tf(10/(100*s + 1), 4*sat(v1) - 5*sat(v2))",
        "y2 = tf(10/(100*s + 1), -3*sat(v1) + 4*sat(v2))",
        "e1 = r1 - y1",
        "e2 = r2 - y2",
        "I1' = e1/100",
        "I2' = e2/100",
        "v1 = 2*(e1 + I1) + 2.5*(e2 + I2)",
        "v2 = 1.5*(e1 + I1) + 2*(e2 + I2)",
        inputs="r1,r2",
    )
    design = design_antiwindup(model, into=into, inputs="r1,r2", outputs="e1,e2")
    assert design.proof.upper == pytest.approx(reference, rel=0.01)


def test_the_written_model_is_proved_by_the_ordinary_command(make, cli, tmp_path):
    """A huge load passes the plant 1 / (s + 1) whatever the controller does, so no gain is below 1."""
    model = make(*PI, "I' = -y", inputs="d", parameters={"K": 2}, gain={"from": "d", "to": "y"})
    (tmp_path / "pi.toml").write_text(model_to_text(model))
    design = cli("design", "pi.toml", "--into", "I", "-o", "new.toml", "--certificate", "c.json", "--json")
    assert design.code == 0 and 1 <= design.json["upper"] < 1.01 and design.json["gains"]["aw_I_1"] > 0
    assert cli("gain", "new.toml", "--json").json["upper"] == design.json["upper"]
    assert cli("verify", "c.json").code == 0


def test_an_unstable_plant_has_a_design_only_for_bounded_energy(make):
    model = make("x' = 0.1*x + sat(v) + d", UNSTABLE_PLANT[1], "xc' = -0.2*x", inputs="d")
    everywhere = design_antiwindup(model, into="xc", outputs="x")
    assert (everywhere.verdict, everywhere.model, everywhere.certificate) == ("unknown", None, None)
    assert "--energy" in str(everywhere)
    assert "no design" in everywhere.plot().axes[0].texts[0].get_text()
    assert design_antiwindup(model, into="xc", outputs="x", energy=1).verdict == "proved"


@pytest.mark.parametrize(
    ("integrator", "reason"), [("I' = y", "not stable while"), ("I' = -delay(y, 0.1)", "delays")]
)
def test_what_synthesis_cannot_do_is_unknown(make, integrator, reason):
    model = make(*PI, integrator, inputs="d", parameters={"K": 2})
    assert reason in design_antiwindup(model, into="I", outputs="y").reason


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        ("0", {}, "--free"),
        ("0", {"free": "k"}, 'Did you mean "K"'),
        ("0", {"free": "K"}, "nothing saturates"),
        ("0", {"free": "G"}, "no effect"),
        ("G^2*deadzone(v)", {"free": "G"}, "linearly"),
        ("G*(deadzone(v) + deadzone(y))", {"free": "G"}, "several saturations"),
        ("deadzone(y, -G, G)", {"free": "G"}, "limit"),
        ("0", {"into": "d"}, "no equation"),
        ("sat(tf(1/(s + 1), y))", {"into": "I"}, "argument a name"),
        ("0", {"into": "I", "goal": "volume"}, "not a goal"),
        ("0", {"into": "I", "contain": [{"y": 1}]}, "--goal region"),
        ("0", {"into": "I", "energy": -1}, "positive"),
    ],
)
def test_bad_requests_name_the_cause(make, term, options, message):
    model = make(*PI, f"I' = -y - {term}", inputs="d", parameters={"K": 2, "G": 1}, gain={"to": "y"})
    with pytest.raises(lyapkit.InputError, match=message):
        design_antiwindup(model, **options)
