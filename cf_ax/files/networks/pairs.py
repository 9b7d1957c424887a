"""Gains from a table that has a row for each pair of an AP and a UE."""

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cf_ax.errors import InputError, unknown
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.findings import Findings, Unsettled, listing
from cf_ax.files.formats.sheets import Row, Sheet
from cf_ax.files.networks import headers, labels, spares, units
from cf_ax.files.networks.companions import from_zero
from cf_ax.files.networks.drafts import Draft, Source
from cf_ax.files.networks.headers import Header
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio import checks

_PER_LINK = ("connectivity", "pilots", "angle_rad")
_YES_NO = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def find_header(sheet: Sheet, options: ReadOptions) -> Header | None:
    """The header of a table with a row for each pair, if this is one."""
    return Header.find(sheet, options, lambda it: sum(map(bool, it.slugs)) > 2 and _sides(it))


def _sides(header: Header) -> tuple[int, int] | None:
    """The columns of the AP and of the UE."""
    found = []
    for side in ("ap", "ue"):
        column = vocabulary.name_column(side, header.slugs)
        if column is None:
            named = header.columns(vocabulary.is_identifier)
            prefixed = [c for c in named if vocabulary.side_in(header.meant[c]) == side]
            # A table of UE positions may also say which cell serves each.
            if len(prefixed) != 1 or not header.columns(_may_be_gains):
                return None
            column = prefixed[0]
        found.append(column)
    return found[0], found[1]


def _may_be_gains(name: str) -> bool:
    return vocabulary.speaks_of_gain(name) or vocabulary.meaning_of(name) == "channel"


def source_of(header: Header, options: ReadOptions, findings: Findings) -> Source:
    sheet, sides = header.sheet, _sides(header)
    assert sides is not None
    findings.contents = f"rows of {listing(filter(None, header.typed), 40)}"
    findings.names += filter(None, header.typed)
    value = _value_column(header, sides, options)
    columns = (*sides, value)
    for column, role in zip(columns, ("ap", "ue", "channel"), strict=True):
        header.use(column, role, findings)
    findings.notes.append(f"Each row is a pair, with its value in {header.typed[value]!r}.")
    rows = sheet.records(header.index, columns)
    free = [column for column in header.columns(bool) if column not in columns]
    pairs = [(row.at(sides[0]), row.at(sides[1])) for row in rows]
    groups = header.setups(rows, pairs, free, findings, trusted=True)
    above = headers.stated_above(sheet, sheet.rows[header.index].line, options, findings)
    names = _spellings(sheet, groups, sides, findings)

    def draft(setup: int, findings: Findings) -> Draft:
        links = Links.of(sheet, groups[setup], names[setup], options)
        label, left = header.meant[value], list(free)
        sent_dbm = None
        powers = header.columns(lambda name: vocabulary.role_of(name) == "transmit_power_dbm")
        if vocabulary.quantity_of(label) == "received power" and len(powers) == 1:
            sent_dbm = links.values(powers[0], required=True)
            header.use(powers[0], "transmit_power_dbm", findings)
            left.remove(powers[0])
        parts = links.parts(value, label, options, findings, sent_dbm)
        for column in header.given.intersection(left):
            if (role := vocabulary.role_of(header.meant[column])) in _PER_LINK:
                parts[role] = links.companion(role, column, header.typed[column], findings)
                header.use(column, role, findings)
                left.remove(column)
        given, unused = header.rest(groups[setup], left, findings)
        rest = [replace(spare, per_link=partial(links.values, c)) for c, spare in unused.items()]
        return Draft(above.parts | given | parts, spares=above.spares + rest, channel=label)

    return Source("the table", len(groups), draft)


def unheaded_source(
    sheet: Sheet, rows: list[Row], columns: tuple[int, int, int], label: str, options: ReadOptions
) -> Source:
    """`columns` are those of the AP, the UE and the value."""

    def draft(_: int, findings: Findings) -> Draft:
        names = _spellings(sheet, [rows], columns[:2], findings)[0]
        links = Links.of(sheet, rows, names, options)
        return Draft(links.parts(columns[2], label, options, findings), channel=label)

    return Source("the table", 1, draft)


