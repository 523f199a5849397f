"""A model's whole derivation as a LaTeX document, with its figures and certificates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lyapkit.analyses.derivations import derive
from lyapkit.analyses.theorems import check
from lyapkit.models.catalogue import ModelSource, read_model
from lyapkit.output.chains import Steps
from lyapkit.output.derived import Combined, Derived
from lyapkit.output.document import Block, Heading, Table, say
from lyapkit.output.result import Result
from lyapkit.output.tex.pdf import Written, own_files, write_document
from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.files import FilePath
from lyapkit.symbolic.model import Model


@dataclass(frozen=True, repr=False)
class Report(Result):
    written: Written
    certificates: tuple[Path, ...]
    parts: Mapping[str, Result]
    """Each analysis that the report holds."""
    timed_out: bool = False

    def headline(self) -> str:
        return f"wrote {self.written.pdf or self.written.tex}"

    def details(self) -> list[tuple[str, str]]:
        written = self.written
        rows = [(name, _summary(part)) for name, part in self.parts.items()]
        rows.append(
            ("files", ", ".join(each.name for each in (written.tex, *written.figures, *self.certificates)))
        )
        rows += [("note", "an analysis stopped at the time limit")] * self.timed_out
        return (
            rows + [("no PDF", written.problem)] * (not written.pdf) + [("TeX", w) for w in written.warnings]
        )

    def to_dict(self) -> dict[str, Any]:
        written = self.written
        return {
            "tex": str(written.tex),
            "pdf": written.pdf and str(written.pdf),
            "figures": list(map(str, written.figures)),
            "certificates": list(map(str, self.certificates)),
            "warnings": [*filter(None, [written.problem]), *written.warnings],
            "results": {name: part.to_dict() for name, part in self.parts.items()},
            "timed_out": self.timed_out,
        }


def report(
    model: ModelSource,
    folder: FilePath,
    *,
    conditions: str | Sequence[str] = (),
    frequency: bool = False,
    region: bool = False,
    design: bool = False,
    pdf: bool = True,
    solver: str | None = None,
    timeout: float | None = None,
) -> Report:
    """Write `folder`/report.tex, with its figures, its certificates and, if TeX is installed, report.pdf.

    It holds the closed loop, the model's derivations and theorem, and its L2 gain if it names a channel.
    With neither theorem nor channel it holds a search for global stability. `design` adds the derivation of
    the design rules for a model with a [midranging] table. `timeout` is for each analysis.
    An earlier report in the folder is replaced whole, and no other file is.
    """
    model, folder = read_model(model), Path(folder)
    if design and "midranging" not in model.tables:
        raise InputError(
            f"{model.source}: --design needs a [midranging] table. For an example see: lyapkit models cooling"
        )
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file. Name a folder for the report.")
    own_files(tex := folder / "report.tex")
    loop, parts = derive(model, timeout=timeout), {}
    if model.tables.get("derivation"):
        parts["steps"] = derive(model, steps=True, timeout=timeout)
    if conditions or frequency:
        found = derive(model, conditions, frequency=frequency, timeout=timeout)
        if isinstance(found, Combined):
            parts["conditions"], parts["frequency"] = found.parts
        else:
            parts["frequency" if frequency else "conditions"] = found
    parts |= _proofs(model, region, design, {"solver": solver, "timeout": timeout})
    proofs = _certificates(parts)
    blocks = [
        *_abstract(parts, proofs),
        *(loop.loop_blocks() if isinstance(loop, Derived) else loop.blocks()),
    ]
    for name, part in parts.items():
        own = list(part.blocks())
        blocks += own if own and isinstance(own[0], Heading) else [Heading(name.capitalize()), *own]
    texts = {name: proof.to_text() for name, proof in proofs.items()}
    title = model.name or Path(model.source).name
    late = any(getattr(part, "timed_out", False) for part in (loop, *parts.values()))
    return Report(
        write_document(tex, title, blocks, pdf, texts), tuple(map(folder.joinpath, texts)), parts, late
    )


def _proofs(
    model: Model, with_region: bool, with_design: bool, options: Mapping[str, Any]
) -> dict[str, Result]:
    found: dict[str, Result] = {}
    if model.tables.get("theorem"):
        found["theorem"] = check(model, **options)
    if model.tables.get("gain"):
        from lyapkit.analyses.gains import l2_gain

        found["gain"] = l2_gain(model, **options)
    if not found:
        from lyapkit.analyses.stabilities import stability

        found["stability"] = stability(model, **options)
    if with_region:
        from lyapkit.analyses.regional.regions import region

        found["region"] = region(model, **options)
    if with_design:
        from lyapkit.analyses.design import design

        found["design"] = design(model, **options)
    return found


def _certificates(parts: Mapping[str, Result]) -> dict[str, Certificate]:
    found = {f"{name}.json": getattr(part, "certificate", None) for name, part in parts.items()}
    if isinstance(steps := parts.get("steps"), Steps):
        checks = [each.check for each in steps.steps if each.check is not None]
        found |= {
            f"derivation-{number}.json": each.certificate for number, each in enumerate(checks, start=1)
        }
    return {name: proof for name, proof in found.items() if proof}


def _summary(part: Result) -> str:
    verdict = getattr(part, "verdict", None)
    return f"{verdict}: {part.headline()}" if verdict else part.headline()


def _abstract(parts: Mapping[str, Result], proofs: Mapping[str, Certificate]) -> list[Block]:
    table = Table((), [(name.capitalize(), _summary(part)) for name, part in parts.items()])
    replay = say(
        f"The command lyapkit verify replays {', '.join(proofs)}, beside this file, in exact arithmetic."
    )
    return [table, *[replay] * bool(proofs)]
