"""The arguments of `Limits.allocation`, from a file's variables or from its rows."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.sheets import Row, Sheet
from cf_ax.files.formats.variables import Variable, Variables, squeezed
from cf_ax.files.messages import doubt, listing
from cf_ax.radio.allocation import Limits, Powers
from cf_ax.radio.network import Network

_QUANTITIES = {cells.slug(name): name for name in Powers._fields}


class AllocationArrays(NamedTuple):
    """A file's variables, as those of one trial in the network's order of APs and UEs.

    Attributes:
        powers: The variables of the allocation itself, by their proper names.
        trials, chosen: The numbers of the file's allocations, and of the one to read.
        aps, ues: Where each of the network's stands in the file.
    """

    powers: dict[str, Variable]
    trials: list[int]
    chosen: int | None
    aps: list[int]
    ues: list[int]

    @classmethod
    def of(cls, variables: Variables, network: Network, trial: int | None) -> "AllocationArrays":
        slugs = {cells.slug(name): variable for name, variable in variables.items()}
        found = {name: slugs[slug] for slug, name in _QUANTITIES.items() if slug in slugs}
        found |= {name: variables[name] for name in Powers._fields if name in variables}
        _require_powers(list(found), listing(variables.values()))
        trials = _stacked_trials(variables.get("trial"), found["p_dl_mw"])
        chosen = _choose(trials, trial)
        aps = _order("AP", variables.get("ap_names"), network.ap_names)
        ues = _order("UE", variables.get("ue_names"), network.ue_names)
        return cls(found, trials, chosen, aps, ues)

    def values(self, variable: Variable, *layouts: tuple[list[int], ...]) -> np.ndarray:
        """In the first layout that fits, such as `(aps, ues)`; or else as the file has them."""
        layered = len(self.trials) > 1 and variable.shape[:1] == (len(self.trials),)
        array = variable.numbers((self.trials.index(self.chosen or 0),) if layered else ())
        for orders in layouts:
            if squeezed(array.shape) == squeezed(shape := tuple(map(len, orders))):
                return np.asarray(array.reshape(shape)[np.ix_(*orders)])
        return array


def from_variables(
    variables: Variables, network: Network, trial: int | None
) -> dict[str, np.ndarray]:
    """Arrays of shape (), (K,) or (L, K), in the network's order of APs and UEs."""
    arrays = AllocationArrays.of(variables, network, trial)
    layouts = (), (arrays.ues,), (arrays.aps, arrays.ues)
    return {name: arrays.values(variable, *layouts) for name, variable in arrays.powers.items()}


def _require_powers(names: Sequence[str], found: str) -> None:
    for name in ("p_ul_mw", "p_dl_mw"):
        if name not in names:
            raise InputError(f"an allocation needs {name}. Found: {found}")


def _stacked_trials(numbers: Variable | None, p_dl_mw: Variable) -> list[int]:
    """The trial of each allocation; empty for one allocation that has no number."""
    if numbers is not None and numbers.holds == "numbers":
        trials = numbers.numbers().real.ravel().astype(float)
        fits = len(trials) == 1 or p_dl_mw.shape[:1] == (len(trials),)
        if fits and all(number.is_integer() for number in trials):
            return [int(number) for number in trials]
    return list(range(p_dl_mw.shape[0])) if len(p_dl_mw.shape) == 3 else []


def _choose(trials: Sequence[int], trial: int | None) -> int | None:
    if trial is None and len(trials) > 1:
        raise InputError(
            f"it holds {len(trials)} allocations. Choose a trial: {listing(trials, 100)}"
        )
    if trial is not None and trials and trial not in trials:
        raise InputError(f"it has no trial {trial}, only {listing(trials, 100)}")
    return trials[0] if trial is None and trials else trial


def _order(kind: str, stored: Variable | None, names: Sequence[str]) -> list[int]:
    """Where each of the network's APs or UEs stands in the file."""
    if stored is not None and stored.holds != "objects":
        places = {name: index for index, name in enumerate(stored.names())}
        if places.keys() == set(names):
            return [places[name] for name in names]
        doubt(
            f"its {kind} names ({listing(places, 3)}) are not the network's "
            f"({listing(names, 3)}), so {kind}s were matched by their order"
        )
    return list(range(len(names)))


