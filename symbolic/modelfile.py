"""The model file: TOML on disk, and the same content as plain data inside certificates."""

import re
import tomllib
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Any

import tomli_w

from lyapkit.symbolic import limits
from lyapkit.symbolic.errors import InputError, quoted, suggestion
from lyapkit.symbolic.model import Model, Parameter, parameter_value, ranged
from lyapkit.symbolic.syntax import checked_name
from lyapkit.symbolic.writing import as_text

FORMAT = 1
_KEYS = ("format", "name", "description", "inputs", "equations", "parameters")
_TABLE_KEYS = {
    "gain": "from to",
    "theorem": "assume V domain level for_all",
    "sampled": "inputs outputs sample_time kp ki kd filter_time tracking_time decoupler low high slew "
    "input_start output_start setpoints until",
    "midranging": "setpoint output fast slow tracking_time integral_time boost boost_tracking_time step "
    "weight horizon",
}
"""Checked whatever the command, so that a misspelt key is never ignored."""
_TABLES = (*_TABLE_KEYS, "equilibrium", "derivation")


def model_from_text(text: str, source: str) -> Model:
    try:
        return model_from_data(_toml(text), source)
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{source}: lists or tables are nested too deep.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: {error}. {_toml_advice(text, str(error))}") from None
    except (ValueError, ArithmeticError):
        raise InputError(f"{source}: a number has more than {limits.DIGITS} digits.") from None


def model_from_data(data: Any, source: str) -> Model:
    """A validated model from the file's content, as dictionaries and lists."""
    if isinstance(data, Mapping) and str(data.get("format", FORMAT)) != str(FORMAT):
        raise InputError(
            f"{source}: format {quoted(data['format'])} is not known. "
            f"This lyapkit reads format {FORMAT}; a newer one may read it."
        )
    if isinstance(data, Mapping) and "outputs" in data:
        raise InputError(f'{source}: any signal can be an output. Set the default as to = "y" under [gain].')
    check_keys(data, (*_KEYS, *_TABLES), source)
    if not data.get("equations"):
        raise InputError(
            f'{source}: there are no equations. Add equations = ["x\' = -x"], above every [table].'
        )
    equations = texts(data["equations"], f"{source}, equations")
    if any(len(re.findall("(?<![<>])=", text)) > 1 and "\n" in text.strip() for text in equations):
        raise InputError(f'{source}: give each equation its own quotes, as in ["x\' = -x", "y = 2*x"].')
    if len(equations) > limits.EQUATIONS:
        raise InputError(f"{source}: there are more than {limits.EQUATIONS} equations.")
    for table in _TABLE_KEYS:
        check_table(table, data.get(table, {}), source)
    model = Model(
        equations=equations,
        inputs=names(data.get("inputs", ()), f"{source}, inputs"),
        parameters=_parameters(data.get("parameters", {}), source),
        name=_free_text(data, "name", source),
        description=_free_text(data, "description", source),
        tables={key: _plain(data[key], f"{source}, [{key}]") for key in _TABLES if key in data},
        source=source,
    )
    model.values()
    model.ranges()
    model.parsed()
    return model


def model_to_data(model: Model) -> dict[str, Any]:
    data: dict[str, Any] = {
        "format": FORMAT,
        "name": model.name,
        "description": model.description,
        "inputs": list(model.inputs),
        "equations": list(model.equations),
        "parameters": {name: _parameter_data(parameter) for name, parameter in model.parameters.items()},
        **model.tables,
    }
    return {key: value for key, value in data.items() if value}


def model_to_text(model: Model) -> str:
    data = model_to_data(model)
    if model.parameters:
        data["parameters"] = _as_numbers(data["parameters"])
    return tomli_w.dumps(data)


def check_keys(table: Any, allowed: Collection[str], place: str) -> None:
    """Refuse a table with a key that would otherwise be ignored."""
    if not isinstance(table, Mapping):
        raise InputError(f"{place}: expected a table with the keys {', '.join(allowed)}.")
    for key in table:
        if key not in allowed:
            raise InputError(f"{place}: {quoted(key)} is not a known key. {suggestion(str(key), allowed)}")


