"""The three ways in which a job can stop short."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The user's model, file or option is wrong. The message gives the place, the cause and the way out."""


class NotApplicable(ValueError):
    """A method does not cover this model. Analyses turn it into the verdict `unknown`."""


class Contradiction(RuntimeError):
    """Simulation contradicts a checked proof. That is a fault in lyapkit, never in the model."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists some."""
    names = sorted(known)
    same_letters = [other for other in names if other.lower() == name.lower()]
    nearest = same_letters or get_close_matches(name, names, n=1, cutoff=0.5)
    if nearest:
        return f'Did you mean "{nearest[0]}"?'
    if not names:
        return "None is defined."
    return f"Choose from {', '.join(names[:12])}{', ...' if len(names) > 12 else '.'}"


def quoted(text: object, width: int = 60) -> str:
    """User text for a message: short, on one line, and free of terminal control codes."""
    shown = printable(str(text)[: width + 1])
    return f'"{shown[:width]}..."' if len(shown) > width else f'"{shown}"'


def printable(text: str) -> str:
    """The text with line breaks and control codes replaced by spaces."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
