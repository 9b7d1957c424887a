"""Reading a table of results: a column for each parameter and metric, and a row for each point."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from cf_ax.errors import InputError
from cf_ax.files.formats import archives, cells, spreadsheets
from cf_ax.files.formats.findings import Findings, listing, naming
from cf_ax.files.formats.sheets import HEADER_ROWS, Row, Sheet
from cf_ax.files.formats.variables import squeezed


def read_frame(path: Path, expected: Collection[str], text: Collection[str] = ()) -> pd.DataFrame:
    """The table whose heading has some of the `expected` names. Columns in `text` stay text."""
    findings = Findings()
    with naming(path):
        if path.suffix.lower() in archives.SUFFIXES:
            frame = _from_arrays(path, expected)
        else:
            sheets = spreadsheets.read_sheets(path, findings)
            frame = _from_sheets(sheets, expected, text)
    findings.warn(path)
    return frame


def _from_arrays(path: Path, expected: Collection[str]) -> pd.DataFrame:
    """Each vector with a value for each point. A single value holds for all points."""
    with archives.open_archive(path) as variables:
        structs = [v for v in variables.values() if v.holds == "struct"]
        if len(structs) == len(variables) == 1:
            variables = structs[0].fields()
        spelled = {cells.slug(name): name for name in expected}
        columns = {}
        for typed, v in variables.items():
            name = typed if typed in expected else spelled.get(cells.slug(typed), typed)
            if v.holds == "text":
                columns[name] = list[Any](v.names())
            elif v.holds == "numbers" and len(squeezed(v.shape)) < 2:
                columns[name] = v.load().ravel().tolist()
            elif name in expected:
                raise InputError(f"{v} does not have one value for each point")
    counts = {name: len(values) for name, values in columns.items() if name in expected}
    points = max(counts.values(), default=0)
    if set(counts.values()) - {1, points}:
        found = listing(f"{name} has {count}" for name, count in counts.items())
        raise InputError(f"each point needs one value of each array, but {found}")
    return pd.DataFrame(
        {name: v * (points // len(v)) for name, v in columns.items() if len(v) in {points or 1, 1}}
    )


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
    if cell == "" or (not as_text and (cells.is_missing(cell) or cells.slug(cell) == "nan")):
        return None
    if as_text or cells.is_text(cell):
        return cells.label(cell).removeprefix("'")
    return sheet.number(row, column)
