"""Each way of saving a log must give the clean file's samples, or a message that names the way out."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from lyapkit.models.steptests.logs import read_log
from lyapkit.models.steptests.roles import Layout
from lyapkit.symbolic.errors import InputError

T = np.arange(80) * 0.5
U = np.where(T >= 3, 45.5, 20.0)
Y = (1200 - 30 * np.expm1(-np.maximum(T - 4, 0) / 5) + np.random.default_rng(0).normal(0, 0.1, 80)).round(2)
START = datetime(2024, 3, 1, 23, 59, 40)


def rows(pattern, header=None):
    lines = [
        pattern.format(
            t=t, u=u, y=y, i=i, at=START + timedelta(seconds=t), epoch=1.7e9 + t, ms=1.7e12 + 1e3 * t
        )
        for i, (t, u, y) in enumerate(zip(T, U, Y, strict=True))
    ]
    return "\n".join([*([header] if header else []), *lines]) + "\n"


def commas(text):
    return text.replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def call(*contents, **layout):
        paths = [tmp_path / f"log{i}.csv" for i in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(paths, Layout(**layout))

    return call


def assert_clean(log):
    np.testing.assert_allclose([log.time, log.input, log.output], [T, U, Y], atol=1e-5, rtol=0)


CLEAN = rows("{t},{u},{y}", "time,valve,Temp °C")
SAVED = {
    "clean": CLEAN,
    "no header": rows("{t},{u},{y}"),
    "no header, output first": rows("{y},{t},{u}"),
    "tabs": rows("{t}\t{u}\t{y}", "Time (s)\tValve\tLevel"),
    "aligned with spaces": rows("{t:8.2f} {u:8.2f} {y:10.2f}", "  Time (s)  Valve [%]  Level"),
    "spaces, names of two words": rows("{t} {u} {y}", "elapsed time valve position tank level"),
    "numpy header": rows("{t:.8e} {u:.8e} {y:.8e}", "# t u y"),
    "semicolons, decimal commas": commas(rows("{t};{u};{y}", "Zeit;Ventil;Füllstand")),
    "spaces, decimal commas": commas(rows("{t} {u} {y}")),
    "tabs, decimal commas": commas(rows("{t}\t{u}\t{y}")),
    "quoted decimal commas": commas(rows('"{t}","{u}","{y}"', "t,u,y")),
    "thousands": rows('{t},{u},"{y:,.2f}"', "t,u,y"),
    "units in cells": rows("{t} s,{u}%,{y} °C", "t,u,y"),
    "utf-16": CLEAN.encode("utf-16"),
    "code page": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "titles and units": rows("{t},{u},{y}", "Test 4,,\nSample time,0.5,\n\nt,u,y\ns,%,m"),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "total below": CLEAN + "Total,3487,97000\n",
    "header repeated": CLEAN.replace("\n20.0,", "\ntime,valve,Temp °C\n20.0,"),
    "data frame index": rows("{i},{t},{u},{y}", ",t,u,y"),
    "extra columns": rows("{t},7,{y},{u},Man,0", "Time,SP,PV,OP,Mode,Alarm"),
    "controller's output": rows("{t},{y},{u}", "Time,PV,Output"),
    "idle second heater": rows("{t},{u},0,{y}", "Time,Q1,Q2,T1"),
    "temperature named T": rows("{t},{u},{y}", "time,Q,T"),
    "iso stamps": rows("{at:%Y-%m-%dT%H:%M:%S.%f}+01:00,{u},{y}", "when,u,y"),
    "stamps among spaces": rows("{at:%Y-%m-%d %H:%M:%S.%f} {u} {y}", "when u y"),
    "day first, past midnight": rows("{at:%d/%m/%Y %H:%M:%S.%f},{u},{y}"),
    "month first, past midnight": rows("{at:%m/%d/%Y %I:%M:%S.%f %p},{u},{y}"),
    "named month": rows("{at:%d-%b-%Y %H:%M:%S.%f},{u},{y}"),
    "date and clock apart": rows("{at:%d.%m.%Y};{at:%H:%M:%S.%f};{u};{y}", "Date;Time;u;y"),
    "clock past midnight": rows("{at:%H:%M:%S.%f},{u},{y}"),
    "epoch": rows("{epoch},{u},{y}"),
    "epoch in milliseconds": rows("{ms:.0f},{u},{y}", "timestamp,u,y"),
    "newest first": "\n".join(reversed(rows("{t},{u},{y}").split())),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_log_reads_like_the_clean_file(read, way):
    assert_clean(read(SAVED[way]))


AMBIGUOUS = {
    "no time": (rows("{y};{u}", "PV;CV"), "--sample-time", {"sample_time": 0.5}),
    "no time, no header": (rows("{u},{y}"), "--sample-time", {"sample_time": 0.5}),
    "sample numbers": (rows("{i},{u},{y}", "sample,u,y"), "--sample-time", {"sample_time": 0.5}),
    "two outputs": (rows("{t},{u},{y},{y:.1f}", "t,u,T1,T2"), "--output", {"output": "t1"}),
    "two inputs": (rows("{t},{u},{u:.0f},{y}"), "--input", {"input": 2, "output": 4}),
    "only a set point": (rows("{t},{u},{y}", "t,SP,PV"), "--input", {"input": "SP"}),
    "counter and time": (rows("{i},{t},{u},{y}"), "--time", {"time": 2}),
}


@pytest.mark.parametrize("way", AMBIGUOUS)
def test_an_ambiguous_log_names_the_option_that_settles_it(read, way):
    text, option, layout = AMBIGUOUS[way]
    with pytest.raises(InputError, match=option):
        read(text)
    assert_clean(read(text, **layout))


def test_three_digits_after_a_comma_are_not_guessed(read):
    text = "t;u;y\n" + "".join(f"{i};{int(i > 3)};1,{200 + 7 * i % 90}\n" for i in range(40))
    with pytest.raises(InputError, match="line 2.*--decimal"):
        read(text)
    assert read(text, decimal="comma").output[0] == 1.2
    assert read(text, decimal="point").output[0] == 1200


def test_day_and_month_are_not_guessed(read):
    text = "".join(f"{i + 1:02}/{1 + i // 6:02}/2024,{int(i > 1)},{i * i % 17}\n" for i in range(12))
    with pytest.raises(InputError, match="--day-first"):
        read(text)
    assert read(text, day_first=True).time[1] == 86400


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("5.0,45.5", "5.0,4x5", 1), 'line 12, "valve": "4x5"'),
        (CLEAN.replace("\n5.0,", "\n50.0,"), "line 13: time runs backwards"),
        (CLEAN.replace("\n5.0,", "\n5,0,"), "line 12: there are 4 cells"),
        (commas(rows("{t},{u},{y}", "t,u,y")), "header has 3 names"),
        ("t,u,y\n", "too few"),
        (b"PK\x03\x04 not a workbook", "Save it as CSV"),
        (rows("{t},{u},20", "t,u,level"), "--output"),
        (rows("{t},{u}", "t,valve"), "only steps"),
    ],
    ids=["typo", "order", "stray comma", "commas for both", "empty", "broken workbook", "flat", "no output"],
)
def test_a_faulty_log_is_refused_with_its_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_missing_cells_are_noted_and_the_input_is_held(read):
    log = read(CLEAN.replace(f"45.5,{Y[10]}", "45.5,#N/A", 1).replace("\n9.0,45.5", "\n9.0,"))
    assert np.flatnonzero(np.isnan(log.output)).tolist() == [10]
    assert np.array_equal(log.input, U)
    assert "line 12" in log.notes[0]


@pytest.mark.parametrize("spelling", [str, commas])
def test_two_files_of_one_column_with_rounded_time(read, spelling):
    log = read(rows("{t:.0f}"), spelling(rows("{y}")))
    assert np.diff(log.time) == pytest.approx(0.5, rel=2e-3)
    assert np.array_equal(log.output, Y) and log.input is None
    with pytest.raises(InputError, match="79 rows"):
        read(rows("{t}"), rows("{y}").partition("\n")[2])


def test_a_workbook_with_dates_and_two_sheets(tmp_path):
    book = openpyxl.Workbook()
    for sheet, sign in ((book.active, -1), (book.create_sheet("Run 2"), 1)):
        for row in (["Step test"], [], [None, "When", "CV", "PV"]):
            sheet.append(row)
        for t, u, y in zip(T, U, Y, strict=True):
            sheet.append([None, START + timedelta(seconds=t), u, sign * y])
    book.save(path := tmp_path / "log.xlsx")
    with pytest.raises(InputError, match="--sheet"):
        read_log([path], Layout())
    assert_clean(read_log([path], Layout(sheet="Run 2")))


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("marker", ["Bad Input", "I/O Timeout", "Bad", "No Data", "Calc Failed", "Comm Fail"])
def test_a_historian_s_marker_is_a_gap(read, marker, separator):
    table = [line.split(",") for line in rows("{t},{u},{y}", "t,u,y").splitlines()]
    table[21][2] = table[31][1] = marker
    log = read("\n".join(map(separator.join, table)))
    np.testing.assert_array_equal([log.time, log.input, log.output], [T, U, np.where(T == 10, np.nan, Y)])
    assert sum(marker in note for note in log.notes) == 2


@pytest.mark.parametrize("way", [1, -1])
def test_minutes_and_seconds_wrap_at_the_hour(read, way):
    assert_clean(read("\n".join(rows("{at:%M:%S.%f},{u},{y}").splitlines()[::way])))


@pytest.mark.parametrize("shift, is_gap", [(0, True), (-11_210, False)])
def test_a_logger_s_code_is_a_gap_unless_the_readings_are_near_it(read, shift, is_gap):
    output = np.where(T == 10, -9999, Y + shift)
    log = read("t,u,y\n" + "\n".join(f"{t},{u},{y}" for t, u, y in zip(T, U, output, strict=True)))
    assert np.isnan(log.output).sum() == is_gap == any("-9999" in note for note in log.notes)
