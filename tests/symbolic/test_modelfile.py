"""Model files as people write and save them: read rightly, or refused with the place and the fix."""

import codecs
from pathlib import Path

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import lyapkit
from lyapkit.symbolic.loop import closed_loop

CLEAN = """name = "Kühler, 20 °C"
inputs = ["d"]
equations = ["x' = -µ*x + d", "y = 2*x"]
[parameters]
"µ" = 0.5
"""


def rates(model):
    return [sp.sympify(str(sp.expand(rate))) for rate in closed_loop(model).rates]


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        CLEAN.replace("\n", "\r\n").encode("cp1252"),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace('"d"', "“d”").encode(),
    ],
)
def test_any_usual_encoding(tmp_path, content):
    (tmp_path / "clean.toml").write_bytes(CLEAN.encode())
    (tmp_path / "other.toml").write_bytes(content)
    assert lyapkit.load(tmp_path / "other.toml") == lyapkit.load(tmp_path / "clean.toml")


@pytest.mark.parametrize(
    ("name", "encoding"), [("ソース表示のポンプ", "cp932"), ("Регулятор уровня воды", "cp1251")]
)
def test_other_alphabets(tmp_path, name, encoding):
    (tmp_path / "loop.toml").write_bytes(f'name = "{name}"\nequations = ["x\' = -x"]'.encode(encoding))
    assert lyapkit.load(tmp_path / "loop.toml").name == name


@pytest.mark.parametrize(
    ("pasted", "typed"),
    [
        ("x′ = −2·x × α", "x' = -6*x"),
        ("x’ = –x² ÷ 4", "x' = -x^2/4"),
        ("dx/dt = -x**3", "x' = -x^3"),
        ("𝑥' = -½*𝑥 * 𝛼", "x' = -1.5*x"),
        ("x' = -2^2*x", "x' = -4*x"),
        ("x' = 2^3^2*x/2/4", "x' = 64*x"),
        ("x' = 10⁻³*x", "x' = 1e-3*x"),
        (
            "x' = where(x ≥ 0,-1,1)*sat(x, -1,1) + max(0,2*x)",
            "x' = where(x >= 0, -1, 1)*sat(x) + max(0, 2*x)",
        ),
    ],
)
def test_pasted_text(make, pasted, typed):
    assert rates(make(pasted, parameters={"α": 3})) == rates(make(typed))


