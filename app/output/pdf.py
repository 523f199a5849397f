"""Writing a document with its figures, and compiling it when TeX is installed."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from lyapkit.output.document import Block, Figure
from lyapkit.output.figures import save_figure
from lyapkit.output.latex import document
from lyapkit.symbolic.files import FilePath, write_atomically

_ENGINES = ("pdflatex", "xelatex", "lualatex")
_SECONDS = 60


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


def write_document(path: FilePath, title: str, blocks: Sequence[Block], pdf: bool = True) -> Written:
    """Write the .tex file at `path`, with its figures and, given a TeX engine, its PDF beside it."""
    tex = write_atomically(path, document(title, blocks))
    drawn = [block for block in blocks if isinstance(block, Figure)]
    figures = tuple(save_figure(figure.draw(), tex.with_name(f"{figure.name}.pdf")) for figure in drawn)
    if not pdf:
        return Written(tex, figures, problem="it was not asked for")
    return compile_document(tex, figures, tex.with_suffix(".pdf"))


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
