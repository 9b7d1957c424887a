"""Tables of where the APs and UEs stand: in metres, in degrees, or as complex numbers."""

from dataclasses import dataclass, replace
from itertools import combinations, compress

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.findings import Findings, Unsettled, listing
from cf_ax.files.formats.sheets import HEADER_ROWS, Row, Sheet
from cf_ax.files.networks import headers, labels, position_columns
from cf_ax.files.networks.drafts import Draft, Places, Source
from cf_ax.files.networks.headers import Header
from cf_ax.files.networks.position_columns import Columns
from cf_ax.files.read_options import ReadOptions


def holds_positions(sheet: Sheet, options: ReadOptions) -> bool:
    return Header.find(sheet, options, position_columns.points) is not None or bool(
        _first_point(sheet)
    )


@dataclass(frozen=True)
class Track:
    """The rows of one side's points, for each set-up.

    Attributes:
        columns: Empty where the points are complex numbers, in the column `point`.
        free: The columns that have neither points nor names.
    """

    sheet: Sheet
    header: Header | None
    groups: list[list[Row]]
    columns: Columns
    point: int
    name_column: int | None
    free: list[int]

    def source(self, side: str, options: ReadOptions, findings: Findings) -> Source:
        sheet, header = self.sheet, self.header
        line = 0 if header is None else sheet.rows[header.index].line
        above = headers.stated_above(sheet, line, options, findings)

        def draft(setup: int, findings: Findings) -> Draft:
            rows, named, columns = self.groups[setup], self.name_column, self.columns.items()
            if columns:
                points = np.array([[_coordinate(sheet, row, *c) for c in columns] for row in rows])
            else:
                points = np.array([_point(sheet, row, self.point) for row in rows])
            names = [] if named is None else [sheet.name(row, named) for row in rows]
            given, unused = header.rest(rows, self.free, findings) if header else ({}, {})
            if side == "ue":
                given.pop("antennas", None)
            places = {side: Places(points, names, "lat" in self.columns)}
            return Draft(above.parts | given, places, [*above.spares, *unused.values()])

        return Source(f"the table of {side.upper()} positions", len(self.groups), draft)


def read_tracks(
    sheet: Sheet, side: str | None, options: ReadOptions, findings: Findings
) -> dict[str | None, Track]:
    """The points under "ap" and "ue" if the table says which they are, else under None.

    `side` is whose the table is known to be, if it is.
    """
    header, first_point = Header.find(sheet, options, position_columns.points), _first_point(sheet)
    found: dict[str | None, Columns] = {None: {}}
    start, point = first_point or (0, 0)
    if header is not None:
        found = position_columns.chosen(header, side, findings)
    elif first_point is None:
        rows, found[None] = _headless(sheet, findings)
    elif start and sheet.rows[start - 1].at(point) != "":
        header = Header.at(sheet, start - 1, options)
        header.use(point, "positions", findings)
    if header is not None:
        findings.names += filter(None, header.typed)
    tracks = {}
    for owner, columns in found.items():
        used = [column for column, _ in columns.values()] or [point]
        if header is not None and columns:
            rows = sheet.records(header.index, used if owner is None else [0])
        elif first_point:
            rows = sheet.body(start)
        if owner is not None:
            rows = [row for row in rows if not cells.is_missing(row.at(used[0]))]
        if not rows:
            raise InputError("there are no rows of positions")
        free = [c for c in range(len(rows[0].cells)) if c not in used]
        free = [c for c in free if header is None or not _is_ignored(header, c)]
        named = _name_column(header, rows, free, owner or side, alone=owner is None)
        by_side = {owner: rows} if owner else _by_side(header, rows, free, named, findings)
        for whose, own in by_side.items():
            track = Track(sheet, header, [own], columns, point, named, free)
            tracks[whose] = _over_time(track, whose or side, findings) if header else track
    return tracks


def _is_ignored(header: Header, column: int) -> bool:
    return column < len(header.typed) and bool(header.typed[column]) and not header.meant[column]


def _name_column(
    header: Header | None, rows: list[Row], free: list[int], side: str | None, *, alone: bool
) -> int | None:
    """`alone` is false if the table has the other side's points on the same rows."""
    slugs = [] if header is None else header.slugs
    other = {"ap": "ue", "ue": "ap"}.get(side or "", "")
    if len(set(map(vocabulary.side_of, slugs)) - {None}) == 2 or not alone:
        slugs = ["" if vocabulary.side_of(slug) == other else slug for slug in slugs]
    if (column := vocabulary.name_column(None, slugs)) in free or not alone:
        return column
    timed = [] if header is None else header.columns(vocabulary.may_count_time)
    texts = [c for c in free if not cells.readings(rows[0].at(c)) and rows[0].at(c) != ""]
    distinct = (c for c in texts if c not in timed and len({r.at(c) for r in rows}) == len(rows))
    return next(distinct, None)


