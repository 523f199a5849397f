"""A certificate may come from a stranger: no change to one may get a false claim accepted."""

import copy
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from flint import arb, fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

import lyapkit
from lyapkit.symbolic.certificate import certificate_from_text
from lyapkit.verify.checker import is_positive_definite

SAMPLES = Path(__file__).parents[1] / "samples"
COOLING_GAIN = 121.815


def saved(result):
    return json.loads(result.certificate.to_text())


def verdict(data):
    try:
        return lyapkit.verify_certificate(certificate_from_text(json.dumps(data), "test")).verdict
    except lyapkit.InputError:
        return "refused"


def altered(data, path, value):
    data = inner = copy.deepcopy(data)
    for key in path[:-1]:
        inner = inner[key]
    inner[path[-1]] = value
    return data


@pytest.fixture(scope="module")
def cooling():
    return saved(lyapkit.l2_gain(lyapkit.load("cooling"), simulate=False))


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*/*.json")), ids=lambda path: path.name)
def test_certificates_of_every_released_format_still_verify(path):
    assert lyapkit.verify_certificate(path).verdict == "proved"


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*/*.toml")), ids=lambda path: path.name)
def test_model_files_of_every_released_format_still_open_whole(path, tmp_path):
    model = lyapkit.load(path)
    assert lyapkit.load(model.save(tmp_path / "copy.toml")) == model
    assert lyapkit.l2_gain(model, simulate=False).upper == pytest.approx(COOLING_GAIN, rel=0.005)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (("claim", "upper"), "121.8"),
        (("claim", "upper"), "-122"),
        (("claim", "upper"), "14.06"),
        (("claim", "to"), ["y", "e"]),
        (("claim", "kind"), "robust"),
        (("model", "parameters", "Tt"), "9"),
        (("model", "parameters", "Tt"), "4.1"),
        (("model", "equations", 0), "e = r + y"),
        (("model", "equations", 0), "e = r - y - y^3"),
        (("proof", "unknowns", "P", 0, 0), "0"),
        (("proof", "unknowns", "P", 0, 1), "7"),
        (("proof", "unknowns", "L"), [["-1"]]),
        (("proof", "unknowns"), {}),
        (("proof", "coordinates", "z"), "1"),
        (("proof", "coordinates", "speed"), "-1"),
        (("proof", "coordinates", "T"), [["0"] * 6] * 6),
        (("proof", "marginal"), "linear"),
        (("proof",), {}),
    ],
)
def test_an_altered_certificate_is_rejected(cooling, path, value):
    assert verdict(cooling) == "proved"
    assert verdict(altered(cooling, path, value)) in ("refuted", "refused")


def test_the_bound_cannot_be_smuggled_in_among_the_unknowns(cooling):
    data = altered(altered(cooling, ("proof", "unknowns", "gamma2"), [["1.01"]]), ("claim", "upper"), "14")
    assert verdict(data) == "refuted"


@pytest.mark.parametrize(
    ("equations", "true", "false", "options"),
    [
        (["x' = -x + k*sat(x)"], 0.9, 1.1, {"method": "circle"}),
        (["x' = -x + k*sat(x)"], 0.9, 1.1, {"method": "zames-falb"}),
        (["x' = -x + k*tanh(x)"], 0.9, 1.1, {}),
        (["x' = k*x - sat(x)"], 0, "1e-30", {}),
        (["x' = -delay(x, k)"], 1.57, 1.5708, {}),
        (["x' = -x + k*delay(sat(x), 1)"], 0.9, 1.1, {}),
        (["x' = (k - pi)*x"], 3.14159, 3.1416, {}),
    ],
)
def test_no_methods_proof_carries_over_to_an_unstable_loop(make, equations, true, false, options):
    data = saved(lyapkit.stability(make(*equations, parameters={"k": true}), **options))
    assert verdict(data) == "proved"
    assert verdict(altered(data, ("model", "parameters", "k"), str(false))) == "refuted"


def test_a_range_cannot_be_widened_or_left_half_proved():
    data = saved(
        lyapkit.stability(lyapkit.load("cooling").with_ranges(Tt=(2, 7)), robust=True, simulate=False)
    )
    assert verdict(data) == "proved"
    assert verdict(altered(data, ("model", "parameters", "Tt", "range"), ["2", "8.53"])) == "refuted"
    assert verdict(altered(data, ("proof", "above"), data["proof"]["below"])) == "refuted"
    assert verdict(altered(data, ("proof", "above"), None)) == "refused"


