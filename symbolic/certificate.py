"""A certificate: a model, a claim about it, and the exact numbers that prove the claim."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lyapkit.symbolic import limits
from lyapkit.symbolic.errors import InputError, quoted
from lyapkit.symbolic.model import Model
from lyapkit.symbolic.modelfile import check_keys, model_from_data, model_to_data

FORMAT = 1


@dataclass(frozen=True)
class Certificate:
    """Plain data only. The checker rebuilds every inequality from the model."""

    model: Model
    claim: Mapping[str, Any]
    """What is asserted. `claim["kind"]` names the module in `verify/replays` that checks it."""
    proof: Mapping[str, Any]
    """The method's settings and unknowns, with numbers as decimal or p/q strings."""

    def to_text(self) -> str:
        data = {
            "format": FORMAT,
            "model": model_to_data(self.model),
            "claim": self.claim,
            "proof": self.proof,
        }
        return _layout(data, "") + "\n"


def certificate_from_text(text: str, source: str) -> Certificate:
    try:
        data = json.loads(text, parse_float=str, parse_int=_integer, object_pairs_hook=_unique)
        if not isinstance(data, dict) or not {"format", "model", "claim"} <= data.keys():
            raise ValueError("it needs the keys format, model and claim")
        if str(data["format"]).removesuffix(".0") != str(FORMAT):
            raise ValueError(f"format {quoted(data['format'])} is not known; a newer lyapkit may read it")
        check_keys(data, ("format", "model", "claim", "proof"), source)
        if not isinstance(data["claim"], dict) or not isinstance(data.get("proof", {}), dict):
            raise ValueError("claim and proof must be objects")
        return Certificate(
            model_from_data(data["model"], f"{source}, model"), data["claim"], data.get("proof", {})
        )
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{source}: not a certificate: it is nested too deep.") from None
    except ValueError as error:
        raise InputError(f"{source}: not a certificate: {error}.") from None


def _integer(digits: str) -> int:
    if len(digits) > limits.DIGITS:
        raise ValueError(f"a number has more than {limits.DIGITS} digits")
    return int(digits)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """With a repeated key, a reader could see one claim while the checker takes another."""
    table = dict(pairs)
    if len(table) < len(pairs):
        raise ValueError("a key is repeated")
    return table


def _layout(value: Any, indent: str) -> str:
    """JSON with one matrix row or equation to a line."""
    inner = indent + " "
    if isinstance(value, Mapping) and value:
        lines = [f"{inner}{json.dumps(key)}: {_layout(entry, inner)}" for key, entry in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list | tuple) and any(not isinstance(e, str | int) or " " in str(e) for e in value):
        return "[\n" + ",\n".join(inner + _layout(entry, inner) for entry in value) + f"\n{indent}]"
    return json.dumps(value)