class AllocationTable(NamedTuple):
    """The rows of one trial, below their `head`, whose cells have the `slugs`."""

    sheet: Sheet
    head: Row
    slugs: list[str]
    rows: list[Row]

    @classmethod
    def of(cls, sheets: Sequence[Sheet], trial: int | None) -> "AllocationTable":
        for sheet in sheets:
            header = sheet.header(lambda slugs: bool({"pulmw", "pdlmw"} & set(slugs)))
            if header is not None:
                break
        else:
            raise InputError("no header has the columns ap, ue, p_ul_mw and p_dl_mw")
        head, slugs = sheet.rows[header], sheet.slugs(header)
        columns = _columns(slugs)
        _require_powers(list(columns), listing(head.cells))
        for slug in _QUANTITIES:
            if slugs.count(slug) > 1:
                raise InputError(f"{sheet.place(head)} has {_QUANTITIES[slug]} twice")
        rows = sheet.records(header, list(columns.values()))
        if "trial" in slugs:
            rows = _rows_of_trial(sheet, rows, slugs.index("trial"), trial)
        return cls(sheet, head, slugs, rows)

    @property
    def name_columns(self) -> tuple[int | None, int | None]:
        """Those of the APs and of the UEs."""
        return vocabulary.name_column("ap", self.slugs), vocabulary.name_column("ue", self.slugs)

    @property
    def links(self) -> list[Row]:
        """In a table with a decision, other rows only tell of an AP or a UE."""
        if not {"awake", "connectivity"} <= set(self.slugs):
            return self.rows
        column, power = self.slugs.index("connectivity"), self.slugs.index("pdlmw")
        for row in (row for row in self.rows if row.at(power) != "" and not self.flag(row, column)):
            if (power_mw := self.sheet.number(row, power)) != 0:
                place = self.sheet.place(row, power)
                raise InputError(f"{place} is {power_mw:g}, but connectivity says there is no link")
        return [row for row in self.rows if self.flag(row, column)]

    def indices(self, kind: str, rows: list[Row], column: int, names: Sequence[str]) -> list[int]:
        """The AP or the UE that each of some rows names. All rows show how the table counts."""
        lines = {row.line for row in rows}
        named = [row for row in self.rows if row.line in lines or row.at(column) != ""]
        found = zip(named, _indices(kind, self.sheet, named, column, names), strict=True)
        return [index for row, index in found if row.line in lines]

    def flag(self, row: Row, column: int) -> bool:
        words = {"true": 1.0, "false": 0.0}
        value = words.get(cells.slug(row.at(column)))
        value = self.sheet.number(row, column) if value is None else value
        if value not in (0, 1):
            raise InputError(f"{self.sheet.place(row, column)} is {value:g}: it must be 0 or 1")
        return value == 1


def _columns(slugs: Sequence[str]) -> dict[str, int]:
    return {_QUANTITIES[slug]: column for column, slug in enumerate(slugs) if slug in _QUANTITIES}


def from_sheets(
    sheets: Sequence[Sheet], network: Network, limits: Limits, trial: int | None
) -> dict[str, np.ndarray]:
    """The same from a row per link, a row per UE, or one row for the whole network."""
    table = AllocationTable.of(sheets, trial)
    sheet, head, rows, columns = table.sheet, table.head, table.links, _columns(table.slugs)
    ap_column, ue_column = table.name_columns
    if ue_column is None:
        if len(rows) > 1 or ap_column is not None:
            raise InputError(
                f"{sheet.place(head)} has no column ue, to say which UE each row is about"
            )
        return {name: np.array(_amount(sheet, rows[0], i)) for name, i in columns.items()}

    ues = table.indices("UE", rows, ue_column, network.ue_names)
    places: list[tuple[int, ...]]
    if ap_column is None:
        places, wanted = [(ue,) for ue in ues], network.served
    else:
        aps = table.indices("AP", rows, ap_column, network.ap_names)
        places, wanted = list(zip(aps, ues, strict=True)), limits.links
    _check_coverage(sheet, rows, places, wanted)
    values = {}
    for name, column in columns.items():
        per_ue = ap_column is None or (limits.joint and name != "p_dl_mw")
        values[name] = _gather(sheet, rows, column, places, wanted.shape, per_ue)
    idle_shares = {"w_ul": limits.default_share, "w_dl": 1 - limits.default_share}
    return {name: np.where(np.isnan(v), idle_shares.get(name, 0), v) for name, v in values.items()}


