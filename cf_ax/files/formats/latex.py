"""A table for LaTeX that needs no package. Users' text stays text, but for simple mathematics."""

import re
import textwrap
import unicodedata
from collections.abc import Sequence

from cf_ax.errors import warn
from cf_ax.files.formats.mathematics import FORMULA, SYMBOLS
from cf_ax.files.formats.writers import PathLike, output

_CELL, _HEADING, _NOTE = 26, 17, 64  # letters in a line
_SIGNS = {"\N{MINUS SIGN}": "-", "µ": r"\mu", "²": "^2", "°": r"^\circ"}
_SIGNS |= {letter: f"\\{name}" for name, letter in SYMBOLS.items()}
_COMMANDS = {
    **{letter: f"\\{letter}" for letter in "&%#_{}$"},
    **{letter: f"{{{letter}}}" for letter in "-'`[]*"},  # they join, or extend a command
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


def write_tex(
    path: PathLike, header: Sequence[str], rows: Sequence[Sequence[str]], words: int, note: str
) -> None:
    """See `tabular`."""
    text = tabular(header, rows, words, note)
    with output(path) as file:
        file.write(text.encode())


def tabular(header: Sequence[str], rows: Sequence[Sequence[str]], words: int, note: str) -> str:
    """The first `words` columns are flush left. A row of one cell heads the rows below it."""
    aligns = "l" * words + "r" * (len(header) - words)

    def across(text: str) -> list[str]:
        lines = _wrapped(text, _NOTE)
        return [f"\\multicolumn{{{len(header)}}}{{@{{}}l}}{{{escaped(x)}}} \\\\" for x in lines]

    def line(cells: Sequence[str], letters: int, anchor: str) -> str:
        pairs = zip(cells, aligns, strict=True)
        return " & ".join(_stacked(cell, letters, anchor, side) for cell, side in pairs) + r" \\"

    lines = [f"\\begin{{tabular}}{{@{{}}{aligns}@{{}}}}", r"\hline", line(header, _HEADING, "b")]
    for position, row in enumerate(rows):
        if position == 0 or len(row) == 1:
            lines.append(r"\hline")
        lines += across(row[0]) if len(row) == 1 else [line(row, _CELL, "t")]
    lines += [r"\hline", *across(note), r"\end{tabular}}"]
    return "{\\footnotesize\\setlength{\\tabcolsep}{3pt}%\n" + "\n".join(lines) + "\n"


def _stacked(text: str, letters: int, anchor: str, side: str) -> str:
    lines = [escaped(line) for line in _wrapped(text, letters)]
    if len(lines) < 2:
        return "".join(lines)
    stack = r" \\ ".join(lines)
    return f"\\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{stack}\\end{{tabular}}"


def _wrapped(text: str, letters: int) -> list[str]:
    """Break text into lines, but never inside a formula."""
    formulas = iter(FORMULA.findall(text := text.replace("\0", " ")))
    lines = textwrap.wrap(FORMULA.sub("\0", text), letters, break_on_hyphens=False)
    return [re.sub("\0", lambda _: next(formulas), line) for line in lines]


def escaped(text: str) -> str:
    pieces = FORMULA.split(unicodedata.normalize("NFC", text))
    return "".join(p if at % 2 else "".join(map(_letter, p)) for at, p in enumerate(pieces))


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
