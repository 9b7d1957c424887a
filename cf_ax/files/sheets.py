"""CSV, TSV and `.xlsx` files as rows of cells that remember where they stood."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from cf_ax.errors import InputError, unknown
from cf_ax.files import cells
from cf_ax.files.cells import Cell
from cf_ax.files.findings import Findings, decoding
from cf_ax.files.options import ReadOptions
from cf_ax.files.text import decode

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
MAX_CELLS = 2**24
MAX_WORKBOOK_BYTES = 2**30
HEADER_ROWS = 50
"""How far down a header is looked for."""

_INVISIBLE = "\ufeff\u200b\u200e\u200f"


class Row(NamedTuple):
    line: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty. `title` is None for a text file."""

    rows: list[Row]
    title: str | None = None
    decimal: str | None = None
    delimiter: str | None = None

    def place(self, row: Row, column: int | None = None) -> str:
        line = f"line {row.line}" if self.title is None else f"sheet {self.title!r}, row {row.line}"
        return line if column is None else f"{line}, column {column + 1}"

    def header(self, fits: Callable[[list[str]], bool]) -> int | None:
        """The index of the first row whose slugs fit, below any title."""
        for index, row in enumerate(self.rows[:HEADER_ROWS]):
            if fits([cells.slug(cell) for cell in row.cells]):
                return index
        return None

    def is_comment(self, row: Row) -> bool:
        """Whether a row starts with "#" or "%", and is not merely named so, as "#3" may be."""
        marked = str(row.cells[0]).startswith(("#", "%")) and not cells.is_missing(row.cells[0])
        return marked and (row.cells[0] in ("#", "%") or not any(map(cells.readings, row.cells)))

    def body(self, start: int) -> list[Row]:
        """The rows from an index on, without comments, repeats of the header and footnotes."""
        head = self.rows[start - 1].cells if start else None
        rows = [r for r in self.rows[start:] if r.cells != head and not self.is_comment(r)]
        end = len(rows)
        while end > 1 and not any(cells.readings(c) or cells.point(c) for c in rows[end - 1].cells):
            end -= 1
        # A last row with a name but no values is data, unless it stands apart or reads as prose.
        for index in range(end, len(rows)):
            apart = rows[index].line > rows[index - 1].line + 1
            if apart or re.search(r":|\S+ \S+ \S", str(rows[index].cells[0])):
                return rows[:index]
        return rows

    def records(self, header: int, columns: Sequence[int]) -> list[Row]:
        """The body below a header, in which each row reaches these columns."""
        head, rows = self.rows[header], self.body(header + 1)
        if not rows:
            raise InputError(f"there are no rows below the header on {self.place(head)}")
        for row in rows:
            self.check_width(row, max(columns) + 1, len(head.cells))
        return rows

    def check_width(self, row: Row, least: int, most: int) -> None:
        """Refuse a line that was cut short, or that has cells past the last column."""
        if self.title is not None:
            return
        if len(row.cells) < least:
            raise InputError(
                f"{self.place(row)} has {len(row.cells)} cells, not {most}: is it truncated?"
            )
        if any(cell != "" for cell in row.cells[most:]):
            raise InputError(f"{self.place(row)} has {len(row.cells)} cells, not {most}")

    def name(self, row: Row, column: int) -> str:
        if row.at(column) == "":
            raise InputError(f"{self.place(row, column)} is empty, where a name should be")
        return cells.label(row.at(column))

    def number(self, row: Row, column: int) -> float:
        """The number in a cell. NaN is refused, and infinity is left to the caller."""
        cell = row.at(column)
        values = cells.readings(cell)
        if self.decimal is not None:
            values = {mark: value for mark, value in values.items() if mark == self.decimal}
        if not values or any(value != value for value in values.values()):
            found = "empty" if cell == "" else "NaN" if values else repr(cell)
            raise InputError(f"{self.place(row, column)} is {found}, where a number should be")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if mark := self._shown_mark or self._usual_mark(str(cell)):
            return values[mark]
        raise InputError(
            f"{self.place(row, column)} is {cell!r}, which may be {values['.']:g} or "
            f"{values[',']:g}. Set decimal = '.' or decimal = ','"
        )

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks of the cells that can be read in only one way."""
        found = (cells.readings(cell) for row in self.rows[:5000] for cell in row.cells)
        return {mark for values in found if len(values) == 1 for mark in values}

    @property
    def _shown_mark(self) -> str | None:
        return next(iter(self._marks)) if len(self._marks) == 1 else None

    def _usual_mark(self, text: str) -> str | None:
        if "." in text and (not self._marks or self.delimiter == ","):
            return "."
        return "," if not self._marks and self.delimiter == ";" else None


def read_sheets(path: Path, options: ReadOptions, findings: Findings) -> list[Sheet]:
    """The one table of a text file; or a workbook's visible sheets, or the one asked for."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an old .xls workbook, or has a password: save it as plain .xlsx")
    if start.startswith(b"PK\x03") or path.suffix.lower() == ".xlsx":
        sheets = _workbook(path, options)
    else:
        sheets = [_delimited(decode(path, options.encoding, findings), options.decimal)]
    if not any(sheet.rows for sheet in sheets):
        raise InputError("the table is empty")
    return [sheet for sheet in sheets if sheet.rows]


