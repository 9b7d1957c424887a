"""One set-up of a table of pairs, of a matrix, or of the tables of positions."""

from collections.abc import Mapping

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats import cells
from cf_ax.files.formats.sheets import Row, texts_in
from cf_ax.files.messages import Unsettled, doubt, listing, naming, note, typed
from cf_ax.files.networks import axes, labels
from cf_ax.files.networks.labels import essence
from cf_ax.files.networks.load.parts import Parts, Values, check_size, from_zero
from cf_ax.files.networks.plan import SETTINGS, Matrix, Pairs, Points, Table
from cf_ax.files.read_options import ReadOptions
from cf_ax.files.vocabulary import LENGTHS_M

_YES_NO = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def stored(table: Table, setup: int, options: ReadOptions) -> Parts:
    """What each role's column has for this set-up, but for positions."""
    parts: Parts = {}
    for role, column in ((role, c) for role, c in table.roles.items() if role in SETTINGS):
        parts[role] = table.sheet.constant(table.setups[setup], column)
        if parts[role] is None:
            raise InputError(
                f"{table.heading(column)} must have the same value in all rows of a set-up"
            )
    if isinstance(table, Pairs):
        parts |= IndexedRows(table, setup, options).stored()
    elif isinstance(table, Matrix):
        down, across = table.layout.order
        parts["gain"] = matrix_values(table, setup)
        if "name" in table.roles:
            parts[f"{down}_names"] = texts_in(table.setups[setup], table.roles["name"])
        if table.column_names:
            parts[f"{across}_names"] = list(table.column_names)
    return parts


def matrix_values(table: Matrix, setup: int) -> Values:
    rows, turned = table.setups[setup], table.layout.order[0] == "ue"

    def place(ap: int, ue: int) -> str:
        row, column = (ue, ap) if turned else (ap, ue)
        return table.sheet.place(rows[row], table.columns[column])

    numbers = np.array([[table.sheet.value(row, c) for c in table.columns] for row in rows])
    numbers = numbers.T if turned else numbers
    return Values(numbers, ~np.isnan(numbers), place)


class IndexedRows:
    """The rows of one set-up by their index: of an AP and a UE, or of `axes.SAMPLES`."""

    def __init__(self, table: Pairs, setup: int, options: ReadOptions) -> None:
        self.table, self.sheet, self.roles = table, table.sheet, table.roles
        rows, self.names, ranks = table.setups[setup], dict[str, list[str]](), []
        for axis in axes.SAMPLES if "real" in self.roles else axes.GAIN:
            own = table.labels(axis, setup) if axis in table.index else [""] * len(rows)
            self.names[axis] = labels.in_order(own)
            rank = {name: index for index, name in enumerate(self.names[axis])}
            ranks.append([rank[name] for name in own])
        size = {axis: len(names) for axis, names in self.names.items()}
        check_size(size["ap"], size["ue"], options.ues_per_drop, size.get("antenna"))
        self.rows = dict(zip(zip(*ranks, strict=True), rows, strict=True))

    def column(self, column: int, *, required: bool = False, yes_no: bool = False) -> np.ndarray:
        """With NaN for an index that has no value."""
        values = np.full([*map(len, self.names.values())], np.nan)
        read = self.sheet.number if required else self.sheet.value
        for index, row in self.rows.items():
            said = _YES_NO.get(cells.slug(row.at(column))) if yes_no else None
            values[index] = read(row, column) if said is None else said
        return values

    def values(self) -> Values:
        numbers = self.column(at := self.roles["channel"])
        return Values(numbers, ~np.isnan(numbers), lambda *i: self.sheet.place(self.rows[i], at))

    def stored(self) -> Parts:
        parts: Parts = {"ap_names": self.names["ap"], "ue_names": self.names["ue"]}
        for role, column in self.roles.items():
            if role == "channel":
                parts["gain"] = self.values()
            elif role == "real":
                parts["samples"] = self._samples()
            elif role == "pilots":
                parts[role] = self._pilots(column)
            elif role == "transmit_power_dbm":
                parts[role] = self.column(column, required=True)
            elif role in ("connectivity", "angle_rad"):
                parts[role] = np.nan_to_num(self.column(column, yes_no=True))
        return parts

    def _samples(self) -> np.ndarray:
        """(S, L, K, M). A pair with no row is no link."""
        real, imaginary = (self.column(self.roles[p], required=True) for p in ("real", "imaginary"))
        absent = np.isnan(real)
        for ap, ue in np.argwhere(absent.any(axis=(0, 3)) & ~absent.all(axis=(0, 3))):
            pair = f"{self.names['ap'][ap]!r}, {self.names['ue'][ue]!r}"
            raise InputError(f"the pair {pair} lacks a row for some sample or antenna")
        return np.where(absent, 0, real + 1j * imaginary)

    def _pilots(self, column: int) -> np.ndarray:
        values, name = self.column(column, yes_no=True), self.table.heading(column)
        pilots = np.fmax.reduce(values, axis=0)
        for ue in np.flatnonzero(pilots != np.fmin.reduce(values, axis=0)):
            raise InputError(f"{name} does not give {self.names['ue'][ue]!r} one pilot")
        return from_zero(name, pilots)


_LARGEST = {"lat": 90, "lon": 360}
_WGS84_RADIUS_M, _WGS84_ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3


def add_positions(
    parts: Parts, tables: Mapping[str, Points], setup: int, options: ReadOptions
) -> None:
    """Put each side's positions in metres, and its names, among the parts."""
    points, names = {}, {}
    for side, table in tables.items():
        at = setup if table.count > 1 else 0
        with naming(table.path):
            points[side] = points_of(table, at, getattr(options.resolved(), f"{side}_height_m"))
            if table.index:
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


def points_of(table: Points, setup: int, height_m: float) -> np.ndarray:
    """(n, 2 or 3): x and y in metres, or longitude and latitude; then the height or its default."""
    rows = table.setups[setup]
    points = np.array([_point(table, row) for row in rows])
    if len(empty := np.flatnonzero(np.isnan(points[:, -1]))):
        doubt(
            f"{table.heading(table.roles['z'])} is empty for {len(empty)} of {len(rows)} points, "
            f"first on {table.sheet.place(rows[empty[0]])} of {table.title}. They stand at the "
            f"default, {table.side}_height_m = {height_m:g}"
        )
    return np.nan_to_num(points, nan=height_m)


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
    read = table.sheet.value if axis == "z" else table.sheet.number
    value = read(row, column) * LENGTHS_M[table.units[axis] or "m"]
    if not abs(value) > _LARGEST.get(axis, 1e9):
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
