"""Finding a matrix in a sheet, among its title, labels and footnotes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.cells import Cell
from cf_ax.files.formats.sheets import HEADER_ROWS, Row, Sheet
from cf_ax.files.formats.variables import Variable, in_memory


@dataclass(frozen=True)
class Shape:
    """Where the values stand.

    Attributes:
        header: The index of the sheet's row that names the columns, if one does.
        caption: The text above the values, and in the corner.
    """

    header: int | None
    rows: list[Row]
    columns: list[int]
    label_column: int | None
    row_names: list[str]
    column_names: list[str]
    corner: str
    caption: str


def as_array(sheet: Sheet) -> Variable:
    """The rows of values with all the file's columns, for a slice to pick from. Text is NaN."""
    rows = _split(sheet)[2]
    columns = range(
        1 + max((c for row in rows for c, cell in enumerate(row.cells) if cell != ""), default=0)
    )
    numbers = [
        [np.nan if cells.is_text(r.at(c)) else sheet.value(r, c) for c in columns] for r in rows
    ]
    return in_memory("table", numbers)


def find_matrix(sheet: Sheet) -> Shape:
    above, head, rows = _split(sheet)
    if not rows:
        raise InputError("there are no rows of values")
    width, header = len(rows[0].cells), None if head is None else len(above)
    if (
        head is not None
        and sheet.title is None
        and len(head.cells) == width - 1
        and cells.is_text(rows[0].at(0))
    ):
        head, header = Row(head.line, ["", *head.cells]), None  # R writes no corner
    elif head is not None and len(head.cells) == width - 1 and cells.is_text(rows[0].cells[-1]):
        head = Row(head.line, [*head.cells, ""])
    table = rows if head is None else [head, *rows]
    filled = {column for row in table for column, cell in enumerate(row.cells) if cell != ""}
    first, last = min(filled), max(filled)
    if head is None and len(rows) > 1 and _is_index_row(rows[0], first, last, rows[1:]):
        head, rows = rows[0], rows[1:]
    width = last + 1 if head is None else len(head.cells)
    for row in rows:
        sheet.check_width(row, min(width, last + 1), width)

    label = _label_column(head, rows, first, last)
    corner = "" if head is None or label is None else cells.label(head.at(label))
    columns = [c for c in range(first, last + 1) if c != label and (head is None or c in filled)]
    while head and len(columns) > 1 and cells.is_summary(head.at(columns[-1])):
        columns.pop()
    titles = [cells.label(cell) for row in above for cell in row.cells if cell != ""]
    titles += sheet.units_below(len(above)) if head else []
    return Shape(
        header,
        rows,
        columns,
        label,
        [] if label is None else [sheet.name(row, label) for row in rows],
        [sheet.name(head, column) for column in columns] if head else [],
        corner,
        " ".join([*titles, corner] if corner else titles),
    )


def _label_column(head: Row | None, rows: list[Row], first: int, last: int) -> int | None:
    """The column that names the rows: the first, the last, or one that is headed so."""
    if first == last:
        return None
    headings = {c: "" if head is None else cells.label(head.at(c)) for c in range(first, last + 1)}
    leading = [row.at(first) for row in rows]
    corner = headings[first]
    # A column of dates may stand before the names.
    dated = (
        vocabulary.may_count_time(corner)
        and bool(headings[first + 1])
        and _is_id(headings[first + 1])
    )
    if (_is_worded(leading) and not dated) or (
        head and _is_corner(corner) and (_whole(leading) or _is_id(corner))
    ):
        return first
    for column in (c for c, name in headings.items() if name and _is_id(name)):
        if _is_worded(line := [row.at(column) for row in rows]) or _whole(line):
            return column
    if _is_worded([row.at(last) for row in rows]):
        return last
    return first if len(rows) > 2 and _counts(leading) else None


def _is_worded(line: Sequence[Cell]) -> bool:
    return 2 * sum(map(cells.is_text, line)) > len(line)


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _split(sheet: Sheet) -> tuple[list[Row], Row | None, list[Row]]:
    """The rows of the title, the header if it is text, and the rows of values."""
    rows = sheet.rows
    widest = max(map(_filled, rows[: 2 * HEADER_ROWS]))
    start = None
    for index, row in enumerate(rows[:HEADER_ROWS]):
        numbers = sum(bool(cells.readings(cell)) for cell in row.cells)
        texts = sum(map(cells.is_text, row.cells))
        if sheet.is_comment(row) or not numbers or texts > max(numbers, 2):
            if start is not None and texts >= max(3, widest - 1):
                start = None  # what came before were settings, such as "Frequency, 3.5"
            continue
        start = index if start is None else start
        if _filled(row) > 2 or widest <= 3:
            break
    if start is None:
        raise InputError("no numbers found: expected a matrix of gains, or columns ap, ue and gain")
    headers = [index for index in range(start) if _may_head(sheet, index, rows[start], widest)]
    if headers:
        return rows[: headers[-1]], rows[headers[-1]], sheet.body(headers[-1] + 1)
    return rows[:start], None, sheet.body(start)


def _may_head(sheet: Sheet, index: int, values: Row, widest: int) -> bool:
    """Whether a row of text names the columns of the values, and is no title with commas in it."""
    row = sheet.rows[index]
    if not any(map(cells.is_text, row.cells[1:])) or (index and sheet.units_below(index - 1)):
        return False
    if sheet.is_comment(row) and not vocabulary.side_of(cells.label(row.cells[1])):
        return False
    if _filled(row) != widest - 1:
        return _filled(row) >= widest
    first = next(column for column, cell in enumerate(values.cells) if cell != "")
    labelled = cells.is_text(values.cells[0]) and len(row.cells) == widest - 1
    return row.at(first) == "" or labelled or cells.is_text(values.cells[-1])


def _whole(line: Sequence[Cell]) -> bool:
    return all(re.fullmatch("[0-9]+", cells.label(cell)) for cell in line)


def _counts(line: Sequence[Cell]) -> bool:
    """Whether the cells run 0, 1, 2, ... or 1, 2, 3, ..."""
    labels = [cells.label(cell) for cell in line]
    return any(labels == [str(start + i) for i in range(len(line))] for start in (0, 1))


def _is_id(text: str) -> bool:
    """Whether a heading is empty, or one like "AP" or "name"."""
    slug = cells.slug(text)
    return slug in ("", "unnamed0", "row") or vocabulary.name_column(None, [slug]) is not None


def _is_corner(text: str) -> bool:
    """Whether a header's first cell may stand over labels, and not over values."""
    return _is_id(text) or bool(re.fullmatch(r"\D*(\\|/|gain|loss)\D*", text.lower()))


def _is_index_row(row: Row, first: int, last: int, below: Sequence[Row]) -> bool:
    """Whether the first row numbers the columns, as pandas does, or holds their IDs."""
    corner, rest = row.at(first), row.cells[first + 1 : last + 1]
    if rest and _counts([corner, *rest]):
        return True
    if not rest or not _is_corner(cells.label(corner)) or not _whole(rest):
        return False
    # With an empty corner, it could also be whole path losses after a missing link.
    values = [cell for other in below for cell in other.cells[first + 1 :] if cell != ""]
    return corner != "" or _counts(rest) or not _whole(values)
