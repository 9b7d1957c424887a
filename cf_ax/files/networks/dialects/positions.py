"""A plan for a table of positions: in metres, in degrees, or as complex numbers."""

from dataclasses import replace
from itertools import combinations

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.sheets import HEADER_ROWS, Row, Sheet, numbers_in, texts_in
from cf_ax.files.messages import (
    BY_CODE,
    Keys,
    Unsettled,
    doubt,
    listing,
    one_of,
    passed_over,
    typed,
)
from cf_ax.files.networks import labels
from cf_ax.files.networks.dialects.headers import Header
from cf_ax.files.networks.plan import Points
from cf_ax.files.read_options import ReadOptions
from cf_ax.files.vocabulary import LENGTHS_M, Coordinate

_Point = dict[int, Coordinate]
"""By column, in the order east, north and up."""

_PLANES = (("x", "y"), ("lon", "lat"))
_GAINS_DB = (-200, -30)
_OTHER: dict[str | None, str] = {"ap": "ue", "ue": "ap", None: ""}


def holds_positions(sheet: Sheet, options: ReadOptions) -> bool:
    return bool(Header.find(sheet, options, _points) or _complex_point(sheet, options))


def propose(sheet: Sheet, side: str | None, options: ReadOptions) -> dict[str | None, Points]:
    """The points under "ap" and "ue" if the table says which they are, else under None.

    `side` is whose the table is known to be, if it is.
    """
    if header := Header.find(sheet, options, _points):
        found = _chosen(header, side)
        rows = sheet.records(header.index, list(found.get(None, [0])))
    else:
        start, point = _complex_point(sheet, options) or _bare_point(sheet)
        found, rows = {None: point}, sheet.body(start)
        if len(point) == 1 and start and sheet.rows[start - 1].at(*point) != "":
            header = Header.at(sheet, start - 1, options)
    names = header.typed if header else []
    ignored = [c for c, name in enumerate(names) if header and name and not header.meant[c]]
    tables = {}
    for owner, point in found.items():
        east = next(iter(point))
        if not (own := [row for row in rows if not (owner and cells.is_missing(row.at(east)))]):
            raise InputError("there are no rows of positions")
        free = [c for c in range(len(own[0].cells)) if c not in (*point, *ignored)]
        roles = {it.axis: column for column, it in point.items()}
        if (named := _name_column(header, own, free, owner or side, alone=not owner)) is not None:
            roles["name"] = named
        marks, by_side = ({}, {owner: own}) if owner else _by_side(own, free, named)
        for whose in by_side:
            table = Points(
                title="the positions",
                names=names,
                sheet=sheet,
                top=header.line if header else 0,
                setups=[by_side[whose]],
                roles=marks | roles,
                spare=[column for column in free if column < len(names) and column != named],
                side=whose or side,
                units={it.axis: it.unit or "" for it in point.values()},
                owner=f"{owner}_" if owner else "",
            )
            tables[whose] = _over_time(table, header, options) if header else table
    return tables


def _complex_point(sheet: Sheet, options: ReadOptions) -> tuple[int, _Point] | None:
    """The index of the first row that has one, and its column."""
    for index, row in enumerate(sheet.rows[:HEADER_ROWS]):
        columns = [column for column, cell in enumerate(row.cells) if cells.point(cell) is not None]
        if not columns or sheet.is_comment(row):
            continue
        if index and sheet.rows[index - 1].at(columns[0]) in (options.ignore or ()):
            break
        if (count := len(columns)) > 1:
            raise InputError(f"{sheet.place(row)} has {count} complex numbers, not one position")
        return index, {columns[0]: Coordinate("point")}
    return None


