"""Advice for what people write out of habit from other tools."""

from collections.abc import Iterable

from lyapkit.symbolic.errors import suggestion

_FUNCTIONS = {
    "sign sgn": "Write where(x > 0, 1, -1).",
    "ln": "The natural logarithm is log.",
    "clip clamp limit saturate": "Write sat(v, low, high).",
    "dz deadband": "Write deadzone(v, low, high).",
    "if iff heaviside": "Write where(condition, a, b).",
    "step pulse ramp": 'Add an input, and drive it with simulate --input "d=step(1)".',
    "int integral integrate": "Give the integral a state of its own, as in I' = e.",
    "der diff dot": "The derivative of a state x is x'.",
    "atan asin acos sinh cosh floor ceil round mod": "It is not supported.",
}
_NAMES = {
    "s": "A transfer function goes inside tf, as in y = tf(1/(s + 1), u).",
    "e": "For Euler's number write exp(...), as in exp(-2*s).",
    "t": "Equations cannot depend on time. Add an input, and drive it with simulate --input.",
    "inf": "For a limit on one side, write min(v, high) or max(v, low).",
}
_CALLS = {
    "sat": "sat(v) or sat(v, -2, 2)",
    "deadzone": "deadzone(v) or deadzone(v, -2, 2)",
    "tf": "tf(1/(s^2 + 2*s + 1), u)",
    "ss": "ss(A, B, C, D, [u])",
    "delay": "delay(x, 0.5)",
    "where": "where(x > 0, a, b)",
}


def for_function(name: str, functions: Iterable[str], is_signal: bool) -> str:
    if is_signal:
        return f'For a product write "{name}*(...)", and for a delay, delay({name}, T).'
    known = next((advice for names, advice in _FUNCTIONS.items() if name.lower() in names.split()), None)
    return known or suggestion(name, functions)


def for_name(name: str, names: Iterable[str], is_equation: bool) -> str:
    nearest = suggestion(name, names)
    if not is_equation:
        return _NAMES["e"] if name == "e" else nearest
    further = "" if nearest.startswith("Did") else " Or add it to inputs or to [parameters]."
    return _NAMES.get(name, nearest + further)


def for_arguments(name: str, too_many: bool) -> str:
    example = f" Write {_CALLS[name]}." if name in _CALLS else ""
    return example + " Write decimals with a point, as in 0.5." * too_many
