"""Absurd input is refused under a cap on memory and time, and --timeout stops anything."""

import json
import operator
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import lyapkit
from lyapkit.analyses.running.children import ChildError
from lyapkit.analyses.running.deadline import best_within

SAMPLE = Path(__file__).parents[1] / "samples" / "format-1" / "gain.json"

CAPPED = """
import json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from lyapkit.cli import run
for command in json.loads(sys.argv[1]):
    print(run(command), flush=True)
"""


def model(*equations, more=""):
    return f"equations = {json.dumps(equations)}\n{more}"


def nested(depth):
    return "x" if not depth else f"where(x > {depth}, -{depth}*x, {nested(depth - 1)})"


def with_proof(**entries):
    data = json.loads(SAMPLE.read_text())
    return json.dumps(data | {"proof": data["proof"] | entries})


ABSURD = {
    "tower.toml": (model("x' = -9^9^9^9*x"), "exponent"),
    "brackets.toml": (model("x' = " + "(" * 50_000 + "x" + ")" * 50_000), "nested"),
    "wheres.toml": (model(f"x' = {nested(30)}"), "where conditions"),
    "digits.toml": (model("x' = -1e999999999*x"), "digits"),
    "value.toml": (model("x' = -k*x", more="[parameters]\nk = " + "9" * 100_000), "digits"),
    "exps.toml": (model("x' = -exp(exp(exp(99)))*x"), "digits"),
    "order.toml": (model("x' = -x", "y = tf(1/((s + 1)^200*(s + 2)^100), x)"), "states"),
    "states.toml": (model(*(f"x{i}' = -x{i}" for i in range(500))), "states"),
    "doubling.toml": (
        model("x' = -a0", *(f"a{i} = sin(a{i + 1}) + cos(a{i + 1})" for i in range(60)), "a60 = x"),
        "terms",
    ),
    "squares.toml": (
        model(
            "x' = -a0*x",
            more="[parameters]\n" + "".join(f'a{i} = "a{i + 1}^2"\n' for i in range(40)) + "a40 = 3",
        ),
        "digits",
    ),
    "power.toml": (model(*(f"{x}' = -{x}" for x in "abcde"), "y = (a + b + c + d + e + y)^100"), "terms"),
    "large.toml": (model("x' = -x") + "#" * 3_000_000, "larger than"),
    "lists.toml": ("equations = " + "[" * 50_000, "nested"),
    "million.json": (SAMPLE.read_text().replace('"upper": "', '"upper": "' + "1" * 10**6), "digits"),
    "integer.json": (SAMPLE.read_text().replace('"format": 1', '"format": ' + "1" * 10**6, 1), "digits"),
    "order.json": (with_proof(order=10**9), "order"),
    "filters.json": (with_proof(filters=[["1"] * 10**5]), "states"),
    "large.json": (" " * 21_000_000, "larger than"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_absurd_input_is_refused_under_a_cap(tmp_path):
    for name, (text, _) in ABSURD.items():
        (tmp_path / name).write_text(text)
    commands = [["verify" if name.endswith("json") else "stability", name] for name in ABSURD]
    commands.append(["gain", "cooling", "--sweep", "Tt=1:2:1000000000000"])
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, json.dumps(commands)], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.split() == ["2"] * len(commands), done.stderr
    for line, cause in zip(
        done.stderr.splitlines(), [*(c for _, c in ABSURD.values()), "points"], strict=True
    ):
        assert cause in line and len(line) < 300


def test_a_limit_stops_work_that_would_never_end():
    assert best_within(600, partial(map, operator.call, [int])) == (0, True)
    # The same child is used again, so the limit need not allow for its start.
    assert best_within(2, partial(map, operator.call, [int, partial(time.sleep, 10**6)])) == (0, False)


def test_a_fault_in_limited_work_is_reported_with_its_cause():
    with pytest.raises(ChildError, match="invalid literal"):
        best_within(600, partial(map, int, ["x"]))


@pytest.mark.parametrize(
    "command", ["stability", "gain", "gain --energy 1", "region", "derive", "design", "design --into I1"]
)
def test_every_analysis_says_when_its_time_was_up(cli, command):
    name, *options = command.split()
    outcome = cli(name, "cooling", *options, "--timeout", 0.001, "--json")
    assert (outcome.code, outcome.json["timed_out"]) == (3, True)


def test_a_timeout_gives_unknown(cli):
    random = np.random.default_rng(0)
    A = random.standard_normal((50, 50)).round(2) - 9 * np.eye(50)
    lyapkit.from_matrices(A, np.ones(50), np.ones(50)).save("large.toml")
    outcome = cli("gain", "large.toml", "--timeout", 0.5, "--json")
    assert (outcome.code, outcome.json["upper"], outcome.json["timed_out"]) == (3, None, True)


def test_a_generous_timeout_changes_nothing(cli):
    assert cli("gain", "cooling", "--timeout", 600, "--json").json == cli("gain", "cooling", "--json").json
    assert cli("gain", "cooling", "--timeout", 600, "--from", "x").code == 2
