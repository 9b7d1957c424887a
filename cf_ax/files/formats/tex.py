"""A table as a LaTeX `tabular` that needs no package. Every cell is text, and shows as typed."""

import textwrap
import unicodedata
from collections.abc import Sequence

from cf_ax.errors import warn

_CELL, _HEADING, _NOTE = 26, 17, 64  # letters in a line
_GREEK = {
    letter: name.title() if letter.isupper() else name
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
    for name in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
}
_SIGNS = {"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": r"\times", "±": r"\pm"}
_SIGNS |= {"≤": r"\leq", "≥": r"\geq", "µ": r"\mu", "²": "^2", "°": r"^\circ"}
_COMMANDS = {
    **{letter: f"\\{letter}" for letter in "&%#_{}$"},
    **{letter: f"{{{letter}}}" for letter in "-'`[]*"},  # they join, or extend a command
    **{letter: f"$\\{name}$" for letter, name in _GREEK.items()},
    **{letter: f"${sign}$" for letter, sign in _SIGNS.items()},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r'\texttt{"}'},
    **{letter: letter for letter in "ßæÆœŒøØłŁ“”\u2018\u2019\u2013—…"},
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def tabular(header: Sequence[str], rows: Sequence[Sequence[str]], words: int, note: str) -> str:
    """The first `words` columns are flush left. A row of one cell heads the rows below it."""
    aligns = "l" * words + "r" * (len(header) - words)

    def across(text: str) -> list[str]:
        lines = textwrap.wrap(text, _NOTE)
        return [f"\\multicolumn{{{len(header)}}}{{@{{}}l}}{{{escaped(x)}}} \\\\" for x in lines]

    def line(cells: Sequence[str], letters: int, anchor: str) -> str:
        pairs = zip(cells, aligns, strict=True)
        return " & ".join(_stacked(cell, letters, anchor, side) for cell, side in pairs) + r" \\"

    lines = [f"\\begin{{tabular}}{{@{{}}{aligns}@{{}}}}", r"\hline", line(header, _HEADING, "b")]
    for position, row in enumerate(rows):
        lines += [r"\hline"] * (position == 0 or len(row) == 1)
        lines += across(row[0]) if len(row) == 1 else [line(row, _CELL, "t")]
    lines += [r"\hline", *across(note), r"\end{tabular}}"]
    return "{\\footnotesize\\setlength{\\tabcolsep}{3pt}%\n" + "\n".join(lines) + "\n"


def _stacked(text: str, letters: int, anchor: str, side: str) -> str:
    lines = [escaped(line) for line in textwrap.wrap(text, letters, break_on_hyphens=False)]
    if len(lines) < 2:
        return "".join(lines)
    stack = r" \\ ".join(lines)
    return f"\\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{stack}\\end{{tabular}}"


def escaped(text: str) -> str:
    return "".join(map(_letter, unicodedata.normalize("NFC", text)))


def _letter(letter: str) -> str:
    if letter in _COMMANDS:
        return _COMMANDS[letter]
    if letter.isspace() or not letter.isprintable():
        return " "
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if letter.isascii():
        return letter
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    code = f"U+{ord(letter):04X}"
    warn(f"pdfLaTeX has no {letter!r}, and will print {code}. XeLaTeX and LuaLaTeX keep it")
    return f"\\ifdefined\\Umathchar {letter}\\else({code})\\fi{{}}"
