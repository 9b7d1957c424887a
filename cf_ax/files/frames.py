"""Reading a table of results: a column for each parameter and metric, and a row for each point."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from cf_ax.errors import InputError
from cf_ax.files.formats import archives, cells, spreadsheets
from cf_ax.files.formats.findings import Findings, naming
from cf_ax.files.formats.sheets import HEADER_ROWS, Row, Sheet


def read_frame(path: Path, expected: Collection[str], text: Collection[str] = ()) -> pd.DataFrame:
    """The table whose heading has some of the `expected` names. Columns in `text` stay text."""
    findings = Findings()
    with naming(path):
        if path.suffix.lower() in archives.SUFFIXES:
            frame = _from_arrays(path)
        else:
            sheets = spreadsheets.read_sheets(path, findings)
            frame = _from_sheets(sheets, expected, text)
    findings.warn(path)
    return frame


def _from_arrays(path: Path) -> pd.DataFrame:
    with archives.open_archive(path) as variables:
        columns = {
            name: pd.Series(v.load().ravel() if v.holds == "numbers" else v.names())
            for name, v in variables.items()
            if v.holds in ("numbers", "text")
        }
    return pd.DataFrame(columns)


def _from_sheets(
    sheets: list[Sheet], expected: Collection[str], text: Collection[str]
) -> pd.DataFrame:
    spelled = {cells.slug(name): name for name in expected}
    for sheet in sheets:
        found = [
            len(set(sheet.slugs(at)) & spelled.keys())
            for at, _ in enumerate(sheet.rows[:HEADER_ROWS])
        ]
        if any(found):
            header = found.index(max(found))
            labels = [cells.label(cell) for cell in sheet.rows[header].cells]
            names = [n if n in expected else spelled.get(cells.slug(n), n) for n in labels]
            if twice := [name for name in expected if names.count(name) > 1]:
                raise InputError(f"there are two columns for {twice[0]}")
            rows = [
                {name: _value(sheet, row, at, name in text) for at, name in enumerate(names)}
                for row in sheet.records(header, [0])
            ]
            return pd.DataFrame(rows)
    raise InputError(f"no heading names any of {', '.join(list(expected)[:20])}")


def _value(sheet: Sheet, row: Row, column: int, as_text: bool) -> Any:
    cell = row.at(column)
    if cell == "" or (cells.is_missing(cell) and not as_text):
        return None
    if as_text or cells.is_text(cell):
        return cells.label(cell).removeprefix("'")
    return sheet.number(row, column)
