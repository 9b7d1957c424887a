"""Gains from a table: an AP-by-UE matrix, or a row for each pair."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from cf_ax.errors import InputError, unknown
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.findings import Findings, Unsettled, listing
from cf_ax.files.formats.sheets import Row, Sheet
from cf_ax.files.networks import axes, units
from cf_ax.files.networks.matrices import find_matrix
from cf_ax.files.options import ReadOptions
from cf_ax.radio import checks

_SETUP = re.compile(r"(setup|drop|snapshot)(id|index|no)?")


def pair_header(sheet: Sheet) -> int | None:
    """The header of a table with a row for each pair, if this is one."""
    return sheet.header(
        lambda slugs: (
            sum(map(bool, slugs)) > 2
            and all(vocabulary.name_column(side, slugs) is not None for side in ("ap", "ue"))
        )
    )


def parts_of(
    sheet: Sheet, stem: str, sizes: dict[str, int], options: ReadOptions, findings: Findings
) -> dict[str, Any]:
    """Arguments of `Network.from_arrays`. `sizes` counts the APs or UEs that have positions."""
    context = [name for name in (sheet.title, stem) if name and vocabulary.kind_of(name)][:1]
    if options.kind in ("covariance", "samples"):
        raise InputError(f"a table holds gains or positions, not kind = {options.kind!r}")
    if (header := pair_header(sheet)) is not None:
        slugs = sheet.slugs(header)
        ap, ue = (vocabulary.name_column(side, slugs) or 0 for side in ("ap", "ue"))
        return _headed_pairs(sheet, header, ap, ue, options, findings)
    matrix = find_matrix(sheet)
    label = matrix.caption or " ".join(context)
    if len(matrix.columns) + (matrix.label_column is not None) == 3:
        first = matrix.columns[0] if matrix.label_column is None else matrix.label_column
        second, value = matrix.columns[-2:]
        if _are_pairs(matrix.rows, first, second):
            label = matrix.column_names[-1] if matrix.column_names else label
            sides = [
                _side([cells.label(row.at(c)) for row in matrix.rows]) for c in (first, second)
            ]
            order = options.axes or _order(*sides)
            if order not in ("ap,ue", "ue,ap"):
                raise Unsettled(
                    "the rows are pairs, but nothing says which column has the APs. Head the "
                    "columns ap, ue and gain, or set axes = 'ap,ue' or 'ue,ap'"
                )
            ap, ue = (first, second) if order == "ap,ue" else (second, first)
            return _pairs(sheet, matrix.rows, (ap, ue, value), label, options, findings)

    shape = (len(matrix.rows), len(matrix.columns))
    findings.contents = f"a matrix of {shape[0]} rows and {shape[1]} columns"
    order = options.axes or _order(_side(matrix.row_names), _side(matrix.column_names))
    order = order or _order(*_corner_sides(matrix.corner))
    if order is not None:
        layout = axes.stated("the matrix", shape, order, axes.GAIN, dropped=False)
    else:
        clues = axes.size_clues(options) + [axes.has_size(*size) for size in sizes.items()]
        both = axes.readings(shape, [axes.GAIN, axes.swapped(axes.GAIN)])
        layout = axes.choose("the matrix", axes.narrowed(both, clues), findings)
    if "setup" in layout.order:
        raise InputError("a matrix has the axes 'ap,ue' or 'ue,ap'")
    axes.chosen_setup("the matrix", 1, options, findings)
    checks.check_size(layout.size("ap"), layout.size("ue"))
    flipped = layout.order[0] == "ue"
    findings.notes.append(f"The matrix has a row for each {layout.order[0].upper()}.")
    values = np.array([[_value(sheet, row, c) for c in matrix.columns] for row in matrix.rows])

    def place(ap: int, ue: int) -> str:
        row, column = (ue, ap) if flipped else (ap, ue)
        return sheet.place(matrix.rows[row], matrix.columns[column])

    parts = _linear(values.T if flipped else values, label, place, options, findings)
    for side, names in zip(layout.order, (matrix.row_names, matrix.column_names), strict=True):
        if names:
            parts[f"{side}_names"] = names
    return parts


def _side(names: Sequence[str]) -> str | None:
    """The side that most of the names speak for, if none speaks against it."""
    sides = [side for name in names if (side := vocabulary.side_of(name))]
    return sides[0] if len(set(sides)) == 1 and 2 * len(sides) > len(names) else None


def _corner_sides(corner: str) -> tuple[str | None, str | None]:
    """A corner such as "AP" or "AP \\ UE" names the rows first."""
    rows, _, columns = corner.replace("/", "\\").partition("\\")
    return vocabulary.side_of(rows), vocabulary.side_of(columns)


def _order(first: str | None, second: str | None) -> str | None:
    if first == second:
        return None
    return "ap,ue" if first == "ap" or second == "ue" else "ue,ap"


def _are_pairs(rows: Sequence[Row], first: int, second: int) -> bool:
    """Whether two columns hold names or indices, which recur while no pair of them does."""
    pairs = [(cells.label(row.at(first)), cells.label(row.at(second))) for row in rows]
    names = {name for pair in pairs for name in pair}
    if any(
        cells.is_missing(name) or (cells.readings(name) and not name.isdigit()) for name in names
    ):
        return False
    if not any(name.isdigit() for _, name in pairs):
        return True
    return len(pairs) > 3 and all(
        2 * len(set(side)) <= len(pairs) for side in zip(*pairs, strict=True)
    )


def _headed_pairs(
    sheet: Sheet, header: int, ap: int, ue: int, options: ReadOptions, findings: Findings
) -> dict[str, Any]:
    head = sheet.headings(header)
    findings.contents = f"rows of {listing(filter(None, head), 40)}"
    setup = next((i for i, name in enumerate(head) if _SETUP.fullmatch(cells.slug(name))), None)
    others = [i for i, name in enumerate(head) if name and i not in (ap, ue, setup)]
    if options.variable is not None:
        found = [i for i in others if cells.slug(head[i]) == cells.slug(options.variable)]
        if not found:
            raise InputError(unknown("column", options.variable, [head[i] for i in others]))
    else:
        found = [i for i in others if vocabulary.kind_of(head[i]) in ("gain", "path-loss")]
        found = found or [i for i in others if re.search("gain|loss", head[i].lower())] or others
    if len(found) != 1:
        names = listing(head[i] for i in found)
        raise Unsettled(f"the gains may be in the columns {names}. Set variable to one of them")
    findings.notes.append(f"Each row is a pair, with its value in the column {head[found[0]]!r}.")
    findings.unused = [head[i] for i in others if i != found[0]]
    rows = sheet.records(header, (ap, ue, found[0]))
    setups = [""] if setup is None else _names([cells.label(row.at(setup)) for row in rows])
    chosen = setups[axes.chosen_setup("the table", len(setups), options, findings)]
    if setup is not None:
        findings.notes.append(f"Its rows have {head[setup]} = {chosen}.")
        rows = [row for row in rows if cells.label(row.at(setup)) == chosen]
    return _pairs(sheet, rows, (ap, ue, found[0]), head[found[0]], options, findings)


def _names(labels: list[str]) -> list[str]:
    """In order of appearance; or by number if they differ only in one, as "UE2" and "UE10"."""
    names = list(dict.fromkeys(labels))
    numbered = [re.fullmatch(r"(\D*)(\d{1,18})", name) for name in names]
    if all(numbered) and len({match[1] for match in numbered if match}) == 1:
        return [match[0] for match in sorted(filter(None, numbered), key=lambda m: int(m[2]))]
    return names


def _pairs(
    sheet: Sheet,
    rows: list[Row],
    columns: tuple[int, int, int],
    label: str,
    options: ReadOptions,
    findings: Findings,
) -> dict[str, Any]:
    """`columns` are those of the AP, the UE and the value."""
    aps, ues = ([sheet.name(row, column) for row in rows] for column in columns[:2])
    ap_index, ue_index = ({name: i for i, name in enumerate(_names(n))} for n in (aps, ues))
    checks.check_size(len(ap_index), len(ue_index))
    for names in (ap_index, ue_index):
        spellings: dict[str, str] = {}
        for name in names:
            if (other := spellings.setdefault(name.casefold(), name)) != name:
                findings.doubts.append(f"{other!r} and {name!r} differ only in case")
    values = np.full((len(ap_index), len(ue_index)), np.nan)
    sources: dict[tuple[int, int], Row] = {}
    for row, ap, ue in zip(rows, aps, ues, strict=True):
        pair = ap_index[ap], ue_index[ue]
        if sources.setdefault(pair, row) is not row:
            first = sheet.place(sources[pair])
            raise InputError(f"{sheet.place(row)} repeats the pair {ap!r}, {ue!r} of {first}")
        values[pair] = _value(sheet, row, columns[2])
    parts = _linear(
        values, label, lambda ap, ue: sheet.place(sources[ap, ue], columns[2]), options, findings
    )
    return parts | {"ap_names": list(ap_index), "ue_names": list(ue_index)}


def _value(sheet: Sheet, row: Row, column: int) -> float:
    return np.nan if cells.is_missing(row.at(column)) else sheet.number(row, column)


def _linear(
    values: np.ndarray, label: str, place: units.Place, options: ReadOptions, findings: Findings
) -> dict[str, Any]:
    """NaN in `values`, (L, K), stands for a pair that the table leaves out."""
    absent = np.isnan(values)
    gain = units.linear_gain(values, label, place, options, findings, absent=absent)
    if absent.any():
        findings.notes.append(f"{absent.sum()} of {absent.size} pairs have no value, so no link.")
    if not units.is_over_noise(label):
        return {"gain": gain}
    findings.notes.append("The gains are already over noise, by the name.")
    return {"gain": gain, "noise_mw": 1.0}
