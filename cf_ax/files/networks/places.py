"""Joining tables' positions to a network: in metres, and by name."""

from dataclasses import replace
from typing import Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats.findings import Findings, listing
from cf_ax.files.networks.drafts import Places
from cf_ax.files.networks.labels import essence

_WGS84_RADIUS_M, _WGS84_ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3


def add_places(parts: dict[str, Any], places: dict[str, Places], findings: Findings) -> None:
    """Put positions in metres, and names, among the arguments of `Network.from_arrays`."""
    if len({found.degrees for found in places.values()}) > 1:
        raise InputError("give the APs and the UEs both in metres, or both in degrees")
    if any(found.degrees for found in places.values()):
        origin = places.get("ap", next(iter(places.values()))).points[0, :2]
        places = {s: replace(p, points=_east_north_m(p.points, origin)) for s, p in places.items()}
        findings.notes.append(
            f"Positions are metres east and north of latitude {origin[1]:.6f}, "
            f"longitude {origin[0]:.6f}."
        )
    for side, found in places.items():
        points, known = found.points, parts.get(f"{side}_names")
        if known is None or not found.names:
            if found.names:
                parts[f"{side}_names"] = found.names
        elif (rows := _rows_of(known, found.names)) is not None:
            if len(set(found.names)) < len(found.names):
                raise InputError(f"the {side.upper()} positions use a name twice")
            points = points[rows]
        elif not all(name.isdigit() for name in known) or all(n.isdigit() for n in found.names):
            missing = listing(name for name in known if name not in found.names)
            raise InputError(f"the {side.upper()} positions have no row for {missing}")
        parts[f"{side}_positions_m"] = points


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
