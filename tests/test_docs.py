"""The commands and snippets of each page run, in order, in an empty folder."""

import inspect
import re
import shlex
from functools import partial
from pathlib import Path

import pytest

import lyapkit
from lyapkit.cli import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


RUNNABLE = [page for page in PAGES if {"sh", "python"} & {kind for kind, _ in blocks(page)}]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_a_page_runs(page, cli):
    names = {}
    for kind, text in blocks(page):
        if saved := re.match(r"# (\S+\.(toml|csv))\n", text):
            Path(saved[1]).write_text(text if kind == "toml" else text[saved.end() :], encoding="utf-8")
        elif kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                expected = re.search(r"# exit (\d)", line)
                outcome = cli(*arguments)
                assert (program, outcome.code) == ("lyapkit", int(expected[1]) if expected else 0), (
                    line + outcome.err
                )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_shows_real_output(cli):
    assert cli("gain", "cooling").out in PAGES[0].read_text(encoding="utf-8")


def test_the_readme_lists_every_page():
    text = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text] == []


def test_every_public_name_exists_and_is_documented():
    text = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in lyapkit.__all__ if f"`{name}" not in text or not getattr(lyapkit, name)] == []


def test_every_command_is_documented(capsys):
    run(["--help"])
    commands = re.findall(r"^  (\w+)", capsys.readouterr().out.partition("Commands:")[2], re.M)
    text = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    assert len(commands) > 10
    assert [command for command in commands if f"`{command}" not in text] == []


def test_every_function_of_a_model_takes_a_path():
    functions = [each for each in map(partial(getattr, lyapkit), lyapkit.__all__) if inspect.isfunction(each)]
    for function in functions:
        parameters = inspect.signature(function).parameters
        if "model" in parameters:
            needed = {name: "1" for name, each in parameters.items() if each.default is each.empty}
            with pytest.raises(lyapkit.InputError, match="absent.toml: cannot be read"):
                function(**needed | {"model": "absent.toml"})