def check_table(name: str, table: Any, source: str) -> None:
    check_keys(table, _TABLE_KEYS[name].split(), f"{source}, [{name}]")


def texts(value: Any, place: str) -> tuple[str, ...]:
    """One string or a list of strings."""
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
        raise InputError(f'{place}: expected text in quotes, or a list such as ["a", "b"].')
    return tuple(items)


def names(value: Any, place: str) -> tuple[str, ...]:
    """One name, names separated by commas, or a list of names."""
    found = tuple(checked_name(name, place) for text in texts(value, place) for name in text.split(","))
    if len(set(found)) < len(found):
        raise InputError(f"{place}: a name is listed twice.")
    return found


def _toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=Decimal)
    except tomllib.TOMLDecodeError:
        # A word processor curls the quotes and lengthens the minus signs that TOML needs plain.
        plain = re.sub("[“”„]", '"', text).replace("−", "-").replace("–", "-").replace("\u00a0", " ")
        return tomllib.loads(plain, parse_float=Decimal)


def _toml_advice(text: str, message: str) -> str:
    number = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if re.search(r"=\s*[-+]?\d+,\d", line):
        return "Write decimals with a point, as in 0.5."
    if re.search(r"=\s*[-+]?[\d.]+\s*[^\W\d_]", line):
        return "Leave out the unit, or put it in a comment after #."
    if re.search(r"=\s*[-+]?(\.\d|\d+\.\s*$)", line):
        return "Write a digit on each side of the point, as in 0.5."
    if line.startswith("```"):
        return "Remove the lines of backticks around the model."
    if "overwrite" in message or "twice" in message:
        return "That name is defined twice."
    return 'Put each equation or expression in quotes, as in K = "1/120", with commas between list items.'


def _free_text(data: Mapping[str, Any], key: str, source: str) -> str:
    text = data.get(key, "")
    if not isinstance(text, str):
        raise InputError(f"{source}, {key}: expected text in quotes.")
    return text


def _parameters(table: Any, source: str) -> dict[str, Parameter]:
    if not isinstance(table, Mapping):
        raise InputError(f"{source}: parameters must be a table: [parameters], then lines such as K = 2.")
    found = {}
    for given, entry in table.items():
        name = checked_name(given, f"{source}, parameters")
        place = f"{source}, parameter {name}"
        if name in found:
            raise InputError(f"{place}: it is defined twice.")
        if name in ("inputs", "equations"):
            raise InputError(f"{place}: move {name} = [...] above [parameters].")
        found[name] = (
            _ranged(entry, place) if isinstance(entry, Mapping) else Parameter(parameter_value(entry, place))
        )
    return found


def _ranged(entry: Mapping[str, Any], place: str) -> Parameter:
    check_keys(entry, ("value", "range"), place)
    if "value" not in entry:
        raise InputError(f"{place}: the value is missing. Write {{ value = 2, range = [1.8, 2.2] }}.")
    value, ends = parameter_value(entry["value"], place), entry.get("range")
    return Parameter(value) if ends is None else ranged(value, ends, place)


def _parameter_data(parameter: Parameter) -> Any:
    value = parameter.value if isinstance(parameter.value, str) else [list(row) for row in parameter.value]
    return {"value": value, "range": list(parameter.range)} if parameter.range else value


def _plain(value: Any, place: str) -> Any:
    """A table's content with every number as text, so that it passes through JSON exactly."""
    if isinstance(value, Mapping):
        return {key: _plain(entry, place) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry, place) for entry in value]
    return value if isinstance(value, bool) else as_text(value, place)


def _as_numbers(value: Any) -> Any:
    """Plain decimals without their quotes, as a person would write them."""
    if isinstance(value, dict):
        return {key: _as_numbers(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_as_numbers(entry) for entry in value]
    if re.fullmatch(r"-?[0-9]{1,18}", value):
        return int(value)
    return Decimal(value) if re.fullmatch(r"-?[0-9]+\.[0-9]+([eE][-+]?[0-9]+)?", value) else value
