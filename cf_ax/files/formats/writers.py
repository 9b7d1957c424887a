"""Writing rows and arrays in each format, at full precision and with text kept as text."""

import json
import math
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats.atomic import write_atomically
from cf_ax.files.formats.matlab_writer import write_mat
from cf_ax.files.messages import PathLike, naming

SUFFIXES = (".csv", ".tsv", ".xlsx", ".npz", ".mat")
ARRAY_SUFFIXES = (".npz", ".mat")

Rows = Sequence[Sequence[Any]]
"""A header, then rows of str, bool, int, float or None."""

_XLSX_ROWS, _XLSX_COLUMNS, _XLSX_CHARACTERS = 1_048_576, 16_384, 32_767
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def output_suffix(path: PathLike) -> str:
    """The format that a path asks for. Call it before long work, to fail early."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"{path}: cannot write this format. Use {', '.join(SUFFIXES)}")
    return suffix


@contextmanager
def output(path: PathLike) -> Iterator[IO[bytes]]:
    with naming(path):
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with write_atomically(path) as file:
            yield file


def write_rows(path: PathLike, sheets: Mapping[str, Rows]) -> None:
    """A workbook of all the sheets, or a text file of the first."""
    suffix = output_suffix(path)
    with output(path) as file:
        if suffix == ".xlsx":
            _write_workbook(file, sheets)
        else:
            text = delimited(next(iter(sheets.values())), "\t" if suffix == ".tsv" else ",")
            # Without the mark, Excel reads UTF-8 as a legacy code page.
            file.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))


def delimited(rows: Rows, delimiter: str = ",") -> str:
    return "".join((delimiter.join(map(_field, row)) or '""') + "\n" for row in rows)


def _field(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None or value != value else repr(value)
    text = f"'{value}" if _FORMULA.match(value) else value
    # Quote for every delimiter: a spreadsheet may split at another one than ours.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text


def _write_workbook(file: IO[bytes], sheets: Mapping[str, Rows]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def cell(page: Any, value: Any) -> Any:
        if value is None or value != value:
            return None
        if isinstance(value, bool):
            return value
        # openpyxl would round numbers to 16 digits, and take text with "=" for a formula.
        number = not isinstance(value, str) and math.isfinite(value)
        made = WriteOnlyCell(page, _NOT_XML.sub(" ", str(value)))
        made.data_type = "n" if number else "s"
        if not number and _FORMULA.match(str(value)):
            made.quotePrefix = True
        return made

    for rows in sheets.values():
        longest = max((len(v) for row in rows for v in row if isinstance(v, str)), default=0)
        for what, size, limit in (
            ("rows", len(rows), _XLSX_ROWS),
            ("columns", len(rows[0]), _XLSX_COLUMNS),
            ("characters in a cell", longest, _XLSX_CHARACTERS),
        ):
            if size > limit:
                raise InputError(f"a sheet holds {limit:,} {what}, not {size:,}. Use .csv or .npz")
    workbook = Workbook(write_only=True)
    for title, rows in sheets.items():
        page = workbook.create_sheet(title)
        page.freeze_panes = "A2"
        for row in rows:
            page.append([cell(page, value) for value in row])
    workbook.save(file)


def write_arrays(path: PathLike, arrays: Mapping[str, np.ndarray]) -> None:
    """An `.npz`, or a `.mat` with column vectors and text as cell arrays."""
    suffix = output_suffix(path)
    with output(path) as file:
        if suffix == ".npz":
            write_npz(file, arrays)
        else:
            cells = {k: v.astype(object) if v.dtype.kind == "U" else v for k, v in arrays.items()}
            write_mat(file, cells, compressed=True)


def write_for_program(path: Path, values: Mapping[str, Any]) -> None:
    """A scratch `.npz`, `.mat` or `.json` that is quick to load, without the values that are None.

    Text in a `.mat` is a char matrix, or cells if several rows go beyond ASCII. A complex number
    in JSON is the pair [real, imaginary].
    """
    arrays = {name: np.asarray(value) for name, value in values.items() if value is not None}
    with path.open("wb") as file:
        if path.suffix == ".npz":
            write_npz(file, arrays)
        elif path.suffix == ".mat":
            write_mat(file, arrays, compressed=False)
        else:
            lists = {name: array.tolist() for name, array in arrays.items()}
            file.write(json.dumps(lists, default=lambda z: [z.real, z.imag]).encode())


def write_npz(file: IO[bytes], arrays: Mapping[str, Any]) -> None:
    """`numpy.savez`, which itself cannot take an array named "file"."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
