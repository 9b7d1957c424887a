"""Tables of where the APs and UEs stand: in metres, in degrees, or as complex numbers."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.findings import Findings, listing
from cf_ax.files.formats.sheets import HEADER_ROWS, Row, Sheet

_LENGTHS_M = {"": 1.0, "m": 1.0, "meters": 1.0, "metres": 1.0, "km": 1000.0, "ft": 0.3048}
_LENGTH = f"(?:in)?({'|'.join(_LENGTHS_M)})"
_OF = "(?:ap|ue|pos|position|coord|antenna)?"
_COLUMNS = {
    "x": f"{_OF}(?:x|east|easting)(?:pos|coord|coordinate)?{_LENGTH}",
    "y": f"{_OF}(?:y|north|northing)(?:pos|coord|coordinate)?{_LENGTH}",
    "z": f"{_OF}(?:z|h|height|alt|altitude|elevation)(?:pos|coord|coordinate|agl)?{_LENGTH}",
    "lat": f"{_OF}(?:lat|latitude)(?:deg|degrees|n)?()",
    "lon": f"{_OF}(?:lon|lng|long|longitude)(?:deg|degrees|e)?()",
}
_WGS84_RADIUS_M, _WGS84_ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3


@dataclass(frozen=True)
class Places:
    """Points (n, 2 or 3): x and y, or with `degrees` longitude and latitude; then height."""

    points: np.ndarray
    names: list[str]
    degrees: bool


def _columns(slugs: list[str]) -> dict[str, tuple[int, float]]:
    """The column of each coordinate with its factor to metres, in the order of `Places`."""
    found = {}
    for column, slug in reversed(list(enumerate(slugs))):
        for axis, pattern in _COLUMNS.items():
            if match := re.fullmatch(pattern, slug):
                found[axis] = column, _LENGTHS_M[match[1]]
    for plane in (("x", "y"), ("lon", "lat")):
        if set(plane) <= found.keys():
            return {axis: found[axis] for axis in (*plane, "z") if axis in found}
    return {}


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


def holds_positions(sheet: Sheet) -> bool:
    return sheet.header(lambda slugs: bool(_columns(slugs))) is not None or bool(
        _first_point(sheet)
    )


def read_places(sheet: Sheet, findings: Findings) -> dict[str | None, Places]:
    """The points by side: under "ap" and "ue" if the rows say which they are, else under None."""
    header = sheet.header(lambda slugs: bool(_columns(slugs)))
    first_point = _first_point(sheet)
    if (
        header is None
        and first_point
        and first_point[0]
        and sheet.rows[first_point[0] - 1].at(first_point[1]) != ""
    ):
        header = first_point[0] - 1
    slugs = [] if header is None else sheet.slugs(header)
    columns = _columns(slugs)
    if header is not None and columns:
        rows = sheet.records(header, [column for column, _ in columns.values()])
    elif first_point:
        rows = sheet.body(first_point[0])
    else:
        rows, columns = _headless(sheet, findings)
    if not rows:
        raise InputError("there are no rows of positions")
    if columns:
        points = np.array([[_coordinate(sheet, row, *c) for c in columns.items()] for row in rows])
    else:
        assert first_point is not None
        points = np.array([_point(sheet, row, first_point[1]) for row in rows])
    used = [column for column, _ in columns.values()] or [first_point[1] if first_point else 0]

    def sides_in(column: int) -> list[str | None]:
        return [vocabulary.side_of(cells.label(row.at(column))) for row in rows]

    free = [c for c in range(len(rows[0].cells)) if c not in used]
    name_column = vocabulary.name_column(None, slugs)
    if name_column is None or name_column in used:
        texts = [c for c in free if not cells.readings(rows[0].at(c)) and rows[0].at(c) != ""]
        name_column = next((c for c in texts if len({r.at(c) for r in rows}) == len(rows)), None)
    names = [] if name_column is None else [sheet.name(row, name_column) for row in rows]
    # A column of types outranks the names, which may only happen to start with "AP" or "UE".
    marks = sorted((c for c in free if all(sides_in(c))), key=lambda c: c == name_column)
    sides = sides_in(marks[0]) if marks else [None] * len(rows)
    return {
        side: Places(
            points[[s == side for s in sides]],
            [name for name, s in zip(names, sides, strict=False) if s == side],
            "lat" in columns,
        )
        for side in dict.fromkeys(sides)
    }


def _headless(sheet: Sheet, findings: Findings) -> tuple[list[Row], dict[str, tuple[int, float]]]:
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
        elif set(known) <= set(found.names):
            if len(set(found.names)) < len(found.names):
                raise InputError(f"the {side.upper()} positions use a name twice")
            points = points[[found.names.index(name) for name in known]]
        elif not all(name.isdigit() for name in known) or all(n.isdigit() for n in found.names):
            missing = listing(name for name in known if name not in found.names)
            raise InputError(f"the {side.upper()} positions have no row for {missing}")
        parts[f"{side}_positions_m"] = points


def _east_north_m(points: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """Project longitude and latitude onto the plane that touches the ellipsoid at `origin`."""
    lon, lat = np.radians(np.vstack([origin, points[:, :2]]) - [origin[0], 0]).T
    normal_m = _WGS84_RADIUS_M / np.sqrt(1 - _WGS84_ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    outward_m = normal_m * np.cos(lat) * np.cos(lon)
    polar_m = normal_m * (1 - _WGS84_ECCENTRICITY_SQUARED) * np.sin(lat)
    north_m = polar_m * np.cos(lat[0]) - outward_m * np.sin(lat[0])
    east_m = normal_m * np.cos(lat) * np.sin(lon)
    return np.column_stack([east_m[1:], north_m[1:] - north_m[0], points[:, 2:]])