def _bare_point(sheet: Sheet) -> tuple[int, _Point]:
    """The same for two or three numbers under no heading."""
    for index, row in enumerate(sheet.rows[:HEADER_ROWS]):
        numbers = [column for column, cell in enumerate(row.cells) if cells.readings(cell)]
        if len(numbers) in (2, 3) and (index == 0 or sheet.rows[index - 1].at(numbers[1]) == ""):
            axes = "xyz"[: len(numbers)]
            doubt(f"positions have no header, and were read as {listing(axes)} in m")
            return index, dict(zip(numbers, map(Coordinate, axes), strict=True))
        if len(numbers) > 1:
            break
    raise InputError(
        "no positions found: expected the columns x and y, or lat and lon, or (x+yj). roles can "
        f"give other columns those names. {BY_CODE}"
    )


def _coordinates(header: Header) -> _Point:
    return {c: it for c, name in enumerate(header.meant) if (it := vocabulary.coordinate_of(name))}


def _points(header: Header) -> dict[str, _Point]:
    """The sets of columns that each make a point, by the words that their headings share."""
    found = _coordinates(header)
    exact = [column for column, it in found.items() if it.exact]
    heights = [c for c in exact if found[c].axis == "z" and not vocabulary.side_in(found[c].owner)]

    def point_in(columns: list[int]) -> _Point:
        """Their first plane, with its height; or else with a height that is nobody's."""
        first = {found[column].axis: column for column in reversed(columns + heights)}
        axes = next(((*plane, "z") for plane in _PLANES if set(plane) <= first.keys()), ())
        return {first[axis]: found[first[axis]] for axis in axes if axis in first}

    by_owner = {}
    for owner in dict.fromkeys(it.owner for it in found.values()):
        point = point_in([column for column, it in found.items() if it.owner == owner])
        if point and not _holds_gains(header, point):
            by_owner[owner] = point
    both = {"ap", "ue"} <= set(map(vocabulary.side_in, by_owner))
    return {"": point_in(exact)} if point_in(exact) and not both else by_owner


def _holds_gains(header: Header, point: _Point) -> bool:
    """Whether headings such as "Room X" and "Room Y" stand over a matrix of gains in dB."""
    rows = header.sheet.rows[header.index + 1 :][:100]
    loose = [column for column, it in point.items() if it.axis in "xy" and not it.exact]
    numbers = [number for column in loose for number in numbers_in(rows, column)]
    return bool(numbers) and _GAINS_DB[0] < min(numbers) and max(numbers) < _GAINS_DB[1]


def _chosen(header: Header, side: str | None) -> dict[str | None, _Point]:
    """The columns to read: under None, or by side if the rows have a point of each."""
    found, names = _points(header), header.typed
    sided: dict[str | None, _Point] = {vocabulary.side_in(o): point for o, point in found.items()}
    wanted = [whose for whose in sided if whose and side in (None, whose)]
    if len(found) == 1:
        sided = {None: next(iter(found.values()))}
    elif len(sided) == len(found) and wanted:
        sided = {whose: sided[whose] for whose in wanted}
    else:
        offers = [{names[c]: it.role for c, it in point.items()} for point in found.values()]
        columns = listing(name for offer in offers for name in offer)
        raise one_of(f"the positions may be in the columns {columns}", "roles", offers)
    for column, it in _coordinates(header).items():
        if it.axis == "z" and all(len(point) == 2 for point in sided.values()):
            roles = typed("roles", {names[column]: it.role})
            passed_over(names[column], "a height", f"Set {roles}")
    for point in sided.values():
        small = any(it.unit and LENGTHS_M[it.unit] < 0.1 for it in point.values())
        for column, it in point.items():
            if it.axis in "xyz" and it.unit is None and (it.trailing or small):
                roles = typed("roles", {names[column]: f"{it.axis}_m"})
                doubt(
                    f"{names[column]!r} was read as metres. Set {roles} to confirm that, or end "
                    "the role with km, cm, mm or ft"
                )
    return sided


