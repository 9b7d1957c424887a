"""One set-up of the tables of positions: in metres, and joined to the network by name."""

from collections.abc import Mapping

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats import cells
from cf_ax.files.formats.sheets import Row
from cf_ax.files.messages import Unsettled, listing, naming, note, typed
from cf_ax.files.networks.labels import essence
from cf_ax.files.networks.load.parts import Parts
from cf_ax.files.networks.plan import Points
from cf_ax.files.vocabulary import LENGTHS_M

_LARGEST = {"lat": 90, "lon": 360}
_WGS84_RADIUS_M, _WGS84_ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3


def add_positions(parts: Parts, tables: Mapping[str, Points], setup: int) -> None:
    """Put each side's positions in metres, and its names, among the parts."""
    points, names = {}, {}
    for side, table in tables.items():
        at = setup if table.count > 1 else 0
        with naming(table.path):
            points[side] = points_of(table, at)
            if "name" in table.roles:
                names[side] = table.labels("name", at)
    if in_degrees := [table for table in tables.values() if "lat" in table.roles]:
        if len(in_degrees) < len(tables):
            why = "give the APs and the UEs both in metres, or both in degrees. If all are"
            raise _in_metres(why, in_degrees[0])
        lon, lat = origin = points["ap" if "ap" in points else "ue"][0, :2]
        points = {side: _east_north_m(own, origin) for side, own in points.items()}
        note(f"Positions are metres east and north of latitude {lat:.6f}, longitude {lon:.6f}.")
    for side, own in names.items():
        if (known := parts.setdefault(f"{side}_names", own)) is not own:
            points[side] = points[side][_rows_of(known, own, side.upper(), tables[side])]
    parts |= {f"{side}_positions_m": own for side, own in points.items()}


def points_of(table: Points, setup: int) -> np.ndarray:
    """(n, 2 or 3): x and y in metres, or longitude and latitude; then the height."""
    return np.array([_point(table, row) for row in table.setups[setup]])


def _point(table: Points, row: Row) -> list[float]:
    if (column := table.roles.get("point")) is None:
        return [_coordinate(table, row, axis) for axis in table.units]
    sheet, point = table.sheet, cells.point(cell := row.at(column))
    if point is None and cells.readings(cell):
        point = complex(sheet.number(row, column))
    if point is None or not np.isfinite(point):
        raise InputError(f"{sheet.place(row, column)} is {cell!r}, not a point (x+yj)")
    return [point.real, point.imag]


def _coordinate(table: Points, row: Row, axis: str) -> float:
    column = table.roles[axis]
    value = table.sheet.number(row, column) * LENGTHS_M[table.units[axis] or "m"]
    if abs(value) <= _LARGEST.get(axis, 1e9):
        return value
    why = f"{table.sheet.place(row, column)} is {value:g}: out of range for {axis}"
    if axis not in _LARGEST or np.isinf(value):
        raise InputError(why)
    raise _in_metres(f"{why}. Are the headings swapped? If the columns are", table)


def _in_metres(why: str, table: Points) -> Unsettled:
    roles = {table.heading(table.roles["lon"]): "x", table.heading(table.roles["lat"]): "y"}
    return Unsettled(f"{why} in metres, set {typed('roles', roles)}", {"roles": roles})


def _rows_of(wanted: list[str], names: list[str], side: str, table: Points) -> list[int]:
    """Where each name stands, in its own spelling or in another that is no other name's."""
    exact = {name: row for row, name in enumerate(names)}
    near: dict[tuple[str, ...], list[int]] = {}
    for row, name in enumerate(names):
        near.setdefault(essence(name), []).append(row)
    found = [[exact[name]] if name in exact else near.get(essence(name), []) for name in wanted]
    rows = [row[0] for row in found if len(row) == 1]
    if len(rows) == len(wanted) and len(set(rows)) == len(set(wanted)):
        if len(exact) < len(names):
            raise InputError(f"the {side} positions use a name twice")
        return rows
    if all(map(str.isdigit, wanted)) and not all(map(str.isdigit, names)):
        return list(range(len(names)))
    why = f"the {side} positions have no row for {listing(n for n in wanted if n not in exact)}"
    if len(names) != len(wanted) or not (heading := table.heading(table.roles["name"])):
        raise InputError(why)
    why += f". To join them by their order, set ignore = [{heading!r}]"
    raise Unsettled(why, {"ignore": [heading]})


def _east_north_m(points: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Project longitude and latitude onto the plane that touches the ellipsoid at `origin`."""
    lon, lat = np.radians(np.vstack([origin, points[:, :2]]) - [origin[0], 0]).T
    normal_m = _WGS84_RADIUS_M / np.sqrt(1 - _WGS84_ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    outward_m = normal_m * np.cos(lat) * np.cos(lon)
    polar_m = normal_m * (1 - _WGS84_ECCENTRICITY_SQUARED) * np.sin(lat)
    north_m = polar_m * np.cos(lat[0]) - outward_m * np.sin(lat[0])
    east_m = normal_m * np.cos(lat) * np.sin(lon)
    return np.column_stack([east_m[1:], north_m[1:] - north_m[0], points[:, 2:]])
