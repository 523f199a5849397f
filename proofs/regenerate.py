"""Rewrite the derivations and certificates of the bundled systems: python proofs/regenerate.py [NAME ...]"""

import shutil
import sys
from pathlib import Path

from lyapkit import load
from lyapkit.analyses.reports import report

NAMES = ("cooling", "bioreactor", "mass-flow", "cstr")


def regenerate(name: str) -> bool:
    """Whether everything was proved, and TeX, if there is one, had no complaint."""
    model, folder = load(name), Path(__file__).parent / name
    shutil.rmtree(folder, ignore_errors=True)
    result = report(model, folder, design="midranging" in model.tables)
    print(result)
    return not result.written.warnings and all(
        part.to_dict().get("verdict") in ("proved", None) for part in result.parts.values()
    )


if __name__ == "__main__":
    if strangers := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"{min(strangers)} is not one of {', '.join(NAMES)}")
    outcomes = [regenerate(name) for name in sys.argv[1:] or NAMES]
    sys.exit(0 if all(outcomes) else 1)
