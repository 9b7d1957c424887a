"""Joining tables' positions to a network: in metres, and by name."""

from collections.abc import Mapping

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.messages import Unsettled, as_roles, listing, naming, note
from cf_ax.files.networks.labels import essence
from cf_ax.files.networks.load.parts import Parts
from cf_ax.files.networks.load.tables import points_of
from cf_ax.files.networks.plan import Points

_WGS84_RADIUS_M, _WGS84_ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3


def add_places(parts: Parts, tables: Mapping[str, Points], setup: int) -> None:
    """Put each side's positions in metres, and its names, among the parts."""
    points, names = {}, {}
    for side, table in tables.items():
        at, column = setup if table.count > 1 else 0, table.roles.get("name")
        with naming(table.path):
            points[side] = points_of(table, at)
            if column is not None:
                names[side] = [table.sheet.name(row, column) for row in table.setups[at]]
    if len(degrees := {"lat" in table.roles for table in tables.values()}) > 1:
        roles = next(table.in_metres for table in tables.values() if "lat" in table.roles)
        raise Unsettled(
            "give the APs and the UEs both in metres, or both in degrees. If all are in metres, "
            f"set {as_roles(roles)}",
            {"roles": roles},
        )
    if True in degrees:
        lon, lat = origin = points["ap" if "ap" in points else "ue"][0, :2]
        points = {side: _east_north_m(own, origin) for side, own in points.items()}
        note(f"Positions are metres east and north of latitude {lat:.6f}, longitude {lon:.6f}.")
    for side, own in names.items():
        if (known := parts.setdefault(f"{side}_names", own)) is own:
            continue
        if (rows := _rows_of(known, own)) is not None:
            if len(set(own)) < len(own):
                raise InputError(f"the {side.upper()} positions use a name twice")
            points[side] = points[side][rows]
        elif not all(map(str.isdigit, known)) or all(map(str.isdigit, own)):
            missing = listing(name for name in known if name not in own)
            why = f"the {side.upper()} positions have no row for {missing}"
            heading = tables[side].heading(tables[side].roles["name"])
            if len(own) != len(known) or not heading:
                raise InputError(why)
            why += f". To join them by their order, set ignore = [{heading!r}]"
            raise Unsettled(why, {"ignore": [heading]})
    parts |= {f"{side}_positions_m": own for side, own in points.items()}


def _rows_of(wanted: list[str], names: list[str]) -> list[int] | None:
    """Where each name stands, in its own spelling or in another that is no other name's."""
    exact = {name: row for row, name in enumerate(names)}
    near: dict[tuple[str, ...], list[int]] = {}
    for row, name in enumerate(names):
        near.setdefault(essence(name), []).append(row)
    found = [[exact[name]] if name in exact else near.get(essence(name), []) for name in wanted]
    rows = [row[0] for row in found if len(row) == 1]
    return rows if len(rows) == len(wanted) and len(set(rows)) == len(set(wanted)) else None


def _east_north_m(points: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Project longitude and latitude onto the plane that touches the ellipsoid at `origin`."""
    lon, lat = np.radians(np.vstack([origin, points[:, :2]]) - [origin[0], 0]).T
    normal_m = _WGS84_RADIUS_M / np.sqrt(1 - _WGS84_ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    outward_m = normal_m * np.cos(lat) * np.cos(lon)
    polar_m = normal_m * (1 - _WGS84_ECCENTRICITY_SQUARED) * np.sin(lat)
    north_m = polar_m * np.cos(lat[0]) - outward_m * np.sin(lat[0])
    east_m = normal_m * np.cos(lat) * np.sin(lon)
    return np.column_stack([east_m[1:], north_m[1:] - north_m[0], points[:, 2:]])