@pytest.mark.parametrize(
    "name", ["E", "I", "S", "N", "gamma", "beta", "lambda", "α", "s", "t", "pi", "oo", "_x"]
)
def test_every_name_is_the_users(make, name):
    loop = closed_loop(make(f"x' = -{name}*x", parameters={name: 0.1}))
    assert loop.rates[0] == -loop.states[0] / 10


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (["x' = -2x"], r"equation 1.*as in 2\*x"),
        (["x' = -0,5*x"], "equation 1.*decimals with a point"),
        (["x' = -max(x, 0,5)"], "decimal comma"),
        (["x' = -delay(x, 0,5)"], "decimals with a point"),
        (["x' = -x/(5 s)"], "leave out units"),
        (["x' = -sign(x)"], r"where\(x > 0, 1, -1\)"),
        (["x' = -sat(x, 2)"], r"sat\(v, -2, 2\)"),
        (["x' = -x(t - 1)"], r"delay\(x, T\)"),
        (["x' = -x", "y = 1/(s + 1)*x"], "inside tf"),
        (["x' = -x + load"], "add it to inputs"),
        (["x' = -satt(x)"], 'Did you mean "sat"'),
        (["x' = -x", "y = Tt1*x"], 'equation 2: "Tt1" is not defined. Did you mean "Tt"'),
        (["x' = -x", "y = x", "y = 2*x"], "equation 3.*already defined by equation 2"),
        (["Tt = 3"], "already a parameter"),
        (["x'' = -x"], "Add a state"),
        (["2*x' = -x"], "left side"),
        (["x' = -Tt(x + 1)"], r'write "Tt\*'),
        (["x' = -(x + 1"], r'expected "\)"'),
        (["x' = -x/0"], "division by zero"),
        (["x' = sqrt(-1)*x"], "not a real number"),
        (["x' = -sat(x, 1, -1)"], "lower limit"),
        (["x' = -x", "y = tf(s + 1, x)"], "equation 2.*improper"),
        (["x' = -x", "y = tf(exp(s)/(s + 1), x)"], "negative"),
        (["x' = -x", "y = tf(x/(s + 1), x)"], "is a signal"),
        (["x' = -y", "y = x + y"], "algebraic loop through y has no unique solution"),
        (["x' = -u", "u = sat(x + 2*u)"], "algebraic loop through u"),
        (["x' = __import__('os').getcwd()"], "equation 1"),
    ],
)
def test_a_mistake_is_named_with_its_place(make, equations, message):
    with pytest.raises(lyapkit.InputError, match=message):
        closed_loop(make(*equations, parameters={"Tt": 1}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('equation = ["x\' = -x"]', 'Did you mean "equations"'),
        ('equations = ["x\' = -x"]\n[paramters]\nk = 1', 'Did you mean "parameters"'),
        ('equations = ["x\' = -x"]\n[parameters]\nk = 0,5', "line 3.*with a point"),
        ('equations = ["x\' = -x"]\n[parameters]\nk = 5 s', "line 3.*unit"),
        ('equations = ["x\' = -x"]\n[parameters]\nk = 1\nk = 2', "twice"),
        ('equations = ["x\' = -x"]\n[parameters]\nk = nan', "parameter k"),
        ('equations = ["x\' = -x"]\n[parameters]\nk = { value = 1, rnage = [0, 2] }', 'Did you mean "range"'),
        ('equations = ["x\' = -x"]\n[parameters]\na = "b"\nb = "a"', "defined by each other"),
        ('equations = ["x\' = -x"]\n[gain]\nform = "d"', 'Did you mean "from"'),
        ('equations = ["x\' = -x"]\n[theorem]\nasume = ["1 > 0"]', 'Did you mean "assume"'),
        ('[parameters]\nk = 1\nequations = ["x\' = -x"]', "above every"),
        ('format = 2\nequations = ["x\' = -x"]', "newer"),
        ('equations = """x\' = -x\ny = x"""', "its own quotes"),
        ('equations = ["x\' = -x"]\n[parameters]\nk = .5', "each side of the point"),
        ("", "no equations"),
    ],
)
def test_a_bad_file_gets_one_message_and_exit_code_2(cli, text, message):
    Path("loop.toml").write_text(text)
    with pytest.raises(lyapkit.InputError, match=f"loop.toml.*{message}"):
        lyapkit.load("loop.toml")
    outcome = cli("stability", "loop.toml", "--json")
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)


@pytest.mark.parametrize(("source", "message"), [("absent.toml", "cannot be read"), ("coolign", '"cooling"')])
def test_a_missing_file(cli, source, message):
    outcome = cli("gain", source)
    assert outcome.code == 2
    assert message in outcome.err


PIECES = [
    *"xyksd0129()[],+-*/^'=<>. _\"\\",
    "sat(",
    "tf(",
    "where(",
    "delay(",
    "ss(",
    "exp(",
    "max(",
    "1e9",
    "and",
]
TERMS = st.recursive(
    st.sampled_from(["x", "y", "k", "s", "0", "1", "-2", "0.5", "1e300", "pi", "x'"]),
    lambda term: st.one_of(
        st.builds("({} {} {})".format, term, st.sampled_from("+-*/^"), term),
        st.builds("{}({})".format, st.sampled_from(["exp", "log", "sqrt", "tan", "abs", "sat"]), term),
        st.builds("{}({}, {})".format, st.sampled_from(["tf", "delay", "min"]), term, term),
        st.builds("where({} > {}, {}, {})".format, term, term, term, term),
        st.builds("deadzone({}, {}, {})".format, term, term, term),
    ),
    max_leaves=8,
)


@settings(max_examples=500)
@given(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=15).map("".join) | TERMS)
def test_any_text_is_read_or_refused(make, text):
    try:
        loop = closed_loop(make("x' = y - x", f"y = {text}", parameters={"k": 2}))
    except lyapkit.InputError as error:
        assert str(error).startswith("test") and str(error).isprintable()
    else:
        assert not loop.rates[0].has(sp.nan, sp.zoo, sp.I)
