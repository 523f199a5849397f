"""The wheel, and an install from git, hold everything and work away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = {"app": "lyapkit", **{name: f"lyapkit/{name}" for name in ("lmi", "models", "symbolic", "verify")}}


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def test_the_wheel_holds_every_source_file_and_nothing_else(sources, tmp_path):
    call(
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "-o",
        tmp_path,
        shutil.copytree(sources, tmp_path / "copy"),
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    expected = {
        f"{target}/{path.relative_to(sources / name).as_posix()}"
        for name, target in FOLDERS.items()
        for path in (sources / name).rglob("*.*")
    }
    assert packed == expected
    assert "lyapkit/py.typed" in packed


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_an_install_from_git_runs_the_main_job_elsewhere(sources, tmp_path):
    repository, target = shutil.copytree(sources, tmp_path / "repository"), tmp_path / "installed"
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], [*author, "commit", "-m", "sources"]):
        call("git", *arguments, cwd=repository)
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--target", target]
    call(sys.executable, "-m", "pip", "install", *options, f"git+{repository.as_uri()}")
    # Without site, the checkout's own install is out of sight, and only the dependencies are put back.
    dependencies = [entry for entry in sys.path if "site-packages" in entry or "dist-packages" in entry]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(target), *dependencies]),
        "PYTHONIOENCODING": "ascii",
    }
    output = call(
        sys.executable, "-S", "-m", "lyapkit", "gain", "cooling", "--json", cwd=tmp_path, env=environment
    )
    assert json.loads(output)["upper"] == pytest.approx(121.815, rel=0.005)


def test_help_imports_nothing_heavy():
    script = "import sys; from lyapkit.cli import run; run(['--help']); print(*sys.modules)"
    assert not {"numpy", "sympy", "cvxpy", "matplotlib"} & set(call(sys.executable, "-c", script).split())


def test_a_console_that_cannot_show_a_name_gets_an_escape(tmp_path):
    (tmp_path / "loop.toml").write_text('equations = ["α\' = α"]', encoding="utf-8")
    command, environment = (
        [sys.executable, "-m", "lyapkit", "stability", "loop.toml"],
        os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True)
    assert (done.returncode, b"\\u03b1" in done.stdout) == (1, True)