def _rows_of_trial(sheet: Sheet, rows: list[Row], column: int, trial: int | None) -> list[Row]:
    if all(row.at(column) == "" for row in rows):
        return rows
    numbers = [int(_amount(sheet, row, column)) for row in rows]
    chosen = _choose(list(dict.fromkeys(numbers)), trial)
    return [row for row, number in zip(rows, numbers, strict=True) if number == chosen]


def _amount(sheet: Sheet, row: Row, column: int) -> float:
    value = sheet.number(row, column)
    if not 0 <= value < np.inf:
        raise InputError(f"{sheet.place(row, column)} is {value:g}: it cannot be negative or inf")
    return value


def _loose(name: str) -> str:
    """A name without what a spreadsheet, or the guard against formulas, may add or change."""
    name = re.sub(r"[\s\x00-\x1f]+", " ", unicodedata.normalize("NFC", name))
    name = name.lstrip("' ").rstrip().casefold()
    return name.lstrip("0") if name.isdigit() else name


def _indices(
    kind: str, sheet: Sheet, rows: list[Row], column: int, names: Sequence[str]
) -> list[int]:
    exact = {name: index for index, name in enumerate(names)}
    loose: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        loose.setdefault(_loose(name), []).append(index)
    labels = [cells.label(row.at(column)) for row in rows]
    if not any(name.isdecimal() for name in names) and all(map(str.isdecimal, labels)):
        # Numbers stand for positions, if their range shows whether they count from 0 or from 1.
        numbers = [int(label) for label in labels]
        if min(numbers) == 0 and max(numbers) < len(names):
            return numbers
        if min(numbers) > 0 and max(numbers) == len(names):
            return [number - 1 for number in numbers]
    indices = []
    for row, name in zip(rows, labels, strict=True):
        matches = [exact[name]] if name in exact else loose.get(_loose(name), [])
        if len(matches) != 1:
            raise InputError(
                f"{sheet.place(row, column)}: the network has no {kind} named {name!r}, "
                f"only {listing(names)}"
            )
        indices += matches
    return indices


def _check_coverage(
    sheet: Sheet, rows: list[Row], places: Sequence[tuple[int, ...]], wanted: np.ndarray
) -> None:
    what = "link" if wanted.ndim == 2 else "UE"
    first: dict[tuple[int, ...], Row] = {}
    for row, place in zip(rows, places, strict=True):
        if first.setdefault(place, row) is not row:
            raise InputError(
                f"{sheet.place(row)} repeats the {what} of {sheet.place(first[place])}"
            )
    if missing := int(wanted.sum()) - sum(bool(wanted[place]) for place in first):
        doubt(f"no row for {missing} of {wanted.sum()} {what}s: they get no power")


def _gather(
    sheet: Sheet,
    rows: list[Row],
    column: int,
    places: Sequence[tuple[int, ...]],
    shape: tuple[int, ...],
    per_ue: bool,
) -> np.ndarray:
    """A column as (L, K), or as (K,) from whichever of a UE's rows state it. NaN without a row."""
    kept = slice(-1 if per_ue else 0, None)
    values = np.full(shape[kept], np.nan)
    stated = {p[kept] for row, p in zip(rows, places, strict=True) if row.at(column) != ""}
    for row, place in zip(rows, places, strict=True):
        if row.at(column) == "" and place[kept] in stated:
            continue
        value, earlier = _amount(sheet, row, column), values[place[kept]]
        if abs(value - earlier) > 1e-9 * value:
            raise InputError(
                f"{sheet.place(row, column)} is {value:g}, but an earlier row of that UE has "
                f"{earlier:g}. With joint transmission a UE has one uplink power and one split"
            )
        values[place[kept]] = value
    return values
