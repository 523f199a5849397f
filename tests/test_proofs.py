"""The folder proofs/ holds true certificates of today's bundled models, and derivations that compile."""

from pathlib import Path

import pytest

import lyapkit
from lyapkit.output.tex.pdf import compile_document, tex_engine
from lyapkit.symbolic.certificate import certificate_from_text
from lyapkit.verify.certificates import replay

PROOFS = Path(__file__).parents[1] / "proofs"
CLAIMS = {
    "cooling/gain.json": "L2 gain",
    "bioreactor/gain.json": "L2 gain",
    "cooling/design.json": "L2 gain",
    "bioreactor/design.json": "L2 gain",
    "mass-flow/theorem.json": "for all Kp, Ki, Kb, mi, Satout",
    "mass-flow/derivation-1.json": "for all Kp, Ki, Kb, mi, Satout",
    "cstr/theorem.json": "for all gamma",
}


def test_every_certificate_is_listed():
    assert {path.relative_to(PROOFS).as_posix() for path in PROOFS.glob("*/*.json")} == set(CLAIMS)


@pytest.mark.parametrize("name", CLAIMS)
def test_the_certificate_replays_and_is_about_the_bundled_model(name):
    certificate = certificate_from_text((PROOFS / name).read_text(encoding="utf-8"), name)
    bundled = lyapkit.load(name.split("/")[0])
    assert CLAIMS[name] in replay(certificate)
    changed = {key for key, value in bundled.parameters.items() if certificate.model.parameters[key] != value}
    assert changed <= ({"Tt", "Ks"} if "design" in name else set())
    assert certificate.model.parameters.keys() == bundled.parameters.keys()
    assert len(set(certificate.model.equations) - set(bundled.equations)) == ("derivation" in name)


@pytest.mark.skipif(not tex_engine(), reason="TeX is not installed")
@pytest.mark.parametrize("name", sorted({name.split("/")[0] for name in CLAIMS}))
def test_the_derivation_compiles_without_an_overfull_line(name, tmp_path):
    figures = tuple(path for path in (PROOFS / name).glob("*.pdf") if path.stem != "report")
    written = compile_document(PROOFS / name / "report.tex", figures, tmp_path / "report.pdf")
    assert written.pdf and (written.problem, written.warnings) == ("", ())
