"""Which columns of a table are the coordinates of a point, and in what unit."""

from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.messages import Unsettled, as_roles, doubt, listing
from cf_ax.files.networks.dialects.headers import Header
from cf_ax.files.vocabulary import LENGTHS_M, Coordinate

Columns = dict[str, tuple[int, str]]
"""The column of each coordinate with its unit, in the order east, north and up."""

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


def chosen(header: Header, side: str | None) -> dict[str | None, Columns]:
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
        offers = [{header.typed[c]: _role(it) for c, it in p.values()} for p in found.values()]
        raise Unsettled(
            f"the positions may be in the columns {names}. "
            f"Set {' or '.join(map(as_roles, offers))}",
            *({"roles": offer} for offer in offers),
        )
    _doubt_height(header, list(sided.values()))
    return {whose: _with_units(header, point) for whose, point in sided.items()}


def _with_units(header: Header, point: _Point) -> Columns:
    small = [it.unit for _, it in point.values() if it.unit and LENGTHS_M[it.unit] < 0.1]
    for axis, (column, it) in point.items():
        if axis in "xyz" and it.unit is None and (it.trailing or small):
            name = header.typed[column]
            doubt(
                f"{name!r} was read as metres. Set roles = {{ {name!r} = '{axis}_m' }} to confirm "
                "that, or end the role with km, cm, mm or ft"
            )
    return {axis: (c, it.unit or "") for axis, (c, it) in point.items()}


def _role(coordinate: Coordinate) -> str:
    return f"{coordinate.axis}_{coordinate.unit}" if coordinate.unit else coordinate.axis


def _doubt_height(header: Header, used: list[_Point]) -> None:
    for column in header.columns(vocabulary.coordinate_of):
        name, it = header.typed[column], vocabulary.coordinate_of(header.meant[column])
        if it and it.axis == "z" and not any("z" in point for point in used):
            doubt(
                f"{name} looks like a height, and was not used. Set {as_roles({name: _role(it)})}. "
                f"Or set ignore = [{name!r}]"
            )