def _kept(lines: Iterable[tuple[int, Sequence[object]]]) -> list[Row]:
    rows, total = [], 0
    for line, values in lines:
        if (total := total + max(len(values), 1)) > MAX_CELLS:
            raise InputError(f"the table is too large: the limit is {MAX_CELLS:,} cells")
        row = [_cell(value) for value in values]
        if any(cell != "" for cell in row):
            rows.append(Row(line, row))
    return rows


def _cell(value: object) -> Cell:
    if isinstance(value, int | float):
        return float(value)
    text = "" if value is None else str(value).strip().strip(_INVISIBLE)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _delimited(text: str, decimal: str | None) -> Sheet:
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _delimiter(text[:200_000], decimal)
    return Sheet(_kept(_split(text, delimiter, strict=True)), None, decimal, delimiter)


def _split(text: str, delimiter: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    lines: Iterable[str] = io.StringIO(text)
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for values in reader:
            yield reader.line_num, values
    except csv.Error as error:
        if strict:
            raise InputError(f"line {reader.line_num} is not a row of a table: {error}") from None


def _delimiter(text: str, decimal: str | None) -> str:
    """The one that yields most numbers. `csv.Sniffer` is misled by titles and decimal commas."""

    def score(delimiter: str) -> tuple[int, bool]:
        rows = [row for _, row in islice(_split(text, delimiter, strict=False), 100)]
        found = [_cell(value) for row in rows for value in row[:50]]
        numbers = sum(bool(cells.readings(c)) or cells.point(c) is not None for c in found)
        return numbers, decimal != delimiter and 2 * sum(len(row) > 1 for row in rows) > len(rows)

    scores = {delimiter: score(delimiter) for delimiter in ",\t;|"}
    # Splitting "1,5;2,5" at either mark yields two numbers, so a comma loses a tie.
    best = max("\t;|,", key=scores.__getitem__)
    if decimal == "," and best == "," and '"' not in text:
        best = ";"
    return " " if not scores[best][1] and score(" ")[0] > scores[best][0] else best


def _workbook(path: Path, options: ReadOptions) -> list[Sheet]:
    import openpyxl

    with decoding("the workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"the workbook is too large: {size:,} bytes unpacked, where the limit is "
                f"{MAX_WORKBOOK_BYTES:,}"
            )
        values, formulas = (
            openpyxl.load_workbook(file, read_only=True, data_only=stored, keep_links=False)
            for stored in (True, False)
        )
        pages = [page for page in values.worksheets if page.sheet_state == "visible"]
        if options.sheet is not None:
            wanted = options.sheet.strip().casefold()
            pages = [page for page in values.worksheets if page.title.strip().casefold() == wanted]
            if not pages:
                raise InputError(unknown("sheet", options.sheet, values.sheetnames))
        sheets = []
        for page in pages:
            page.reset_dimensions()  # some programs state them wrongly
            rows = _kept(enumerate(page.iter_rows(values_only=True), 1))
            if any("" in row.cells for row in rows):
                formulas[page.title].reset_dimensions()
                _show_formulas(rows, formulas[page.title].iter_rows(values_only=True))
            sheets.append(Sheet(rows, page.title, options.decimal))
        return sheets


def _show_formulas(rows: list[Row], typed: Iterable[Sequence[object]]) -> None:
    """Put back formulas that have no stored result, lest they pass for missing links."""
    by_line = {row.line: row.cells for row in rows}
    for line, values in enumerate(typed, 1):
        row = by_line.get(line, [])
        for column, (cell, value) in enumerate(zip(row, values, strict=False)):
            if cell == "" and str(value).startswith("=") and '""' not in str(value):
                row[column] = str(value)
