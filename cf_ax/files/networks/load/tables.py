"""One set-up of a table: of pairs, of a matrix, or of points."""

from dataclasses import dataclass

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats import cells
from cf_ax.files.formats.sheets import Row
from cf_ax.files.messages import Unsettled, as_roles
from cf_ax.files.networks import axes, labels
from cf_ax.files.networks.load.parts import (
    Parts,
    Values,
    check_size,
    from_zero,
    linear_gain,
    settings,
)
from cf_ax.files.networks.plan import SETTINGS, Matrix, Pairs, Points, Table
from cf_ax.files.read_options import ReadOptions
from cf_ax.files.vocabulary import LENGTHS_M

_YES_NO = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_LARGEST = {"lat": 90, "lon": 360}


def parts_of(table: Table, setup: int, options: ReadOptions) -> Parts:
    """All but the points."""
    rows, numbers = table.setups[setup], {}
    for role, column in ((role, c) for role, c in table.roles.items() if role in SETTINGS):
        if (number := table.sheet.constant(rows, column)) is None:
            raise InputError(f"{table.heading(column)} must have one number in all of a set-up")
        numbers[role] = number
    parts = settings(numbers)
    if isinstance(table, Pairs):
        parts |= Links.of(table, setup, options).parts(options)
    elif isinstance(table, Matrix) and table.scale:
        values = matrix_values(table, setup)
        parts["gain"] = linear_gain(values, table.scale, options.transmit_power_dbm)
        down, across = table.layout.order
        if table.label_column is not None:
            parts[f"{down}_names"] = [table.sheet.name(row, table.label_column) for row in rows]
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


@dataclass(frozen=True)
class Links:
    """The rows of one set-up by their index: of an AP and a UE, or of `axes.SAMPLES`."""

    table: Pairs
    names: dict[str, list[str]]
    rows: dict[tuple[int, ...], Row]

    @classmethod
    def of(cls, table: Pairs, setup: int, options: ReadOptions) -> "Links":
        rows, sheet, roles = table.setups[setup], table.sheet, table.roles
        typed = {
            axis: [sheet.name(row, roles[axis]) if axis in roles else "" for row in rows]
            for axis in (axes.SAMPLES if "real" in roles else axes.GAIN)
        }
        names = {axis: labels.in_order(own) for axis, own in typed.items()}
        antennas = len(names["antenna"]) if "antenna" in names else None
        check_size(len(names["ap"]), len(names["ue"]), options.ues_per_drop, antennas)
        ranks = [{name: i for i, name in enumerate(own)} for own in names.values()]
        each = (map(rank.__getitem__, own) for rank, own in zip(ranks, typed.values(), strict=True))
        indices = list(zip(*each, strict=True))
        by_index: dict[tuple[int, ...], Row] = {}
        for row, index in zip(rows, indices, strict=True):
            if (first := by_index.setdefault(index, row)) is not row:
                ap, ue = (sheet.name(row, roles[side]) for side in axes.GAIN)
                why = f"{sheet.place(row)} repeats the pair {ap!r}, {ue!r} of {sheet.place(first)}"
                raise _repeats(why, table, rows, indices)
        return cls(table, names, by_index)

    def column(self, column: int, *, required: bool = False) -> np.ndarray:
        """With NaN for an index that has no value."""
        values, sheet = np.full([*map(len, self.names.values())], np.nan), self.table.sheet
        read = sheet.number if required else sheet.value
        for index, row in self.rows.items():
            values[index] = read(row, column)
        return values

    def values(self) -> Values:
        sheet, column = self.table.sheet, self.table.roles["channel"]
        numbers = self.column(column)
        return Values(numbers, ~np.isnan(numbers), lambda *at: sheet.place(self.rows[at], column))

    def parts(self, options: ReadOptions) -> Parts:
        roles = self.table.roles
        parts: Parts = {"ap_names": self.names["ap"], "ue_names": self.names["ue"]}
        if self.table.scale is None:
            return parts | {"samples": self._samples()}
        sent_dbm: np.ndarray | float | None = options.transmit_power_dbm
        if "transmit_power_dbm" in roles:
            sent_dbm = self.column(roles["transmit_power_dbm"], required=True)
        parts["gain"] = linear_gain(self.values(), self.table.scale, sent_dbm)
        return parts | {
            r: self._per_link(r) for r in ("connectivity", "pilots", "angle_rad") if r in roles
        }

    def _samples(self) -> np.ndarray:
        """(S, L, K, M). A pair with no row is no link."""
        real, imaginary = (
            self.column(self.table.roles[p], required=True) for p in ("real", "imaginary")
        )
        absent = np.isnan(real)
        for ap, ue in np.argwhere(absent.any(axis=(0, 3)) & ~absent.all(axis=(0, 3))):
            pair = f"{self.names['ap'][ap]!r}, {self.names['ue'][ue]!r}"
            raise InputError(f"the pair {pair} lacks a row for some sample or antenna")
        return np.where(absent, 0, real + 1j * imaginary)

    def _per_link(self, role: str) -> np.ndarray:
        """Connectivity or angles (L, K), or pilots (K,)."""
        sheet, column = self.table.sheet, self.table.roles[role]
        values = np.full([*map(len, self.names.values())], np.nan)
        for pair, row in self.rows.items():
            said = _YES_NO.get(cells.slug(row.at(column)))
            values[pair] = sheet.value(row, column) if said is None else said
        if role != "pilots":
            return np.nan_to_num(values)
        pilots, name = np.fmax.reduce(values, axis=0), self.table.heading(column)
        if (unclear := pilots != np.fmin.reduce(values, axis=0)).any():
            raise InputError(
                f"{name} does not give {self.names['ue'][unclear.argmax()]!r} one pilot"
            )
        return from_zero(name, pilots)


