"""Writing a document with its figures, and compiling it when TeX is installed."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from lyapkit.output.document import Block, Figure
from lyapkit.output.figures import save_figure
from lyapkit.output.tex.latex import document
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.files import FilePath, write_atomically

_ENGINES = ("pdflatex", "xelatex", "lualatex")
_SECONDS = 60
_MARK = "% Written by lyapkit. Its next report replaces this file and these:"
_PLAIN_NAME = re.compile(r"[\w-]+\.(?:json|pdf)")


@dataclass(frozen=True)
class Written:
    tex: Path
    figures: tuple[Path, ...]
    pdf: Path | None = None
    problem: str = ""
    """Why there is no PDF."""
    warnings: tuple[str, ...] = ()
    """TeX's complaints about overfull boxes and missing references or letters."""


def tex_engine() -> str | None:
    return next(filter(None, map(shutil.which, _ENGINES)), None)


def own_files(tex: Path) -> set[str]:
    """The files beside it that an earlier document lists as its own. Anyone else's document is refused."""
    try:
        if not tex.exists():
            return set()
        with tex.open(encoding="utf-8-sig", errors="replace") as file:
            first = file.readline(100_000)
    except OSError as error:
        raise InputError(f"{tex}: cannot be read: {error.strerror or error}.") from None
    if not first.startswith(_MARK):
        raise _in_the_way(tex)
    return set(filter(_PLAIN_NAME.fullmatch, first.removeprefix(_MARK).split()))


def _in_the_way(path: Path) -> InputError:
    return InputError(f"{path}: no report of lyapkit's claims this file. Move it, or choose another folder.")


def _make_room(tex: Path, names: Iterable[str], pdf: bool) -> None:
    """Remove what the earlier document owns, unless the new one would replace somebody else's file."""
    earlier = own_files(tex)
    # Beside an earlier document, the PDF of that name was compiled from it, if only by hand.
    wanted = {*names, *[tex.with_suffix(".pdf").name] * (pdf and not tex.exists())}
    for path in map(tex.with_name, sorted(wanted - earlier)):
        if path.exists():
            raise _in_the_way(path)
    for path in filter(Path.is_file, map(tex.with_name, earlier)):
        try:
            path.unlink()
        except OSError as error:
            raise InputError(f"{path}: cannot be replaced: {error.strerror or error}.") from None


def write_document(
    path: FilePath,
    title: str,
    blocks: Sequence[Block],
    pdf: bool = True,
    attached: Mapping[str, str] | None = None,
) -> Written:
    """Write the .tex file at `path`, with its figures, the `attached` texts and, given TeX, its PDF.

    Its first line lists those files, so that the next document there can remove them.
    """
    tex, source, attached = Path(path), document(title, blocks), attached or {}
    drawn = {f"{block.name}.pdf": block.draw() for block in blocks if isinstance(block, Figure)}
    _make_room(tex, [*attached, *drawn], pdf)
    listing = " ".join([_MARK, *attached, *drawn])
    write_atomically(tex, f"{listing}\n{source}")
    for name, text in attached.items():
        write_atomically(tex.with_name(name), text)
    figures = tuple(save_figure(figure, tex.with_name(name)) for name, figure in drawn.items())
    if not pdf:
        return Written(tex, figures, problem="it was not asked for")
    written = compile_document(tex, figures, tex.with_suffix(".pdf"))
    if written.pdf:
        write_atomically(tex, f"{listing} {written.pdf.name}\n{source}")
    return written


def compile_document(tex: Path, figures: tuple[Path, ...], target: Path) -> Written:
    if not (engine := tex_engine()):
        return Written(tex, figures, problem="pdflatex is not on PATH")
    # In a folder of its own, TeX leaves no litter and reads no stray style file.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        shutil.copyfile(tex, folder / "main.tex")
        for figure in figures:
            shutil.copyfile(figure, folder / figure.name)
        try:
            log = _compile(engine, folder)
        except (subprocess.TimeoutExpired, OSError) as error:
            return Written(tex, figures, problem=f"TeX did not finish: {error}")
        errors = [line for line in log if line.startswith("!")]
        if errors or not (folder / "main.pdf").exists():
            return Written(tex, figures, problem=f"TeX failed: {errors[0][2:] if errors else 'no output'}")
        made = write_atomically(target, (folder / "main.pdf").read_bytes())
    marks = ("Overfull", "Missing character", "LaTeX Warning: Reference", "LaTeX Warning: Label `")
    return Written(tex, figures, made, warnings=tuple(line for line in log if line.startswith(marks)))


def _compile(engine: str, folder: Path) -> list[str]:
    """The log of the second pass, which knows the equations' numbers."""
    command = [engine, "-no-shell-escape", "-interaction=nonstopmode", "-halt-on-error", "main.tex"]
    # A fixed date makes the same source give the same file.
    environment = {**os.environ, "SOURCE_DATE_EPOCH": "0"}
    for _ in range(2):
        run = subprocess.run(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_SECONDS,
        )
        if run.returncode:
            break
    log = folder / "main.log"
    return (log.read_bytes() if log.exists() else run.stdout).decode("latin-1").splitlines()
