"""Which columns of a table name an AP or a UE, which place it, and which hold the channel."""

import re
from collections.abc import Hashable
from itertools import permutations

from cf_ax.errors import InputError, unknown
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.sheets import HEADER_ROWS, Row, Sheet, numbers_in, texts_in
from cf_ax.files.messages import BY_CODE, doubt, listing, one_of, passed_over, typed
from cf_ax.files.networks import labels
from cf_ax.files.networks.dialects import discovery
from cf_ax.files.networks.dialects.grouping import distinct
from cf_ax.files.networks.dialects.headers import Header
from cf_ax.files.networks.plan import Points
from cf_ax.files.read_options import ReadOptions
from cf_ax.files.vocabulary import LENGTHS_M, Coordinate

Point = dict[int, Coordinate]
"""By column, in the order east, north and up."""

_PLANES = (("x", "y"), ("lon", "lat"))
_GAINS_DB = (-200, -30)


def link_names(header: Header) -> dict[str, int]:
    """The columns that name the AP and the UE of each row, for the sides that have one."""
    found = {}
    for side in vocabulary.SIDES:
        named = header.columns(vocabulary.is_identifier)
        prefixed = [c for c in named if vocabulary.side_in(header.meant[c]) == side]
        if (column := vocabulary.name_column(side, header.slugs)) is not None:
            found[str(side)] = column
        elif len(prefixed) == 1 and header.columns(may_be_gains):
            found[side] = prefixed[0]
    return found


def may_be_gains(name: str) -> bool:
    return vocabulary.speaks_of_gain(name) or vocabulary.meaning_of(name) == "channel"


def channel(header: Header, taken: list[int], options: ReadOptions) -> dict[str, int]:
    """The column of the `channel`, or those of its `real` and `imaginary` part."""
    meant, typed = header.meant, header.typed
    others = [c for c in header.columns(lambda n: not vocabulary.names_setups(n)) if c not in taken]

    def named(name: str) -> list[int]:
        if found := [c for c in others if cells.slug(typed[c]) == cells.slug(name)]:
            return [c for c in found if typed[c] == name] or found
        raise InputError(unknown("column", name, [typed[c] for c in others]))

    if options.variable not in typed and (pair := discovery.PAIR.fullmatch(options.variable or "")):
        return {"real": named(pair[1])[0], "imaginary": named(pair[2])[0]}
    measured = [c for c in others if not _is_context(meant[c])]
    found = (
        (named(options.variable) if options.variable else [])
        or [c for c in others if c in header.given and may_be_gains(meant[c])]
        or [c for c in others if vocabulary.kind_of(meant[c]) in vocabulary.GAINS]
        or [c for c in others if re.search("gain|loss", meant[c].lower())]
        or [c for c in measured if may_be_gains(meant[c])]
        or measured
        or others
    )
    if len(found) == 1:
        return {"channel": found[0]}
    names = [typed[column] for column in found]
    if len(set(names)) < 2:
        raise InputError(f"no single column holds the gains, among {listing(typed)}")
    paired = [f"{real} + j {imaginary}" for real, imaginary, _ in discovery.halves(names)]
    raise one_of(f"the gains may be in the columns {listing(names)}", "variable", paired or names)


def _is_context(name: str) -> bool:
    """Whether a column says when, where or how a link was measured."""
    distance = vocabulary.quantity_of(name) == "distance"
    return distance or vocabulary.may_count_time(name) or bool(vocabulary.setting_like(name))


def refuse_if_links(header: Header, rows: list[Row]) -> None:
    """Offer roles if what would be read as a matrix looks like a row for each link."""
    known, counts = link_names(header), {}
    for column in header.columns(lambda name: not (_is_context(name) or may_be_gains(name))):
        texts, name = {*texts_in(rows, column)}, header.typed[column]
        labelled = column in known.values() or all(map(cells.is_text, texts))
        if (labelled and len(texts) == len(rows)) or (
            vocabulary.side_of(name) and name[-1].isdigit()
        ):
            return
        if labelled or all(map(str.isdigit, texts)):
            counts[column] = len(texts)
    measured = any(numbers_in(rows[:HEADER_ROWS], c) for c in header.columns(may_be_gains))
    missing = [side for side in vocabulary.SIDES if side not in known]
    free = sorted(counts.keys() - known.values(), key=lambda column: (-counts[column], column))
    offers = [
        {header.typed[column]: side for column, side in zip(chosen, missing, strict=True)}
        for chosen in permutations(free[:4], len(missing))
    ]
    if offers and (measured or sum(2 * count <= len(rows) for count in counts.values()) > 1):
        why = f"the rows look like links, but no heading names the {missing[0].upper()}. The "
        why += f"columns are {listing(header.typed, 40)}. If they are a matrix, axes says so"
        raise one_of(why, "roles", offers)


def complex_point(sheet: Sheet, options: ReadOptions) -> tuple[int, Point] | None:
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