def _by_side(
    header: Header | None, rows: list[Row], free: list[int], named: int | None, findings: Findings
) -> dict[str | None, list[Row]]:
    def sides_in(column: int) -> list[str | None]:
        return [vocabulary.side_of(cells.label(row.at(column))) for row in rows]

    # A column of types outranks the names, which may only happen to start with "AP" or "UE".
    marks = sorted((c for c in free if all(sides_in(c))), key=lambda c: c == named)
    if not marks:
        return {None: rows}
    if header is not None and marks[0] < len(header.typed):
        header.use(marks[0], "AP or UE", findings)
    sides = sides_in(marks[0])
    return {side: list(compress(rows, (s == side for s in sides))) for side in dict.fromkeys(sides)}


def _over_time(track: Track, side: str | None, findings: Findings) -> Track:
    """The track with its rows divided into set-ups, if it is a trace."""
    header, (rows,), named = track.header, track.groups, track.name_column
    assert header is not None
    free = [column for column in track.free if column < len(header.typed) and column != named]
    who = named if named is not None else _identity_column(header, free, side)
    identities = None if who is None else [cells.label(row.at(who)) for row in rows]
    groups = header.setups(rows, identities, free, findings)
    if named is None and len(groups) == 1 and side == "ue":
        _doubt_rounds(header, rows, free, findings)
    if who is not None and identities is not None:
        name = header.typed[who]
        if len(groups) > 1:
            rank = {label: index for index, label in enumerate(labels.in_order(identities))}
            groups = [sorted(g, key=lambda row: rank[cells.label(row.at(who))]) for g in groups]
            named = who
        elif len(set(identities)) < len(rows):
            advice = "If a column counts time, set roles to make it 'setup'"
            if named is not None:
                raise Unsettled(f"the names in {name!r} repeat. {advice}")
            if vocabulary.side_in(name) == side:
                findings.advice[name] = (
                    f"the values of {name} repeat, yet each row was read as one more point. "
                    f"{advice}. Or set ignore = [{name!r}]"
                )
        if named is not None:
            header.use(named, "names", findings)
    return replace(track, groups=groups, name_column=named, free=[c for c in free if c != named])


def _doubt_rounds(header: Header, rows: list[Row], free: list[int], findings: Findings) -> None:
    """Speak up about two columns that have each pair of their values once, as in a trace."""
    unknown = [c for c in free if header.meant[c] and vocabulary.side_in(header.meant[c]) != "ap"]
    texts = {header.typed[c]: [cells.label(row.at(c)) for row in rows] for c in unknown}
    for (first, own), (second, other) in combinations(texts.items(), 2):
        counts = len(set(own)), len(set(other))
        pairs = set(zip(own, other, strict=True))
        if min(counts) > 1 and counts[0] * counts[1] == len(pairs) == len(rows):
            findings.advice.setdefault(
                first,
                f"each value of {first} comes once with each of {second}, as in a trace, yet each "
                "row was read as one more UE. If one of them counts time, set roles to make it "
                f"'setup'. Or set ignore = [{first!r}]",
            )


def _identity_column(header: Header, free: list[int], side: str | None) -> int | None:
    """A column that says who stands at each point, under a heading that is not known."""
    other = {"ap": "ue", "ue": "ap"}.get(side or "", "")
    found = [c for c in header.columns(vocabulary.is_identifier) if c in free]
    found = [c for c in found if vocabulary.side_in(header.meant[c]) != other]
    return min(found, key=lambda c: vocabulary.side_in(header.meant[c]) is None, default=None)


def _first_point(sheet: Sheet) -> tuple[int, int] | None:
    for index, row in enumerate(sheet.rows[:HEADER_ROWS]):
        if sheet.is_comment(row):
            continue
        columns = [column for column, cell in enumerate(row.cells) if cells.point(cell) is not None]
        if len(columns) > 1:
            raise InputError(
                f"{sheet.place(row)} has {len(columns)} complex numbers, not one position"
            )
        if columns:
            return index, columns[0]
    return None


def _headless(sheet: Sheet, findings: Findings) -> tuple[list[Row], Columns]:
    for index, row in enumerate(sheet.rows[:HEADER_ROWS]):
        numbers = [column for column, cell in enumerate(row.cells) if cells.readings(cell)]
        if len(numbers) in (2, 3) and (index == 0 or sheet.rows[index - 1].at(numbers[1]) == ""):
            axes = "xyz"[: len(numbers)]
            findings.doubts.append(
                f"positions have no header, and were read as {listing(axes)} in m"
            )
            return sheet.body(index), {a: (c, 1.0) for a, c in zip(axes, numbers, strict=True)}
        if len(numbers) > 1:
            break
    raise InputError("no positions found: expected the columns x and y, or lat and lon, or (x+yj)")


def _coordinate(sheet: Sheet, row: Row, axis: str, source: tuple[int, float]) -> float:
    value = sheet.number(row, source[0]) * source[1]
    if abs(value) > {"lat": 90, "lon": 360}.get(axis, 1e9):
        raise InputError(f"{sheet.place(row, source[0])} is {value:g}: out of range for {axis}")
    return value


def _point(sheet: Sheet, row: Row, column: int) -> tuple[float, float]:
    point = cells.point(row.at(column))
    if point is None and cells.readings(row.at(column)):
        point = complex(sheet.number(row, column))
    if point is None or not np.isfinite(point):
        raise InputError(f"{sheet.place(row, column)} is {row.at(column)!r}, not a point (x+yj)")
    return point.real, point.imag
