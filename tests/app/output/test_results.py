import pickle

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure

import lyapkit
from lyapkit.output.phases import excess
from lyapkit.output.result import rounded
from lyapkit.symbolic.files import write_atomically


@pytest.fixture(scope="module")
def results(make):
    loop = make("_x' = -sat(_x) - k*_x + d", inputs="d", parameters={"k": 1}, name="<b>$\\oops$")
    return [
        lyapkit.l2_gain(loop, "d", "_x"),
        lyapkit.stability(loop),
        lyapkit.stability(loop.with_parameters(k=-0.5)),
        lyapkit.stability(loop.with_ranges(k=(1, 2)), robust=True),
        lyapkit.sweep(lyapkit.stability, loop, {"k": [-1, 1]}, jobs=1),
    ]


def test_plots_take_an_axis_and_label_what_they_draw(results):
    for result in results:
        figure = Figure()
        ax = figure.add_subplot()
        assert result.plot(ax) is figure
        drawn = ax.child_axes or [ax]
        assert all(each.get_xlabel() and each.get_ylabel() for each in drawn)


def test_results_render_in_a_notebook_and_survive_pickling(results):
    for result in results:
        assert result.headline() in result._repr_html_()
        assert str(pickle.loads(pickle.dumps(result))) == str(result)
    assert results[0].plot()._repr_png_().startswith(b"\x89PNG")


def test_results_are_immutable(results):
    with pytest.raises(AttributeError):
        results[0].upper = 1


def test_a_result_saves_its_certificate_and_its_derivation(results, tmp_path):
    assert lyapkit.verify_certificate(results[0].save(tmp_path / "proof.json")).verdict == "proved"
    assert r"\gamma^2 |w|^2 - |z|^2" in results[0].save(tmp_path / "proof.tex").read_text()
    assert "Bernstein" in results[3].latex()


@pytest.mark.parametrize(
    ("value", "down", "up"), [(121.815, "121.8", "121.9"), (0.1, "0.1", "0.1"), (9.9999, "9.999", "10")]
)
def test_bounds_are_rounded_to_the_safe_side(value, down, up):
    assert (rounded(value, 4, up=False), rounded(value, 4, up=True)) == (down, up)


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    path = write_atomically(tmp_path / "proof.json", "old")

    def full(self, content):
        self.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(type(path), "write_bytes", full)
    with pytest.raises(lyapkit.InputError, match="No space"):
        write_atomically(path, "new")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("proof.json", "old")]


@pytest.mark.parametrize(
    "command",
    [("gain", "--certificate"), ("simulate", "--csv"), ("derive", "--latex"), ("design", "-o")],
)
def test_no_output_replaces_the_model(cli, command):
    cli("models", "cooling", "-o", "loop.toml")
    assert cli(command[0], "loop.toml", command[1], "./loop.toml").code == 2
    assert lyapkit.load("loop.toml") == lyapkit.load("cooling")


def test_a_result_with_no_proof_saves_no_certificate(results, tmp_path):
    with pytest.raises(lyapkit.InputError, match="no proof"):
        results[2].save(tmp_path / "proof.json")
    with pytest.raises(lyapkit.InputError, match="no certificate"):
        lyapkit.verify_certificate(results[2])
    assert lyapkit.verify_certificate(results[1]).verdict == "proved"


def test_only_what_is_proved_is_true(results):
    assert [bool(result) for result in results[1:3]] == [True, False]
    assert not lyapkit.l2_gain(lyapkit.load("cooling").with_parameters(Tt=8), method="circle", timeout=1e-3)


def test_a_condition_with_no_value_in_the_window_holds_nowhere():
    x = sp.Symbol("x", real=True)
    assert (excess(sp.sqrt(x) > 1, [x])(np.array([[-2.0, -1.0]])) < 0).all()
