"""claim = {kind} or {kind, from, to, upper}: stability, or a gain, for all values in the parameters' ranges.

The proof is a tree. A node {split, below, above} halves one range; a leaf proves the claim on its box.
"""

from collections.abc import Mapping
from typing import Any

from lyapkit.symbolic.certificate import Certificate
from lyapkit.symbolic.errors import quoted
from lyapkit.symbolic.exact import Number
from lyapkit.symbolic.modelfile import check_keys
from lyapkit.symbolic.ranges import Family, Ranges, at_corners, family, halves
from lyapkit.verify.certificates import Invalid
from lyapkit.verify.storage import check_storage, claimed_gain, statement

_DEPTH = 60


def replay(certificate: Certificate) -> str:
    check_keys(certificate.claim, ("kind", "from", "to", "upper"), "certificate, claim")
    inputs, outputs, upper = claimed_gain(certificate) if len(certificate.claim) > 1 else ((), (), None)
    loops = family(certificate.model, inputs, outputs)
    ranges = certificate.model.ranges()
    _check(loops, ranges, certificate.proof, upper, _DEPTH)
    listed = ", ".join(f"{name} in [{low}, {high}]" for name, (low, high) in ranges.items())
    return f"for all constant {listed}, {statement(certificate.claim)}"


def _check(loops: Family, ranges: Ranges, node: Any, upper: Number | None, depth: int) -> None:
    if not (isinstance(node, Mapping) and "split" in node):
        check_storage(loops.over(ranges), node, upper, at_corners)
        return
    if not isinstance(node["split"], str) or node["split"] not in ranges or not depth:
        raise Invalid(f"the range of {quoted(node['split'])} cannot be split here")
    for part, key in zip(halves(ranges, node["split"]), ("below", "above"), strict=True):
        _check(loops, part, node.get(key), upper, depth - 1)
