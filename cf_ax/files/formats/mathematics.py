"""Mathematics between dollar signs in a label, such as `$\\alpha = 0.5$` or `$P_0$`.

Only letters, digits, a few signs, the commands of `SYMBOLS`, subscripts and superscripts count as
mathematics. Anything else between dollar signs is text, so a label can run no LaTeX command.
"""

import re
import unicodedata

SYMBOLS = {
    name.title() if letter.isupper() else name: letter
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
    for name in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
}
SYMBOLS |= {"times": "\N{MULTIPLICATION SIGN}", "pm": "±", "leq": "≤", "geq": "≥", "neq": "≠"}
SYMBOLS |= {"approx": "≈", "infty": "∞", "cdot": "·", "to": "→"}
"""The character of each command, by its name."""

_COMMAND = rf"\\(?:{'|'.join(SYMBOLS)})(?![A-Za-z])"
_ATOM = rf"(?:[A-Za-z0-9+\-=<>.,/()|]|{_COMMAND})"
_SCRIPT = rf"(?:{_ATOM}|\{{(?:{_ATOM}| )+\}})"
_TERM = rf"{_ATOM}(?:_{_SCRIPT}(?:\^{_SCRIPT})?|\^{_SCRIPT}(?:_{_SCRIPT})?)?"
FORMULA = re.compile(rf"(\${_TERM}(?: *{_TERM})*\$(?!\d))")
"""It has no space just inside its dollar signs and no digit after them, so prices stay text."""

_SMALL = {
    "_": dict(zip("0123456789+-aehklmnopstx", "₀₁₂₃₄₅₆₇₈₉₊₋ₐₑₕₖₗₘₙₒₚₛₜₓ", strict=True)),
    "^": dict(zip("0123456789+-n", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ", strict=True)),
}


def as_unicode(text: str) -> str:
    """Return the text with each formula in plain characters, which any figure can show."""
    return FORMULA.sub(lambda formula: _characters(formula[0].strip("$")), text)


def _characters(formula: str) -> str:
    formula = re.sub(_COMMAND, lambda command: SYMBOLS[command[0][1:]], formula)
    return re.sub(r"([_^])(?:\{(.*?)\}|(.))", lambda m: _script(m[1], m[2] or m[3]), formula)


def _script(mark: str, text: str) -> str:
    """Unicode has small forms of only some characters. A script with any other keeps its mark."""
    small = _SMALL[mark]
    return "".join(small[each] for each in text) if set(text) <= small.keys() else mark + text
