"""Users' text and names as LaTeX. The output is ASCII, and holds no command that the user wrote."""

import re
import unicodedata

_SMALL = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma"
_SMALL += " tau upsilon varphi chi psi omega"
_CAPITAL = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
_GREEK = {
    chr(start + offset): name if len(name) == 1 else "\\" + name
    for start, names in ((0x3B1, _SMALL), (0x391, _CAPITAL))
    for offset, name in enumerate(names.split())
    if name != "-"
}
_GREEK_NAMES = {command[1:]: command for command in _GREEK.values() if len(command) > 1} | {
    "epsilon": r"\epsilon",
    "eps": r"\varepsilon",
    "phi": r"\phi",
}
_SIGNS = r"≤\le ≥\ge ≠\ne ≈\approx ∞\infty →\to ←\leftarrow ∈\in ×\times ·\cdot ±\pm ∂\partial ∫\int √\surd"
_MATH = _GREEK | {entry[0]: entry[1:] for entry in _SIGNS.split()} | {"−": "-", "°": r"{}^\circ"}
_MATH |= {"<": "<", ">": ">", "|": "|", "²": "{}^2", "³": "{}^3"}
_WORDS = (
    r"\textbackslash ^textasciicircum ~textasciitilde 'textquotesingle `textasciigrave –textendash "
    "—textemdash ‘textquoteleft ’textquoteright “textquotedblleft ”textquotedblright ßss øo ØO æae ÆAE "
    "œoe ŒOE łl ŁL ıi §S ©copyright £pounds €texteuro"
)
_TEXT = (
    {entry[0]: f"\\{entry[1:]}{{}}" for entry in _WORDS.split()}
    | {sign: "\\" + sign for sign in "#$%&_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", '"': r"\texttt{\char34}"}
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_LONGEST_WORD = 16


def escape(text: str) -> str:
    """Text that TeX prints as it stands. A letter that the standard fonts lack appears as its code point."""
    pieces, text = [], re.sub(r'"(\w[^"]*)"', r"“\1”", text)
    for word in re.split(r"(\s+)", unicodedata.normalize("NFC", text)):
        if word.isspace():
            pieces.append(" ")
            continue
        letters = map(_letter, word)
        joined = (r"\allowbreak{}" if length(word) > _LONGEST_WORD else "").join(letters)
        # Empty groups keep --, ,, and << from turning into other signs.
        pieces.append(re.sub(r"([-,<>])(?=\1)", r"\1{}", joined))
    return re.sub(r"(?<=[a-zA-Z])\\textquotesingle\{\}(?=[a-z])", "'", "".join(pieces))


def length(text: str) -> int:
    """About how many letters wide the escaped text is."""
    return sum(7 if "U+" in _letter(letter) else 1 for letter in text)


def _letter(letter: str) -> str:
    if letter in _TEXT:
        return _TEXT[letter]
    if letter in _MATH:
        return rf"\ensuremath{{{_MATH[letter]}}}"
    if letter.isascii() or not letter.isprintable():
        return letter if letter.isprintable() else " "
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if base in _GREEK:
        return _letter(base)
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    if all(part.isascii() for part in (base, *marks)):
        return "".join(map(_letter, (base, *marks)))
    return rf"{{\footnotesize[U+{ord(letter):04X}]}}"


def name_as_math(name: str, literal: bool = False) -> str:
    """A name as people write it: Kp is K_p, alpha0 is a Greek letter with a subscript, and x' has a dot.

    `literal` spells the name out, for when two names would otherwise look alike.
    """
    bare = name.removesuffix("'")
    stem, *subscripts = [bare] if literal or length(bare) > 24 else _parts(bare)
    head = _spelt(stem) if literal else _word(stem)
    if bare != name:
        head = rf"\dot{{{head}}}"
    return head + (f"_{{{','.join(map(_word, subscripts))}}}" if subscripts else "")


def _parts(name: str) -> list[str]:
    first, *rest = name.split("_")
    if not first or not all(rest):
        return [name]
    greek = "|".join(_GREEK_NAMES)
    for pattern in (
        rf"({greek})(\d*|\d+[a-z])",
        r"([A-Z])([a-z]{0,2}\d*|\d+[a-z])",
        r"([^\W\d])([a-z]?\d*|\d+[a-z])",
        r"(\D+)(\d*)",
    ):
        if match := re.fullmatch(pattern, first):
            return [part for part in (*match.groups(), *rest) if part]
    return [first, *rest]


def _word(word: str) -> str:
    if word in _GREEK_NAMES or word in _GREEK:
        return (_GREEK_NAMES | _GREEK)[word]
    return word if re.fullmatch(r"[A-Za-z]{0,2}[0-9]*|[0-9]+[a-z]", word) else _spelt(word)


def _spelt(word: str) -> str:
    if re.fullmatch("[A-Za-z]{2,16}", word):
        return rf"\mathit{{{word}}}"
    # In short pieces, so that a line can break inside a very long name.
    return "".join(rf"\textit{{{escape(word[at : at + 2])}}}" for at in range(0, len(word), 2))
