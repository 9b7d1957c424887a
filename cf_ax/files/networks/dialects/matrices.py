"""A plan for a table that is a matrix of APs by UEs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.sheets import Row, Sheet
from cf_ax.files.messages import doubt, note, one_of
from cf_ax.files.networks.axes import Layout
from cf_ax.files.networks.dialects import evidence, orders, pairs, units
from cf_ax.files.networks.dialects.headers import Header
from cf_ax.files.networks.dialects.matrix_shape import Shape, find_matrix
from cf_ax.files.networks.load.parts import check_size
from cf_ax.files.networks.load.tables import matrix_values
from cf_ax.files.networks.plan import Matrix, Table, sampled
from cf_ax.files.read_options import ReadOptions

_MOST_LINEAR, _LEAST_DB = 1e-3, 40
_AXES = ("ap,ue", "ue,ap")


def propose(sheet: Sheet, stem: str, sizes: Mapping[str, int], options: ReadOptions) -> Table:
    """`stem` is the file's name. `sizes` counts the APs or UEs that have positions."""
    matrix = find_matrix(sheet)
    telling = (n for n in (sheet.title, stem) if n and (vocabulary.kind_of(n) or _is_other(n)))
    label = matrix.caption or next(telling, "")
    if (columns := _pair_columns(matrix, options)) is not None:
        label = matrix.column_names[-1] if matrix.column_names else label
        return pairs.with_scale(pairs.unheaded(sheet, matrix.rows, columns), label, options)
    header = None if matrix.header is None else Header.at(sheet, matrix.header, options)
    aside = _not_links(header, matrix) if header else []
    kept = [column not in aside for column in matrix.columns]
    names = list(compress(matrix.column_names, kept))
    table = Matrix(
        title="the matrix",
        names=[name * (c in aside) for c, name in enumerate(header.typed if header else [])],
        sheet=sheet,
        top=header.line if header else matrix.rows[0].line,
        setups=[matrix.rows],
        roles={},
        spare=aside,
        columns=list(compress(matrix.columns, kept)),
        column_names=names,
        label_column=matrix.label_column,
    )
    table = header.divided(table, matrix.row_names or None, options) if header else table
    if not _is_other(label) and names and all(map(_is_other, names)):
        label = names[0]  # as under "rsrp_ap0", "rsrp_ap1" and so on
    shape = (len(table.setups[0]), len(table.columns))
    layout = _layout(replace(matrix, column_names=names), shape, sizes, options)
    turned = ",".join(layout.order[::-1])
    check_size(layout.size("ap"), layout.size("ue"), options.ues_per_drop, None, turned)
    note(f"The matrix has a row for each {layout.order[0].upper()}.")
    table = replace(table, layout=layout, over_noise=units.is_over_noise(label, options))
    values = matrix_values(table, sampled(options, table.count))
    return replace(table, scale=units.scale_of(values, label, options))


def _is_other(name: str) -> bool:
    return vocabulary.quantity_of(name) is not None


def _not_links(header: Header, matrix: Shape) -> list[int]:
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


def _stands_out(header: Header, matrix: Shape, column: int, link: int) -> bool:
    """Whether a column's numbers are unlike a link's. A UE may well be named "Power meter"."""

    def scales(column: int) -> set[tuple[bool, bool, bool]]:
        values = (v for row in matrix.rows for v in cells.readings(row.at(column)).values())
        return {(v < 0, abs(v) < _MOST_LINEAR, abs(v) > _LEAST_DB) for v in values}

    constant = len(matrix.rows) > 2 and header.sheet.constant(matrix.rows, column) is not None
    return constant or not scales(column) <= scales(link)


def _is_known(name: str) -> bool:
    known = vocabulary.meaning_of(name) or vocabulary.may_count_time(name)
    return bool(known or vocabulary.setting_like(name)) and (len(name) > 1 or name in "tT")


def _layout(
    matrix: Shape, shape: tuple[int, int], sizes: Mapping[str, int], options: ReadOptions
) -> Layout:
    labelled = _order(_side(matrix.row_names), _side(matrix.column_names))
    labelled = labelled or _order(*_corner_sides(matrix.corner))
    if options.axes not in (None, *_AXES):
        raise one_of("a matrix has two axes", "axes", _AXES)
    if options.axes and labelled and options.axes != labelled:
        doubt(f"axes = {options.axes!r} was followed, although the labels say {labelled!r}")
    if order := options.axes or labelled:
        return Layout(tuple(order.split(",")), shape)
    clues = evidence.from_keys(options, "gain") + evidence.from_positions(sizes)
    candidates = orders.Candidates(orders.common("gain", shape))
    return evidence.weigh(f"the matrix {shape}", candidates, clues)


def _pair_columns(matrix: Shape, options: ReadOptions) -> tuple[int, int, int] | None:
    """The columns of the AP, the UE and the value, if three columns are pairs after all."""
    columns = [c for c in (matrix.label_column, *matrix.columns) if c is not None]
    if len(columns) != 3 or columns != sorted(columns):
        return None
    first, second, value = columns
    if not _are_pairs(matrix.rows, first, second):
        return None
    sides = [_side([cells.label(row.at(c)) for row in matrix.rows]) for c in (first, second)]
    order = options.axes or _order(*sides)
    if order not in _AXES:
        raise one_of("the rows are pairs, but nothing says which column has the APs", "axes", _AXES)
    return (first, second, value) if order == "ap,ue" else (second, first, value)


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