def _value_column(header: Header, sides: tuple[int, int], options: ReadOptions) -> int:
    meant = header.meant
    others = [c for c in header.columns(lambda n: not vocabulary.names_setups(n)) if c not in sides]
    if options.variable is not None:
        found = [c for c in others if cells.slug(header.typed[c]) == cells.slug(options.variable)]
        if not found:
            raise InputError(unknown("column", options.variable, [header.typed[c] for c in others]))
    else:
        measured = [c for c in others if not _is_context(meant[c])]
        found = (
            [c for c in others if c in header.given and _may_be_gains(meant[c])]
            or [c for c in others if vocabulary.kind_of(meant[c]) in ("gain", "path-loss")]
            or [c for c in others if re.search("gain|loss", meant[c].lower())]
            or [c for c in measured if _may_be_gains(meant[c])]
            or measured
            or others
        )
    if len(found) != 1:
        names = listing(header.typed[column] for column in found)
        raise Unsettled(f"the gains may be in the columns {names}. Set variable to one of them")
    return found[0]


def _is_context(name: str) -> bool:
    """Whether a column says when, where or how a link was measured."""
    distance = vocabulary.quantity_of(name) == "distance"
    return distance or vocabulary.may_count_time(name) or spares.is_setting(name)


def _spellings(
    sheet: Sheet, groups: list[list[Row]], sides: tuple[int, int], findings: Findings
) -> list[list[tuple[str, str]]]:
    """The AP's and the UE's name on each row of each set-up."""
    setups = [setup for setup, rows in enumerate(groups) for _ in rows]
    aps, ues = ([sheet.name(row, c) for rows in groups for row in rows] for c in sides)
    aps = labels.unified(aps, list(zip(setups, ues, strict=True)), findings)
    ues = labels.unified(ues, list(zip(setups, aps, strict=True)), findings)
    names = zip(aps, ues, strict=True)
    return [[next(names) for _ in rows] for rows in groups]


@dataclass(frozen=True)
class Links:
    """The rows of one set-up, by the indices of their AP and UE."""

    sheet: Sheet
    aps: list[str]
    ues: list[str]
    rows: dict[tuple[int, int], Row]

    @classmethod
    def of(
        cls, sheet: Sheet, rows: list[Row], names: list[tuple[str, str]], options: ReadOptions
    ) -> "Links":
        aps, ues = (labels.in_order(side) for side in zip(*names, strict=True))
        checks.check_size(len(aps), options.ues_per_drop or len(ues))
        ap_index, ue_index = ({name: i for i, name in enumerate(side)} for side in (aps, ues))
        by_pair: dict[tuple[int, int], Row] = {}
        for row, (ap, ue) in zip(rows, names, strict=True):
            if (first := by_pair.setdefault((ap_index[ap], ue_index[ue]), row)) is not row:
                raise InputError(
                    f"{sheet.place(row)} repeats the pair {ap!r}, {ue!r} of {sheet.place(first)}. "
                    "If a column tells such rows apart, set roles to make it 'setup'"
                )
        return cls(sheet, aps, ues, by_pair)

    def values(self, column: int, *, required: bool = False) -> np.ndarray:
        """A column as (L, K), with NaN for a pair that has no value."""
        values = np.full((len(self.aps), len(self.ues)), np.nan)
        for pair, row in self.rows.items():
            if required or not cells.is_missing(row.at(column)):
                values[pair] = self.sheet.number(row, column)
        return values

    def parts(
        self,
        column: int,
        label: str,
        options: ReadOptions,
        findings: Findings,
        sent_dbm: np.ndarray | None = None,
    ) -> dict[str, Any]:
        def place(ap: int, ue: int) -> str:
            return self.sheet.place(self.rows[ap, ue], column)

        gains = units.table_gains(self.values(column), label, place, options, findings, sent_dbm)
        return gains | {"ap_names": self.aps, "ue_names": self.ues}

    def companion(self, role: str, column: int, name: str, findings: Findings) -> np.ndarray:
        """Connectivity or angles (L, K), or pilots (K,)."""
        values = np.full((len(self.aps), len(self.ues)), np.nan)
        for pair, row in self.rows.items():
            if not cells.is_missing(cell := row.at(column)):
                said = _YES_NO.get(cells.slug(cell))
                values[pair] = self.sheet.number(row, column) if said is None else said
        if role != "pilots":
            return np.nan_to_num(values)
        pilots = np.fmax.reduce(values, axis=0)
        if (unclear := pilots != np.fmin.reduce(values, axis=0)).any():
            raise InputError(f"{name} does not give {self.ues[unclear.argmax()]!r} one pilot")
        return from_zero(name, pilots, findings)
