"""Writing tables and arrays in each format: atomically, at full precision, with text as text."""

import json
import math
import os
import re
import secrets
import time
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from numbers import Real
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats.matlab_writer import write_mat
from cf_ax.files.messages import PathLike, naming

_RETRY_WAITS_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 1.0)


def _retry_while_held(change: Callable[[], object]) -> None:
    """Windows refuses to replace or delete a file that a reader or a virus scanner has open."""
    for wait_s in _RETRY_WAITS_S:
        with suppress(PermissionError):
            change()
            return
        time.sleep(wait_s)
    change()


def delete(path: Path) -> None:
    """Delete a file if it exists."""
    _retry_while_held(lambda: path.unlink(missing_ok=True))


@contextmanager
def write_atomically(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` if the block ends without an error."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        _retry_while_held(lambda: draft.replace(target))
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
    # Windows and some network file systems cannot sync a folder.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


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


if TYPE_CHECKING:
    import pandas as pd


def write_table(path: PathLike, frame: "pd.DataFrame") -> None:
    """Write the columns, without the index: as a sheet, or as one array each.

    A missing value is an empty cell; in an array it is NaN, or "" among text.
    """
    suffix = output_suffix(path)
    names = [str(name) for name in frame.columns]
    values = frame.to_numpy(dtype=object, copy=True)
    values[frame.isna().to_numpy(dtype=bool)] = None
    rows = [[_plain(value) for value in row] for row in values]
    if suffix not in ARRAY_SUFFIXES:
        write_rows(path, {"table": [names, *rows]})
        return
    for name, uses in Counter(names).items():
        if uses > 1:
            raise InputError(f"{path}: {uses} columns are named {name!r}, but arrays need one each")
    columns = {name: _array([row[i] for row in rows]) for i, name in enumerate(names)}
    write_arrays(path, columns)


def _plain(value: Any) -> Any:
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if value is None or type(value) in (float, int, bool):
        return value
    return float(value) if isinstance(value, Real) else str(value)


def _array(column: list[Any]) -> np.ndarray:
    if any(isinstance(value, str) for value in column):
        return np.array(["" if value is None else str(value) for value in column])
    return np.array([np.nan if value is None else value for value in column])
