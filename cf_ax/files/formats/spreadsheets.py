"""Parsing CSV, TSV and `.xlsx` files into sheets."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from cf_ax.errors import InputError, unknown
from cf_ax.files.formats import cells
from cf_ax.files.formats.cells import Cell
from cf_ax.files.formats.sheets import Row, Sheet
from cf_ax.files.formats.text import decode
from cf_ax.files.messages import decoding

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
MAX_CELLS = 2**24
MAX_WORKBOOK_BYTES = 2**30

_INVISIBLE = "\ufeff\u200b\u200e\u200f"


def read_sheets(
    path: Path,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> list[Sheet]:
    """The one table of a text file; or a workbook's visible sheets, or the one asked for."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an old .xls workbook, or has a password: save it as plain .xlsx")
    if start.startswith(b"PK\x03") or path.suffix.lower() == ".xlsx":
        sheets = _workbook(path, sheet, decimal)
    else:
        sheets = [_delimited(decode(path, encoding), decimal)]
    if not (sheets := [found for found in sheets if found.rows]):
        raise InputError("the table is empty")
    return sheets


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
    text = "" if value is None else str(value).strip()
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ").strip(_INVISIBLE + " ")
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
        # The mark of a comment is no column, as in the "# x y" of `numpy.savetxt`.
        lines = (re.sub(r"^([#%]) +", r"\1", line.strip()) for line in lines)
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


def _workbook(path: Path, sheet: str | None, decimal: str | None) -> list[Sheet]:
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
        if sheet is not None:
            wanted = sheet.strip().casefold()
            pages = [page for page in values.worksheets if page.title.strip().casefold() == wanted]
            if not pages:
                raise InputError(unknown("sheet", sheet, values.sheetnames))
        sheets = []
        for page in pages:
            page.reset_dimensions()  # some programs state them wrongly
            rows = _kept(enumerate(page.iter_rows(values_only=True), 1))
            if any("" in row.cells for row in rows):
                formulas[page.title].reset_dimensions()
                _show_formulas(rows, formulas[page.title].iter_rows(values_only=True))
            sheets.append(Sheet(rows, page.title, decimal))
        return sheets


def _show_formulas(rows: list[Row], typed: Iterable[Sequence[object]]) -> None:
    """Put back formulas that have no stored result, lest they pass for missing links."""
    by_line = {row.line: row.cells for row in rows}
    for line, values in enumerate(typed, 1):
        row = by_line.get(line, [])
        for column, (cell, value) in enumerate(zip(row, values, strict=False)):
            if cell == "" and str(value).startswith("=") and '""' not in str(value):
                row[column] = str(value)
