"""Exporting a table of trials or results."""

from collections import Counter
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats import tex, writers
from cf_ax.files.messages import PathLike

if TYPE_CHECKING:
    import pandas as pd


def write_table(path: PathLike, frame: "pd.DataFrame") -> None:
    """Write the columns, without the index: as a sheet, or as one array each.

    A missing value is an empty cell; in an array it is NaN, or "" among text.
    """
    suffix = writers.output_suffix(path)
    names = [str(name) for name in frame.columns]
    values = frame.to_numpy(dtype=object, copy=True)
    values[frame.isna().to_numpy(dtype=bool)] = None
    rows = [[_plain(value) for value in row] for row in values]
    if suffix not in writers.ARRAY_SUFFIXES:
        writers.write_rows(path, {"table": [names, *rows]})
        return
    for name, uses in Counter(names).items():
        if uses > 1:
            raise InputError(f"{path}: {uses} columns are named {name!r}, but arrays need one each")
    columns = {name: _array([row[i] for row in rows]) for i, name in enumerate(names)}
    writers.write_arrays(path, columns)


def write_tex(
    path: PathLike, header: Sequence[str], rows: Sequence[Sequence[str]], words: int, note: str
) -> None:
    """See `tex.tabular`."""
    text = tex.tabular(header, rows, words, note)
    with writers.output(path) as file:
        file.write(text.encode())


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
