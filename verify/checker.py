"""The exact check of a claim. A proof is only as good as this file, so it is kept small."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from flint import fmpq

from lyapkit.symbolic.claims import Claim, Unknown
from lyapkit.symbolic.errors import InputError
from lyapkit.symbolic.exact import Matrix, Number, floats, product, rationals, read_matrix, zeros
from lyapkit.verify.certificates import Invalid


def check_claim(claim: Claim, stored: Any, fixed: Mapping[str, Number] | None = None) -> dict[str, Matrix]:
    """Raise `Invalid` unless the unknowns, as a certificate stores them, make the claim true.

    `fixed` gives the scalar unknowns whose values the claim itself dictates, such as the squared gain.
    """
    values = {unknown.name: _value(unknown, stored, fixed or {}) for unknown in claim.unknowns()}
    for statement in claim.zero:
        if not all(entry == 0 for entry in statement.form.doubled_matrix(values).flat):
            raise Invalid(f"this does not hold: {statement.label}")
    for statement in claim.positive:
        if not is_positive_definite(statement.form.doubled_matrix(values)):
            raise Invalid(f"this does not hold: {statement.label}")
    return values


def _value(unknown: Unknown, stored: Any, fixed: Mapping[str, Number]) -> Matrix:
    """The unknown's value, once it is known to have the structure and the signs that the method needs."""
    name, shape = unknown.name, (unknown.rows, unknown.columns)
    value = zeros(*shape)
    if name in fixed:
        np.fill_diagonal(value, fixed[name])
    else:
        try:
            value = read_matrix(stored.get(name) if isinstance(stored, Mapping) else None, *shape, name)
        except InputError as error:
            raise Invalid(str(error).rstrip(".")) from None
    structured = zeros(*shape)
    for places in unknown.places():
        for place in places:
            structured[place] = value[places[0]]
    if not (structured == value).all():
        raise Invalid(f"{name} is not {unknown.structure}")
    if unknown.nonnegative and not (value >= 0).all():
        raise Invalid(f"{name} has a negative entry")
    return value


def is_positive_definite(M: Matrix) -> bool:
    """True only if the symmetric M is certainly positive definite.

    If W' M W is diagonally dominant with a positive diagonal, it is positive definite, and so is M.
    That holds for any W, so floating point may propose one; the product and the test are exact.
    """
    for _ in range(4):
        if all(2 * row[i] > sum(map(abs, row)) for i, row in enumerate(M)):
            return True
        if not all(entry > 0 for entry in M.diagonal()):
            return False
        scale = np.array([fmpq(2) ** -(_magnitude(entry) // 2) for entry in M.diagonal()], dtype=object)
        M = M * scale * scale[:, None]
        if not all(abs(entry) < 16 for entry in M.flat):
            return False
        eigenvalues, vectors = np.linalg.eigh(floats(M))
        W = rationals(vectors / np.sqrt(np.maximum(eigenvalues, 1e-16)))
        M = product(W.T, M, W)
    return False


def _magnitude(positive: Number) -> int:
    """The base-2 logarithm, to within one."""
    if isinstance(positive, int | fmpq):
        return int(fmpq(positive).p.bit_length() - fmpq(positive).q.bit_length())
    mantissa, exponent = positive.mid().man_exp()
    return int(mantissa.bit_length() + exponent)