def bare_point(sheet: Sheet) -> tuple[int, Point]:
    """The same for two or three numbers under no heading."""
    for index, row in enumerate(sheet.rows[:HEADER_ROWS]):
        numbers = [column for column, cell in enumerate(row.cells) if cells.readings(cell)]
        if len(numbers) in (2, 3) and (index == 0 or sheet.rows[index - 1].at(numbers[1]) == ""):
            axes = "xyz"[: len(numbers)]
            doubt(f"positions have no header, and were read as {listing(axes)} in m")
            return index, dict(zip(numbers, map(Coordinate, axes), strict=True))
        if len(numbers) > 1:
            break
    widest = max(sheet.rows[:HEADER_ROWS], key=lambda row: sum(map(cells.is_text, row.cells)))
    raise InputError(
        f"no positions found among the columns {listing(widest.cells, 40)}: "
        "expected the headings x and y, or lat and lon, or cells like (x+yj). roles can give "
        f"other headings those names. {BY_CODE}"
    )


def _coordinates(header: Header) -> Point:
    return {c: it for c, name in enumerate(header.meant) if (it := vocabulary.coordinate_of(name))}


def points(header: Header) -> dict[str, Point]:
    """The sets of columns that each make a point, by the words that their headings share."""
    found = _coordinates(header)
    exact = [column for column, it in found.items() if it.exact]
    heights = [c for c in exact if found[c].axis == "z" and not vocabulary.side_in(found[c].owner)]

    def point_in(columns: list[int]) -> Point:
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
    if both or not (point := point_in(exact)):
        return by_owner
    return {next(iter(point.values())).owner: point}


def _holds_gains(header: Header, point: Point) -> bool:
    """Whether headings such as "Room X" and "Room Y" stand over a matrix of gains in dB."""
    rows = header.sheet.rows[header.index + 1 :][:100]
    loose = [column for column, it in point.items() if it.axis in "xy" and not it.exact]
    numbers = [number for column in loose for number in numbers_in(rows, column)]
    return bool(numbers) and _GAINS_DB[0] < min(numbers) and max(numbers) < _GAINS_DB[1]


def chosen_points(header: Header, side: str | None) -> dict[str | None, Point]:
    """The columns to read: under None, or by side if the rows have a point of each."""
    found, names = points(header), header.typed
    sided: dict[str | None, Point] = {vocabulary.side_in(o): point for o, point in found.items()}
    wanted = [whose for whose in sided if whose and side in (None, whose)]
    if len(found) == 1:
        sided = {None: next(iter(found.values()))}
    elif len(sided) == len(found) and wanted:
        sided = {whose: sided[whose] for whose in wanted}
    else:
        owners = [""] if side else ["ap_", "ue_"]
        offers = [
            {names[c]: o + it.role for o, p in zip(owners, way, strict=True) for c, it in p.items()}
            for way in permutations(found.values(), len(owners))
        ]
        columns = listing(names[column] for point in found.values() for column in point)
        raise one_of(f"the positions may be in the columns {columns}", "roles", offers)
    for column, it in _coordinates(header).items():
        if it.axis == "z" and all(len(point) == 2 for point in found.values()):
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


def holds_positions(sheet: Sheet, options: ReadOptions) -> bool:
    return bool(Header.find(sheet, options, points) or complex_point(sheet, options))


def by_side(
    header: Header, rows: list[Row], free: list[int]
) -> tuple[int | None, dict[str | None, list[Row]]]:
    """The column that says whose each row is, if one does; and each side's rows."""
    named = _names(header, rows, free)
    # A column of types outranks the names, which may only happen to start with "AP" or "UE".
    for column in sorted(free, key=lambda column: column == named):
        if all(sides := [vocabulary.side_of(text) for text in texts_in(rows, column)]):
            return None if column == named else column, labels.grouped(rows, sides)
    return None, {None: rows}


def _names(header: Header, rows: list[Row], free: list[int]) -> int | None:
    """Of the `free` columns, one that is headed as names are, or else one of distinct words."""
    slugs = [slug if column in free else "" for column, slug in enumerate(header.slugs)]
    if (column := vocabulary.name_column(None, slugs)) is not None:
        return column
    taken = header.columns(vocabulary.may_count_time) + header.columns(vocabulary.speaks_of_channel)
    texts = [c for c in free if c not in taken and cells.is_text(rows[0].at(c))]
    return next((c for c in texts if distinct(texts_in(rows, c)) == len(rows)), None)


def who(header: Header, table: Points, places: list[Hashable]) -> tuple[int | None, bool]:
    """The column that says who stands at each of the rows' `places`, and whether that is sure."""
    (rows,), side = table.setups, table.side
    both = table.owner or len(set(map(vocabulary.side_of, header.slugs)) - {None}) == 2
    sides = {c: vocabulary.side_in(header.meant[c]) for c in table.spare}

    def names_a_link(column: int) -> bool:
        several = distinct(places, texts_in(rows, column)) > distinct(places)
        if sides[column] is None:
            return bool(table.owner) and distinct(places) < len(rows)
        return side not in (None, sides[column]) and bool(both or (several and side == "ue"))

    free = [c for c in table.spare if c != table.roles.get("side") and not names_a_link(c)]
    if (named := _names(header, rows, free)) is not None:
        return named, True
    ids = [c for c in header.columns(vocabulary.is_identifier) if c in free]
    ids = [c for c in ids if (not side or sides[c] in (None, side)) and all(texts_in(rows, c))]
    ids.sort(key=lambda c: (sides[c] is None, vocabulary.counts_runs(header.meant[c])))
    return next(iter(ids), None), False
