"""Gains from a table that is a matrix of APs by UEs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.findings import Findings, Unsettled
from cf_ax.files.formats.sheets import Row, Sheet
from cf_ax.files.networks import evidence, headers, orders, pairs, spares, units
from cf_ax.files.networks.axes import Layout
from cf_ax.files.networks.drafts import Draft, Source
from cf_ax.files.networks.headers import Header
from cf_ax.files.networks.matrices import Matrix, find_matrix
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio import checks

_MOST_LINEAR, _LEAST_DB = 1e-3, 40


def source_of(
    sheet: Sheet, stem: str, sizes: Mapping[str, int], options: ReadOptions, findings: Findings
) -> Source:
    """`stem` is the file's name. `sizes` counts the APs or UEs that have positions."""
    matrix = find_matrix(sheet)
    telling = (n for n in (sheet.title, stem) if n and (vocabulary.kind_of(n) or _is_other(n)))
    label = matrix.caption or next(telling, "")
    if (columns := _pair_columns(matrix, options)) is not None:
        label = matrix.column_names[-1] if matrix.column_names else label
        return pairs.unheaded_source(sheet, matrix.rows, columns, label, options)
    header = None if matrix.header is None else Header.at(sheet, matrix.header, options)
    groups, aside = [matrix.rows], []
    if header is not None and (aside := _not_links(header, matrix)):
        findings.names += [header.typed[column] for column in aside]
        groups = header.setups(matrix.rows, matrix.row_names or None, aside, findings)
        kept = [column not in aside for column in matrix.columns]
        matrix = replace(
            matrix,
            columns=list(compress(matrix.columns, kept)),
            column_names=list(compress(matrix.column_names, kept)),
        )
    if not _is_other(label) and matrix.column_names and all(map(_is_other, matrix.column_names)):
        label = matrix.column_names[0]  # as under "rsrp_ap0", "rsrp_ap1" and so on
    shape = (len(groups[0]), len(matrix.columns))
    findings.contents = f"a matrix of {len(matrix.rows)} rows and {shape[1]} columns"
    layout = _layout(matrix, shape, sizes, options, findings)
    checks.check_size(layout.size("ap"), options.ues_per_drop or layout.size("ue"))
    flipped = layout.order[0] == "ue"
    findings.notes.append(f"The matrix has a row for each {layout.order[0].upper()}.")
    first = matrix.rows[0] if matrix.header is None else sheet.rows[matrix.header]
    above = headers.stated_above(sheet, first.line, options, findings)

    def draft(setup: int, findings: Findings) -> Draft:
        rows = groups[setup]

        def place(ap: int, ue: int) -> str:
            row, column = (ue, ap) if flipped else (ap, ue)
            return sheet.place(rows[row], matrix.columns[column])

        values = np.array([[_value(sheet, row, c) for c in matrix.columns] for row in rows])
        parts = units.table_gains(values.T if flipped else values, label, place, options, findings)
        if matrix.label_column is not None:
            parts[f"{layout.order[0]}_names"] = [sheet.name(r, matrix.label_column) for r in rows]
        if matrix.column_names:
            parts[f"{layout.order[1]}_names"] = matrix.column_names
        given, unused = header.rest(rows, aside, findings) if header else ({}, {})
        left = [*above.spares, *unused.values()]
        return Draft(above.parts | given | parts, spares=left, channel=label)

    return Source("the matrix", len(groups), draft)


def _is_other(name: str) -> bool:
    return vocabulary.quantity_of(name) is not None


def _not_links(header: Header, matrix: Matrix) -> list[int]:
    """The columns of a matrix that are no AP's or UE's."""
    columns = [column for column in matrix.columns if column < len(header.typed)]
    links = [column for column in columns if vocabulary.side_of(header.typed[column])]

    def is_other(column: int) -> bool:
        worded = all(cells.is_text(row.at(column)) or row.at(column) == "" for row in matrix.rows)
        filled = any(row.at(column) != "" for row in matrix.rows)
        known = _is_known(header.meant[column]) and _stands_out(header, matrix, column, links[0])
        return known or (worded and filled)

    return [
        column
        for column in columns
        if column in header.given
        or not header.meant[column]
        or (links and column not in links and is_other(column))
    ]


def _stands_out(header: Header, matrix: Matrix, column: int, link: int) -> bool:
    """Whether a column's numbers are unlike a link's. A UE may well be named "Power meter"."""

    def scales(column: int) -> set[tuple[bool, bool, bool]]:
        values = (v for row in matrix.rows for v in cells.readings(row.at(column)).values())
        return {(v < 0, abs(v) < _MOST_LINEAR, abs(v) > _LEAST_DB) for v in values}

    constant = len(matrix.rows) > 2 and header.constant(matrix.rows, column) is not None
    return constant or not scales(column) <= scales(link)


def _is_known(name: str) -> bool:
    known = vocabulary.meaning_of(name) or vocabulary.may_count_time(name)
    return bool(known or spares.is_setting(name)) and (len(name) > 1 or name in "tT")


def _layout(
    matrix: Matrix,
    shape: tuple[int, int],
    sizes: Mapping[str, int],
    options: ReadOptions,
    findings: Findings,
) -> Layout:
    labelled = _order(_side(matrix.row_names), _side(matrix.column_names))
    labelled = labelled or _order(*_corner_sides(matrix.corner))
    if options.axes not in (None, "ap,ue", "ue,ap"):
        raise InputError("a matrix has the axes 'ap,ue' or 'ue,ap'")
    if options.axes and labelled and options.axes != labelled:
        findings.doubts.append(
            f"axes = {options.axes!r} was followed, although the labels say {labelled!r}"
        )
    if order := options.axes or labelled:
        return Layout(tuple(order.split(",")), shape)
    clues = evidence.from_keys(options, "gain") + evidence.from_positions(sizes)
    candidates = orders.Candidates(orders.common("gain", shape))
    return evidence.weigh(f"the matrix {shape}", candidates, clues, findings)


def _pair_columns(matrix: Matrix, options: ReadOptions) -> tuple[int, int, int] | None:
    """The columns of the AP, the UE and the value, if three columns are pairs after all."""
    columns = [c for c in (matrix.label_column, *matrix.columns) if c is not None]
    if len(columns) != 3 or columns != sorted(columns):
        return None
    first, second, value = columns
    if not _are_pairs(matrix.rows, first, second):
        return None
    sides = [_side([cells.label(row.at(c)) for row in matrix.rows]) for c in (first, second)]
    order = options.axes or _order(*sides)
    if order not in ("ap,ue", "ue,ap"):
        raise Unsettled(
            "the rows are pairs, but nothing says which column has the APs. Set axes = 'ap,ue' or "
            "'ue,ap'"
        )
    return (first, second, value) if order == "ap,ue" else (second, first, value)


def _value(sheet: Sheet, row: Row, column: int) -> float:
    return np.nan if cells.is_missing(row.at(column)) else sheet.number(row, column)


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
