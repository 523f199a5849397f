import shutil
import subprocess

import pytest
import sympy as sp

from lyapkit.output.document import Equations, Heading, Line, Ref, Table, Tex, say
from lyapkit.output.tex import pdf
from lyapkit.output.tex.latex import typeset
from lyapkit.output.tex.texlines import broken
from lyapkit.output.tex.texmath import MathPrinter
from lyapkit.output.tex.textext import escape, name_as_math

x, y = sp.symbols("x y")
AWKWARD = r"a_b 50% \input{secret} ^^5cinput $x$ #1 & ~ αβΩ Åström Жук 水 -- [1]"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Kp", "K_{p}"),
        ("Ti1", "T_{i1}"),
        ("alpha", r"\alpha"),
        ("α", r"\alpha"),
        ("beta1", r"\beta_{1}"),
        ("z1'", r"\dot{z}_{1}"),
        ("u2_1", "u_{2,1}"),
        ("T_out", r"T_{\mathit{out}}"),
        ("limit", r"\mathit{limit}"),
    ],
)
def test_names_are_set_as_people_write_them(name, expected):
    assert name_as_math(name) == expected


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (sp.Rational("-0.036") * x, r"- 0.036\, x"),
        (sp.Rational("1.7685e15"), r"1.7685 \cdot 10^{15}"),
        (sp.Rational(1, 3), r"\frac{1}{3}"),
        (sp.Rational(200000, 300001), r"0.666664{\ldots}"),
        (x**2 / 2, r"\frac{x^{2}}{2}"),
        (sp.Rational("0.3") * (x + 1) / y, r"\frac{0.3\, x + 0.3}{y}"),
        (sp.Mul(sp.Rational("0.3"), x + 1, evaluate=False), r"0.3\, \left(x + 1\right)"),
    ],
)
def test_decimals_stay_decimals(formula, expected):
    assert MathPrinter().doprint(formula) == expected


def test_two_names_never_look_alike():
    one, other = typeset([say(sp.Symbol("w1"), " ", sp.Symbol("w_1"))]).split(" ")
    assert one != other.strip()


def test_text_holds_no_command_of_the_users():
    escaped = escape(AWKWARD)
    assert escaped.isascii() and r"\input" not in escaped and "^^" not in escaped


def test_breaking_loses_no_term():
    source = MathPrinter().doprint(sp.expand((x + y + 1) ** 6))
    lines = broken(source, 200)
    assert len(lines) > 2 and all(line.startswith("+") for line in lines[1:])
    assert " ".join(lines) == source


def test_without_tex_the_source_is_still_written(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    written = pdf.write_document(tmp_path / "a.tex", "Title", [say("Hello")])
    assert written.pdf is None and "pdflatex" in written.problem and "Hello" in written.tex.read_text()


@pytest.mark.skipif(not pdf.tex_engine(), reason="needs TeX")
def test_awkward_content_compiles_with_no_overfull_line(tmp_path):
    long = sp.expand((x + sp.Rational("1.2345") * y + sp.Symbol("Wm")) ** 6)
    wide = sp.ImmutableMatrix(3, 14, lambda i, j: sp.Rational(i + 1, 1000) + j)
    rights = [long, long / (long + 1), sp.sqrt(long), y * sp.exp(long), wide, sp.Symbol("名前_" + "m" * 90)]
    rights += [sp.Piecewise((long, x > 0), (y, True)), sp.Abs(long), sp.sin(long), sp.Max(long, 1)]
    blocks = [
        Heading(AWKWARD),
        say(AWKWARD, "w" * 300, long, Ref("a b")),
        Equations([Line(long, x, "<=", "a b"), *(Line(Tex(r"\dot V"), right) for right in rights)]),
        Table(["[a]"] * 20, [[sp.Rational("123.456")] * 20] * 2),
        Table((), [(AWKWARD * 2, long, say("if ", x > 0))] * 3),
    ]
    written = pdf.write_document(tmp_path / "a.tex", AWKWARD, blocks)
    assert (written.problem, written.warnings) == ("", ())
    if shutil.which("pdftotext"):
        text = subprocess.run(["pdftotext", written.pdf, "-"], capture_output=True).stdout.decode()
        assert r"a_b 50% \input{secret} ^^5cinput $x$" in text


@pytest.mark.skipif(not pdf.tex_engine(), reason="needs TeX")
def test_tex_runs_without_shell_escape(tmp_path):
    """TeX's own default is a restricted shell escape, which this document refuses too."""
    (tex := tmp_path / "probe.tex").write_text(
        r"\documentclass{article}\usepackage{shellesc}\begin{document}"
        r"\ifnum\ShellEscapeStatus=0 off\else\errmessage{shell escape is on}\fi\end{document}"
    )
    written = pdf.compile_document(tex, (), tmp_path / "probe.pdf")
    assert written.pdf, written.problem
