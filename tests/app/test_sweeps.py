import csv
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import lyapkit

GAIN = partial(lyapkit.l2_gain, inputs="d", outputs="x", simulate=False)


@pytest.fixture(scope="module")
def lag(make):
    return make("x' = -a*x + b*d", inputs="d", parameters={"a": 1, "b": 1})


def test_the_papers_figure_with_its_unstable_range(cli):
    outcome = cli("gain", "cooling", "--sweep", "Tt=2:10:5", "--jobs", 1, "--plot", "gain.png", "--json")
    points = outcome.json["points"]
    assert outcome.code == 0
    assert [point["parameters"] for point in points] == [{"Tt": Tt} for Tt in (2, 4, 6, 8, 10)]
    assert [point["upper"] for point in points[:4]] == pytest.approx(
        [119.92, 121.81, 174.90, 749.13], rel=0.005
    )
    assert points[4]["verdict"] == "refuted"
    assert Path("gain.png").read_bytes().startswith(b"\x89PNG")


def test_a_map_on_several_cores_equals_the_serial_one(lag):
    grid = {"a": [-1, 0.5, 2], "b": "1:4:3:log"}
    result = lyapkit.sweep(GAIN, lag, grid, jobs=2)
    assert result.points == lyapkit.sweep(GAIN, lag, grid, jobs=1).points
    assert result["upper"][3:] == pytest.approx([2, 4, 8, 0.5, 1, 2], rel=0.002)
    ax = result.plot().axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b")
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["unstable (refuted)"]


def test_a_failed_point_does_not_end_the_sweep(make):
    model = make("x' = -x/a + d", inputs="d", parameters={"a": 1})
    result = lyapkit.sweep(GAIN, model, {"a": "-1:1:3"}, jobs=1)
    assert result["verdict"] == ["refuted", "unknown", "proved"]
    assert "division by zero" in result["error"][1]


def test_only_what_is_missing_is_computed_again(lag, tmp_path):
    seen = []

    def analysis(model):
        seen.append(float(model.values()["a"]))
        if seen == [1, 2, 3]:
            raise KeyboardInterrupt
        return GAIN(model)

    run = partial(lyapkit.sweep, analysis, lag, {"a": "1:4:4"}, csv=tmp_path / "sweep.csv")
    with pytest.raises(KeyboardInterrupt):
        run()
    with (tmp_path / "sweep.csv").open("a") as file:
        file.write('3.0,proved,0.33,"{""param')
    assert run().points == lyapkit.sweep(GAIN, lag, {"a": "1:4:4"}, jobs=1).points
    assert seen == [1, 2, 3, 3, 4]


def rows_in(path):
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def test_a_killed_sweep_resumes(lag, tmp_path):
    arguments = [
        "gain",
        lag.save(tmp_path / "lag.toml"),
        "--to",
        "x",
        "--sweep",
        "a=1:3:60",
        "--csv",
        "s.csv",
    ]
    command, table = [sys.executable, "-m", "lyapkit", *arguments, "--jobs", "1"], tmp_path / "s.csv"
    with subprocess.Popen(command, cwd=tmp_path) as process:
        while len(rows_in(table)) < 3 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    before = rows_in(table)[:3]
    subprocess.run(command, cwd=tmp_path, check=True)
    rows = rows_in(table)
    assert rows[:3] == before
    assert [float(row["upper"]) * float(row["a"]) for row in rows] == pytest.approx([1.001] * 60, rel=1e-3)


@pytest.mark.parametrize("content", ["my,data\n1,2\n", "notes", None])
def test_another_file_is_never_overwritten(lag, tmp_path, content):
    path = tmp_path / "sweep.csv"
    if content:
        path.write_text(content)
    else:
        lyapkit.sweep(GAIN, lag.with_parameters(b=2), {"a": [1]}, csv=path)
    before = path.read_bytes()
    with pytest.raises(lyapkit.InputError, match="not this sweep's"):
        lyapkit.sweep(GAIN, lag, {"a": [1]}, csv=path)
    assert path.read_bytes() == before


def test_text_in_a_table_is_no_formula(lag, tmp_path):
    def analysis(model):
        raise lyapkit.InputError(f"=HYPERLINK({model.values()['a']})")

    path = lyapkit.sweep(analysis, lag, {"a": [-1, 2]}).save(tmp_path / "out.csv")
    assert [(row["a"], row["error"][:3]) for row in rows_in(path)] == [("-1.0", "'=H"), ("2.0", "'=H")]


@pytest.mark.parametrize(
    "options",
    [
        ["Tt=1:2"],
        ["Tt=1:2:0"],
        ["Tt=a:2:3"],
        ["T=1:2:3"],
        ["Tt=-1:1:3:log"],
        ["Tt=1:2:2", "--to", "z", "--jobs", "1"],
    ],
)
def test_a_bad_sweep(cli, options):
    assert cli("gain", "cooling", "--sweep", *options).code == 2


def test_a_cluster_that_loses_a_worker_gives_the_serial_results(lag, tmp_path):
    grid, table = {"a": "1:3:60"}, tmp_path / "sweep.csv"
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 0}
    with LocalCluster(**options) as cluster, Client(cluster) as client, ThreadPoolExecutor() as pool:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, cwd=tmp_path) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            running = pool.submit(lyapkit.sweep, GAIN, lag, grid, csv=table, scheduler=address)
            while len(rows_in(table)) < 3 and not running.done():
                time.sleep(0.01)
            workers[0].kill()
            assert len(rows_in(table)) < 60
            assert running.result(timeout=240).points == lyapkit.sweep(GAIN, lag, grid, jobs=1).points
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_range_never_takes_the_place_of_a_swept_or_set_value(cli, lag):
    lag.with_ranges(a=(1, 2), b=(1, 2)).save("lag.toml")
    outcome = cli("stability", "lag.toml", "--robust", "--sweep", "a=-1:1:2", "--jobs", 1, "--json")
    assert [point["verdict"] for point in outcome.json["points"]] == ["refuted", "proved"]
    assert cli("stability", "lag.toml", "--robust", "--set", "a=-1").code == 1
    assert cli("stability", "lag.toml", "--sweep", "a=1:2:2", "--set", "a=3").code == 2


def test_a_plot_claims_nothing_beyond_the_swept_values(lag):
    assert lyapkit.sweep(lyapkit.stability, lag, {"a": [0.5, 20]}, jobs=1).plot().axes[0].get_xlim() == (
        0.5,
        20,
    )
