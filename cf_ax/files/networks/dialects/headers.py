"""A table's header as the keys would have it read, and the columns that every table may have."""

import re
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.sheets import HEADER_ROWS, Row, Sheet
from cf_ax.files.formats.variables import in_memory
from cf_ax.files.messages import as_roles, doubt
from cf_ax.files.networks import labels
from cf_ax.files.networks.plan import SETTINGS, Array, Arrays, Table, sampled
from cf_ax.files.read_options import ReadOptions

_Table = TypeVar("_Table", bound=Table)


@dataclass(frozen=True)
class Header:
    """A row of headings.

    Attributes:
        typed: As the file has them.
        meant: The same, with a role in place of each that has one, and "" for those to do without.
        given: The columns that have a role from a key.
    """

    sheet: Sheet
    index: int
    typed: list[str]
    meant: list[str]
    given: frozenset[int]

    @classmethod
    def at(cls, sheet: Sheet, index: int, options: ReadOptions) -> "Header":
        typed = sheet.headings(index)
        roles = {cells.slug(name): role for name, role in options.given_roles().items()}
        ignored = {cells.slug(name) for name in options.ignore or ()}
        if not roles and not ignored:
            return cls(sheet, index, typed, typed, frozenset())
        row = sheet.rows[index]
        spellings = [(cells.slug(row.at(c)), cells.slug(name)) for c, name in enumerate(typed)]
        given = {c: roles[s] for c, both in enumerate(spellings) for s in both if s in roles}
        taken = {vocabulary.meaning_of(role) for role in given.values()}
        dropped = {
            column
            for column, name in enumerate(typed)
            if ignored.intersection(spellings[column]) or vocabulary.meaning_of(name) in taken
        }
        meant = [given.get(c, "" if c in dropped else name) for c, name in enumerate(typed)]
        return cls(sheet, index, typed, meant, frozenset(given))

    @classmethod
    def find(
        cls, sheet: Sheet, options: ReadOptions, fits: Callable[["Header"], object]
    ) -> "Header | None":
        """The first row that fits, below any title."""
        rows = enumerate(sheet.rows[:HEADER_ROWS])
        worded = (index for index, row in rows if any(map(cells.is_text, row.cells)))
        return next(filter(fits, (cls.at(sheet, index, options) for index in worded)), None)

    @cached_property
    def slugs(self) -> list[str]:
        return [cells.slug(name) for name in self.meant]

    def columns(self, fits: Callable[[str], object]) -> list[int]:
        return [column for column, name in enumerate(self.meant) if name and fits(name)]

    @property
    def line(self) -> int:
        return self.sheet.rows[self.index].line

    def divided(
        self,
        table: _Table,
        identities: Sequence[Hashable] | None,
        options: ReadOptions,
        *,
        trusted: bool = False,
    ) -> _Table:
        """The table in set-ups, and with the settings that its spare columns give.

        Args:
            identities: What each row is about, if rows say that. None recurs within a set-up.
            trusted: Whether a heading such as "drop" is proof enough.
        """
        roles, setups = dict(table.roles), table.setups
        if found := self._setups(setups[0], identities, table.spare, trusted):
            roles["setup"], setups = found
        spare = [c for c in table.spare if self.meant[c] and c not in roles.values()]
        rows = setups[sampled(options, len(setups))]
        for column in spare:
            role = vocabulary.role_of(self.meant[column]) or ""
            if role in SETTINGS and self.sheet.constant(rows, column) is not None:
                roles[role] = column
        return replace(table, roles=roles, setups=setups, spare=spare)

    def _setups(
        self,
        rows: list[Row],
        identities: Sequence[Hashable] | None,
        free: Collection[int],
        trusted: bool,
    ) -> tuple[int, list[list[Row]]] | None:
        """One of the `free` columns that counts set-ups or time, and the rows of each value."""
        repeats = identities is not None and len(set(identities)) < len(rows)
        timed = [column for column in self.columns(vocabulary.may_count_time) if column in free]
        timed.sort(key=lambda column: not vocabulary.names_setups(self.meant[column]))
        for column in timed:
            times = [cells.label(row.at(column)) for row in rows]
            groups: dict[str, list[Row]] = {time: [] for time in labels.in_time_order(times)}
            for row, time in zip(rows, times, strict=True):
                groups[time].append(row)
            named = vocabulary.names_setups(self.meant[column])
            counting = all(re.search(r"\d", time) for time in groups)
            sizes = {len(group) for group in groups.values()}
            if column in self.given or (named and trusted):
                splits = True
            elif repeats and identities is not None:
                splits = len(set(zip(identities, times, strict=True))) == len(rows)
            else:
                splits = counting and len(sizes) == 1 and min(sizes) > 1
                splits &= named or identities is None
            if splits:
                return column, list(groups.values())
            if counting and len(groups) > 1:
                name = self.typed[column]
                doubt(
                    f"{name} looks like a time index, and was not used. To make a set-up of each "
                    f"of its values, set {as_roles({name: 'setup'})}. Or set ignore = [{name!r}]"
                )
        return None


def stated_above(table: Table, options: ReadOptions) -> list[Arrays]:
    """What the rows above a table give as a name and a number, such as "Noise (dBm), -92"."""
    sheet, found = table.sheet, []
    for index, row in enumerate(sheet.rows[:HEADER_ROWS]):
        filled = [column for column, cell in enumerate(row.cells) if cell != ""]
        if row.line >= table.top or len(filled) < 2 or not cells.is_text(row.at(filled[0])):
            continue
        header = Header.at(sheet, index, options)
        name, meant = header.typed[filled[0]], header.meant[filled[0]]
        if meant and (number := sheet.constant([row], filled[1])) is not None:
            variable, role = in_memory(name, number), vocabulary.role_of(meant) or ""
            roles = {role: Array(variable)} if role in SETTINGS else {}
            found.append(Arrays(title=name, names=[name], roles=roles, spare=[variable]))
    return found[::-1]