def _repeats(why: str, table: Pairs, rows: list[Row], indices: list[tuple[int, ...]]) -> InputError:
    """Offers each column that tells the rows apart as one of set-ups, or of what samples lack."""
    roles = ("sample", "antenna", "setup") if "real" in table.roles else ("setup",)
    offers = [
        {table.heading(column): role}
        for column in labels.telling_apart(rows, indices, table.spare)
        for role in roles
        if role not in table.roles
    ]
    if not offers:
        return InputError(f"{why}, and no one column tells such rows apart")
    advice = f"Set {' or '.join(map(as_roles, offers))}"
    return Unsettled(f"{why}. {advice}", *({"roles": offer} for offer in offers))


def points_of(table: Points, setup: int) -> np.ndarray:
    """(n, 2 or 3): x and y in metres, or longitude and latitude; then the height."""
    if "point" in table.roles:
        return np.array([_point(table, row) for row in table.setups[setup]])
    return np.array(
        [[_coordinate(table, row, a) for a in table.units] for row in table.setups[setup]]
    )


def _coordinate(table: Points, row: Row, axis: str) -> float:
    column = table.roles[axis]
    value = table.sheet.number(row, column) * LENGTHS_M[table.units[axis] or "m"]
    if abs(value) <= _LARGEST.get(axis, 1e9):
        return value
    why = f"{table.sheet.place(row, column)} is {value:g}: out of range for {axis}"
    if axis not in _LARGEST or np.isinf(value):
        raise InputError(why)
    advice = (
        f"Are the headings swapped? If the columns are in metres, set {as_roles(table.in_metres)}"
    )
    raise Unsettled(f"{why}. {advice}", {"roles": table.in_metres})


def _point(table: Points, row: Row) -> tuple[float, float]:
    sheet, column = table.sheet, table.roles["point"]
    point = cells.point(row.at(column))
    if point is None and cells.readings(row.at(column)):
        point = complex(sheet.number(row, column))
    if point is None or not np.isfinite(point):
        raise InputError(f"{sheet.place(row, column)} is {row.at(column)!r}, not a point (x+yj)")
    return point.real, point.imag