def _name_column(
    header: Header | None, rows: list[Row], free: list[int], side: str | None, *, alone: bool
) -> int | None:
    """`alone` is false if the table has the other side's points on the same rows."""
    slugs = [] if header is None else header.slugs
    if len(set(map(vocabulary.side_of, slugs)) - {None}) == 2 or not alone:
        slugs = ["" if vocabulary.side_of(slug) == _OTHER[side] else slug for slug in slugs]
    if (column := vocabulary.name_column(None, slugs)) in free or not alone:
        return column
    tests = (vocabulary.may_count_time, vocabulary.speaks_of_channel)
    taken = [column for test in tests for column in header.columns(test)] if header else []
    texts = [c for c in free if not cells.readings(rows[0].at(c)) and rows[0].at(c) != ""]
    distinct = (c for c in texts if c not in taken and len({r.at(c) for r in rows}) == len(rows))
    return next(distinct, None)


def _by_side(
    rows: list[Row], free: list[int], named: int | None
) -> tuple[dict[str, int], dict[str | None, list[Row]]]:
    """The role of the column that says whose each row is, if one does; and each side's rows."""
    # A column of types outranks the names, which may only happen to start with "AP" or "UE".
    for column in sorted(free, key=lambda column: column == named):
        if all(sides := [vocabulary.side_of(text) for text in texts_in(rows, column)]):
            return {"side": column}, labels.grouped(rows, sides)
    return {}, {None: rows}


def _over_time(table: Points, header: Header, options: ReadOptions) -> Points:
    """The table with its rows divided into set-ups, if it is a trace."""
    (rows,), free, side = table.setups, table.spare, table.side
    # Under a heading that is not known, a column may still say who stands at each point.
    known = {c: vocabulary.side_in(header.meant[c]) for c in free if header.meant[c]}
    ids = [c for c in header.columns(vocabulary.is_identifier) if c in free]
    ids = sorted((c for c in ids if known[c] != _OTHER[side]), key=lambda c: known[c] is None)
    who = table.roles.get("name", ids[0] if ids else None)
    identities = [] if who is None else texts_in(rows, who)
    table = header.divided(table, identities, options)
    if side == "ue":  # whose antennas are not the APs'
        table = replace(table, roles={r: c for r, c in table.roles.items() if r != "antennas"})
    if who is not None and table.count > 1:
        rank = {label: index for index, label in enumerate(labels.in_order(identities))}
        setups = [sorted(g, key=lambda row: rank[cells.label(row.at(who))]) for g in table.setups]
        return replace(table, setups=setups, roles={**table.roles, "name": who})
    if table.count > 1 or len(set(identities)) == len(rows):
        return table
    if who is not None and "name" in table.roles:
        raise _repeats(table, who)
    if who is not None and vocabulary.side_in(header.typed[who]) == side:
        doubt(str(_repeats(table, who)))
    elif side == "ue":
        _doubt_rounds({header.typed[c]: texts_in(rows, c) for c in known if known[c] != "ap"})
    return table


def _repeats(table: Points, who: int) -> Unsettled:
    (rows,), name = table.setups, table.heading(who)
    offers: list[Keys] = [{"ignore": [name]}]
    why = f"the names in {name!r} repeat. If each row is one more point, set ignore = [{name!r}]"
    for column in labels.telling_apart(rows, texts_in(rows, who), table.spare):
        if all(any(map(str.isdigit, text)) for text in texts_in(rows, column)):
            offers.append({"roles": (roles := {table.heading(column): "setup"})})
            why += f". If {table.heading(column)} counts time, set {typed('roles', roles)}"
    return Unsettled(why, *offers)


def _doubt_rounds(columns: dict[str, list[str]]) -> None:
    """Speak up about two columns that have each pair of their values once, as in a trace."""
    for (first, own), (second, other) in combinations(columns.items(), 2):
        counts, pairs = (len(set(own)), len(set(other))), set(zip(own, other, strict=True))
        if min(counts) > 1 and counts[0] * counts[1] == len(pairs) == len(own):
            doubt(
                f"each value of {first} comes once with each of {second}, as in a trace, yet each "
                "row was read as one more UE. If one of them counts time, set roles to make it "
                f"'setup'. Or set ignore = [{first!r}]"
            )
            return
