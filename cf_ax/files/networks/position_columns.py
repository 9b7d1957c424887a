"""Which columns of a table are the coordinates of a point, and in what unit."""

from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.findings import Findings, Unsettled, listing
from cf_ax.files.networks.headers import Header
from cf_ax.files.vocabulary import LENGTHS_M, Coordinate

Columns = dict[str, tuple[int, float]]
"""The column of each coordinate with its factor to metres, in the order of `Places`."""

_Point = dict[str, tuple[int, Coordinate]]
_PLANES = (("x", "y"), ("lon", "lat"))
_GAINS_DB = (-200, -30)


def points(header: Header) -> dict[str, _Point]:
    """The sets of columns that each make a point, by the words that their headings share."""
    found = [
        (c, it) for c, name in enumerate(header.meant) if (it := vocabulary.coordinate_of(name))
    ]
    owners = dict.fromkeys(it.owner for _, it in found)
    by_owner = {
        owner: point
        for owner in owners
        if (point := _point([f for f in found if f[1].owner == owner], found))
        and not _holds_gains(header, point)
    }
    sides = {vocabulary.side_in(owner) for owner in by_owner}
    exact = _point([f for f in found if f[1].exact], found)
    return {"": exact} if exact and not {"ap", "ue"} <= sides else by_owner


def _point(own: list[tuple[int, Coordinate]], found: list[tuple[int, Coordinate]]) -> _Point:
    """The first plane in `own`, with its height; or else with a height that is nobody's."""
    heights = [(c, it) for c, it in found if it.axis == "z" and it.exact]
    heights = [(c, it) for c, it in heights if vocabulary.side_in(it.owner) is None]
    first = {it.axis: (column, it) for column, it in reversed(own + heights)}
    plane = next((plane for plane in _PLANES if set(plane) <= first.keys()), None)
    return {axis: first[axis] for axis in (*plane, "z") if axis in first} if plane else {}


def _holds_gains(header: Header, point: _Point) -> bool:
    """Whether headings such as "Room X" and "Room Y" stand over a matrix of gains in dB."""
    rows = header.sheet.rows[header.index + 1 :][:100]
    numbers = [
        value
        for row in rows
        for column, it in point.values()
        if it.axis in "xy" and not it.exact
        for value in cells.readings(row.at(column)).values()
    ]
    return bool(numbers) and _GAINS_DB[0] < min(numbers) and max(numbers) < _GAINS_DB[1]


def chosen(header: Header, side: str | None, findings: Findings) -> dict[str | None, Columns]:
    """The columns to read: under None, or by side if the rows have a point of each."""
    found = points(header)
    sided = {vocabulary.side_in(owner): point for owner, point in found.items()}
    if len(found) == 1:
        sided = {None: next(iter(found.values()))}
    elif len(sided) == len(found) and (side in sided or sided.keys() == {"ap", "ue"}):
        sided = {whose: point for whose, point in sided.items() if whose and side in (None, whose)}
    else:
        sided = {}
    if not sided:
        names = listing(header.typed[column] for p in found.values() for column, _ in p.values())
        raise Unsettled(
            f"the positions may be in the columns {names}. Set roles to make two of them 'x' and "
            "'y', or 'lat' and 'lon'"
        )
    _doubt_others(header, list(sided.values()), findings)
    return {whose: _in_metres(header, point, findings) for whose, point in sided.items()}


def _in_metres(header: Header, point: _Point, findings: Findings) -> Columns:
    small = [it.unit for _, it in point.values() if it.unit and LENGTHS_M[it.unit] < 0.1]
    for axis, (column, it) in point.items():
        header.use(column, axis, findings)
        if axis in "xyz" and it.unit is None and (it.trailing or small):
            name = header.typed[column]
            findings.doubts.append(
                f"{name!r} was read as metres. Set roles = {{ {name!r} = '{axis}_m' }} to confirm "
                "that, or end the role with km, cm, mm or ft"
            )
    return {axis: (column, LENGTHS_M[it.unit or "m"]) for axis, (column, it) in point.items()}


def _doubt_others(header: Header, used: list[_Point], findings: Findings) -> None:
    """Speak up about a height, or a matrix of gains, beside the points."""
    for column in header.columns(vocabulary.coordinate_of):
        name, it = header.typed[column], vocabulary.coordinate_of(header.meant[column])
        if it and it.axis == "z" and not any("z" in point for point in used):
            findings.advice[name] = (
                f"{name} looks like a height, and was not used. Set roles = {{ {name!r} = "
                f"'height_{it.unit or 'm'}' }}. Or set ignore = [{name!r}]"
            )
    links = header.columns(lambda name: vocabulary.side_in(name) and name[-1].isdigit())
    if len(links) > 1:
        plane = [header.typed[column] for column, _ in used[0].values()]
        findings.doubts.append(
            f"the columns {listing((header.typed[c] for c in links), 3)} look like gains, and were "
            f"not used. To read them, and not the positions, set ignore = {plane}"
        )