def test_a_range_in_which_the_equilibrium_disappears_is_rejected(make):
    model = make("x' = b - sat(x)", "y' = -y", parameters={"b": {"value": 0, "range": [0, 2]}})
    assert lyapkit.stability(model, robust=True).verdict == "refuted"
    fed_back = make("x' = b - x - sat(x)", parameters={"b": {"value": 0, "range": [-1, 1]}})
    data = saved(lyapkit.stability(fed_back, robust=True))
    assert verdict(altered(data, ("model", "equations", 0), "x' = 1/(b - 0.5) - x - sat(x)")) == "refuted"


def places(value, path=()):
    yield path
    entries = (
        value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    )
    for key, entry in entries:
        if not isinstance(key, int) or key < 2:
            yield from places(entry, (*path, key))


JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(max_size=8) | st.floats().map(repr),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=2),
    max_leaves=5,
)


@settings(max_examples=300)
@given(st.data())
def test_no_junk_gets_a_bound_below_the_true_gain_accepted(cooling, data):
    false = altered(cooling, ("claim", "upper"), "121")
    path = data.draw(st.sampled_from([path for path in places(false) if path]))
    outcome = verdict(altered(false, path, data.draw(JUNK)))
    # A changed model or bound may make the claim true; a changed proof cannot.
    assert outcome != "proved" or path[0] != "proof"


@pytest.mark.parametrize(
    "text",
    ["", "[]", "{", '{"format": 2, "model": {}, "claim": {}}', "[" * 100_000, '{"format": 1, "format": 1}'],
)
def test_files_that_are_no_certificates(tmp_path, text):
    (tmp_path / "c.json").write_text(text)
    with pytest.raises(lyapkit.InputError, match="not a certificate"):
        lyapkit.verify_certificate(tmp_path / "c.json")


def test_verify_shows_the_equations_and_no_control_codes(cli, cooling):
    hidden = altered(cooling, ("model", "equations", 0), "e = r" + " " * 500 + "\r\n- y")
    Path("c.json").write_text(json.dumps(hidden))
    outcome = cli("verify", "c.json")
    assert outcome.code == 0
    assert "e = r - y\n" in outcome.out
    assert f"from d to y is at most {cooling['claim']['upper']}" in outcome.out
    Path("c.json").write_text(json.dumps(altered(cooling, ("claim", "upper"), "100")))
    assert cli("verify", "c.json").code == 1


def test_no_kind_of_certificate_needs_a_solver():
    script = (
        "import sys, lyapkit, pkgutil, importlib, lyapkit.verify.replays as r;"
        "[importlib.import_module(f'{r.__name__}.{m.name}') for m in pkgutil.iter_modules(r.__path__)];"
        "assert lyapkit.verify_certificate(sys.argv[1]).verdict == 'proved';"
        "assert not {'cvxpy', 'scs', 'clarabel'} & sys.modules.keys()"
    )
    assert subprocess.run([sys.executable, "-c", script, SAMPLES / "format-1" / "gain.json"]).returncode == 0


@pytest.mark.parametrize(("corner", "expected"), [(fmpq(1) + fmpq(1, 10**30), True), (fmpq(1), False)])
def test_definiteness_is_decided_beyond_floating_point(corner, expected):
    assert is_positive_definite(np.array([[fmpq(1), fmpq(1)], [fmpq(1), corner]], dtype=object)) is expected


def test_a_ball_that_may_be_singular_is_not_definite():
    assert not is_positive_definite(np.array([[arb(1), arb(1)], [arb(1), arb(1.5, 0.6)]], dtype=object))


@given(st.integers(0, 2**32))
def test_definiteness_agrees_with_the_signs_of_a_known_factorisation(seed):
    random = np.random.default_rng(seed)
    L = (np.tril(random.integers(-9, 10, (5, 5)), -1) + np.eye(5, dtype=int)).astype(object)
    pivots = [
        fmpq(int(random.choice([1, 1, 1, 1, 1, 0, -1])), 10 ** int(random.integers(12))) for _ in range(5)
    ]
    assert is_positive_definite(L * np.array(pivots, dtype=object) @ L.T) == all(p > 0 for p in pivots)
