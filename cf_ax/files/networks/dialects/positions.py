"""A plan for a table of positions: in metres, in degrees, or as complex numbers."""

from dataclasses import replace
from itertools import combinations, compress

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.sheets import HEADER_ROWS, Row, Sheet
from cf_ax.files.messages import BY_CODE, Keys, Unsettled, as_roles, doubt, listing
from cf_ax.files.networks import labels
from cf_ax.files.networks.dialects import coordinates
from cf_ax.files.networks.dialects.coordinates import Columns
from cf_ax.files.networks.dialects.headers import Header
from cf_ax.files.networks.plan import Points
from cf_ax.files.read_options import ReadOptions


def holds_positions(sheet: Sheet, options: ReadOptions) -> bool:
    return bool(Header.find(sheet, options, coordinates.points) or _first_point(sheet))


def propose(sheet: Sheet, side: str | None, options: ReadOptions) -> dict[str | None, Points]:
    """The points under "ap" and "ue" if the table says which they are, else under None.

    `side` is whose the table is known to be, if it is.
    """
    header, first_point = Header.find(sheet, options, coordinates.points), _first_point(sheet)
    found: dict[str | None, Columns] = {None: {}}
    start, point = first_point or (0, 0)
    if header is not None:
        found = coordinates.chosen(header, side)
    elif first_point is None:
        rows, found[None] = _headless(sheet)
    elif start and sheet.rows[start - 1].at(point) != "":
        header = Header.at(sheet, start - 1, options)
    tables = {}
    for owner, columns in found.items():
        roles = {axis: column for axis, (column, _) in columns.items()} or {"point": point}
        used = list(roles.values())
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
        marks, by_side = ({}, {owner: rows}) if owner else _by_side(rows, free, named)
        names = header.typed if header else []
        for whose, own in by_side.items():
            table = Points(
                title="the positions",
                names=names,
                sheet=sheet,
                top=header.line if header else 0,
                setups=[own],
                roles=marks | roles | ({} if named is None else {"name": named}),
                spare=[column for column in free if column < len(names) and column != named],
                side=whose or side,
                units={axis: unit for axis, (_, unit) in columns.items()},
                owner=f"{owner}_" if owner else "",
            )
            tables[whose] = _over_time(table, header, options) if header else table
    return tables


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
    tests = (vocabulary.may_count_time, vocabulary.speaks_of_channel)
    taken = [column for test in tests for column in header.columns(test)] if header else []
    texts = [c for c in free if not cells.readings(rows[0].at(c)) and rows[0].at(c) != ""]
    distinct = (c for c in texts if c not in taken and len({r.at(c) for r in rows}) == len(rows))
    return next(distinct, None)


def _by_side(
    rows: list[Row], free: list[int], named: int | None
) -> tuple[dict[str, int], dict[str | None, list[Row]]]:
    """The role of the column that says whose each row is, if one does; and each side's rows."""

    def sides_in(column: int) -> list[str | None]:
        return [vocabulary.side_of(cells.label(row.at(column))) for row in rows]

    # A column of types outranks the names, which may only happen to start with "AP" or "UE".
    marks = sorted((c for c in free if all(sides_in(c))), key=lambda c: c == named)
    if not marks:
        return {}, {None: rows}
    sides = sides_in(marks[0])
    own = {side: list(compress(rows, (s == side for s in sides))) for side in dict.fromkeys(sides)}
    return {"side": marks[0]}, own


def _over_time(table: Points, header: Header, options: ReadOptions) -> Points:
    """The table with its rows divided into set-ups, if it is a trace."""
    (rows,), named, free = table.setups, table.roles.get("name"), list(table.spare)
    who = named if named is not None else _identity_column(header, free, table.side)
    identities = None if who is None else [cells.label(row.at(who)) for row in rows]
    table = header.divided(table, identities, options)
    if table.side == "ue":  # whose antennas are not the APs'
        table = replace(table, roles={r: c for r, c in table.roles.items() if r != "antennas"})
    if who is None or identities is None:
        if table.count == 1 and table.side == "ue":
            _doubt_rounds(header, rows, free)
    elif table.count > 1:
        rank = {label: index for index, label in enumerate(labels.in_order(identities))}
        setups = [sorted(g, key=lambda row: rank[cells.label(row.at(who))]) for g in table.setups]
        return replace(table, setups=setups, roles={**table.roles, "name": who})
    elif len(set(identities)) < len(rows):
        repeats = _repeats(table, header.typed[who], identities)
        if named is not None:
            raise repeats
        if vocabulary.side_in(header.typed[who]) == table.side:
            doubt(str(repeats))
        elif table.side == "ue":
            _doubt_rounds(header, rows, free)
    return table


def _repeats(table: Points, name: str, identities: list[str]) -> Unsettled:
    rows, offers = table.setups[0], list[Keys]([{"ignore": [name]}])
    why = f"the names in {name!r} repeat. If each row is one more point, set ignore = [{name!r}]"
    for column in labels.telling_apart(rows, identities, table.spare):
        if all(any(map(str.isdigit, cells.label(row.at(column)))) for row in rows):
            roles = {table.heading(column): "setup"}
            why += f". If {table.heading(column)} counts time, set {as_roles(roles)}"
            offers.append({"roles": roles})
    return Unsettled(why, *offers)


def _doubt_rounds(header: Header, rows: list[Row], free: list[int]) -> None:
    """Speak up about two columns that have each pair of their values once, as in a trace."""
    unknown = [c for c in free if header.meant[c] and vocabulary.side_in(header.meant[c]) != "ap"]
    texts = {header.typed[c]: [cells.label(row.at(c)) for row in rows] for c in unknown}
    for (first, own), (second, other) in combinations(texts.items(), 2):
        counts = len(set(own)), len(set(other))
        pairs = set(zip(own, other, strict=True))
        if min(counts) > 1 and counts[0] * counts[1] == len(pairs) == len(rows):
            doubt(
                f"each value of {first} comes once with each of {second}, as in a trace, yet each "
                "row was read as one more UE. If one of them counts time, set roles to make it "
                f"'setup'. Or set ignore = [{first!r}]"
            )
            return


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


def _headless(sheet: Sheet) -> tuple[list[Row], Columns]:
    for index, row in enumerate(sheet.rows[:HEADER_ROWS]):
        numbers = [column for column, cell in enumerate(row.cells) if cells.readings(cell)]
        if len(numbers) in (2, 3) and (index == 0 or sheet.rows[index - 1].at(numbers[1]) == ""):
            axes = "xyz"[: len(numbers)]
            doubt(f"positions have no header, and were read as {listing(axes)} in m")
            return sheet.body(index), {a: (c, "") for a, c in zip(axes, numbers, strict=True)}
        if len(numbers) > 1:
            break
    raise InputError(
        "no positions found: expected the columns x and y, or lat and lon, or (x+yj). roles can "
        f"give other columns those names. {BY_CODE}"
    )
