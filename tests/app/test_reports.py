from pathlib import Path

import pytest

from lyapkit.output.tex.pdf import tex_engine

MODEL = r"""
name = "50% of a_b & \\input{secret} α"
description = "Costs $5 #1 `\\input{secret}` `k_1^2`"
equations = ["x_1' = α", "α' = -k_1*x_1 - sat(α)"]

[parameters]
k_1 = 2

[theorem]
assume = ["k_1 > 0"]
V = "k_1*x_1^2 + α^2"

[[derivation]]
title = "\\input{secret}_%"

[[derivation.step]]
label = "}$_%"
why = "\\input{secret}"
claim = "α' = -k_1*x_1 - α"

[[derivation.step]]
why = "\\input{secret} $"
portrait = { x_1 = [-2, 2], "α" = [-2, 2] }
starts = [[1, 1]]

[[derivation.step]]
locus = "k_1"
range = [0.1, 3]
"""


def test_a_report_keeps_text_as_text_and_its_certificate_replays(cli):
    Path("loop.toml").write_text(MODEL, encoding="utf-8")
    run = cli("report", "loop.toml", "-o", "out", "--conditions", "k_1", "--json")
    tex = Path("out/report.tex").read_text(encoding="ascii")
    assert run.code == 0 and r"\input{" not in tex and r"50\% of a\_b \&" in tex and "This is false at" in tex
    assert len(run.json["figures"]) == 4 and all(Path(name).exists() for name in run.json["figures"])
    assert cli("verify", "out/theorem.json").code == 0
    if tex_engine():
        assert run.json["warnings"] == [] and Path(run.json["pdf"]).exists()


def test_a_file_in_place_of_the_folder_is_refused(cli):
    Path("out").write_text("kept")
    assert cli("report", "cooling", "-o", "out").code == 2 and Path("out").read_text() == "kept"


def test_only_a_mid_ranging_loop_has_design_rules(cli):
    run = cli("report", "pi-delay", "--design")
    assert run.code == 2 and "[midranging]" in run.err


LAG = 'equations = ["x\' = -k*x"]\n[parameters]\nk = 1\n[theorem]\nV = "x^2"\nassume = ["k > 0"]'


def test_a_second_report_removes_the_first_one_s_files_and_no_others(cli, monkeypatch):
    Path("lag.toml").write_text(LAG)
    assert cli("report", "lag.toml", "-o", "out").code == 0 and Path("out/theorem.json").exists()
    tex = Path("out/report.tex")
    tex.write_text(tex.read_text().replace("\n", " ../outside.json\n", 1))
    for name in ("outside.json", "out/mine.json"):
        Path(name).write_text("kept")
    monkeypatch.setenv("PATH", "")
    assert cli("report", "lag.toml", "-o", "out", "--set", "k=-1").code == 0
    assert {path.name for path in Path("out").iterdir()} == {"report.tex", "mine.json"}
    assert Path("outside.json").exists()


@pytest.mark.parametrize("name", ["report.tex", "report.pdf", "theorem.json"])
def test_a_report_replaces_nobody_else_s_file(cli, name):
    Path("lag.toml").write_text(LAG)
    Path(name).write_text("kept")
    run = cli("report", "lag.toml", "-o", ".")
    assert run.code == 2 and name in run.err and Path(name).read_text() == "kept"
    assert len(list(Path().iterdir())) == 2


def test_a_report_says_whether_the_time_ran_out(cli):
    Path("lag.toml").write_text(LAG)
    command = ("report", "lag.toml", "--no-pdf", "--json", "--conditions", "k", "--frequency")
    whole, late = cli(*command).json, cli(*command, "--timeout", 0.001).json
    assert (whole["timed_out"], late["timed_out"]) == (False, True) and whole.keys() == late.keys()
    assert list(whole["results"]) == list(late["results"]) == ["conditions", "frequency", "theorem"]
