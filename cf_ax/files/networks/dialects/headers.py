"""A table's header as the keys would have it read, and the columns that every table may have."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.sheets import HEADER_ROWS, Sheet, texts_in
from cf_ax.files.formats.variables import in_memory
from cf_ax.files.messages import passed_over, typed
from cf_ax.files.networks import labels
from cf_ax.files.networks.plan import SETTINGS, Array, Arrays, Pairs, Table, sampled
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
        self, table: _Table, identities: Sequence[Hashable], options: ReadOptions
    ) -> _Table:
        """The table in set-ups, and with the settings that its spare columns give.

        `identities` has what each row is about, if rows say that. None recurs within a set-up.
        """
        roles, setups = dict(table.roles), table.setups
        if (column := self._setup_column(table, identities)) is not None:
            groups = labels.grouped(setups[0], texts_in(setups[0], column))
            roles["setup"], setups = column, [groups[t] for t in labels.in_time_order([*groups])]
        spare = [c for c in table.spare if self.meant[c] and c not in roles.values()]
        rows = setups[sampled(options, len(setups))]
        for column in spare:
            role = vocabulary.role_of(self.meant[column]) or ""
            if role in SETTINGS and self.sheet.constant(rows, column) is not None:
                roles[role] = column
        return replace(table, roles=roles, setups=setups, spare=spare)

    def _setup_column(self, table: Table, identities: Sequence[Hashable]) -> int | None:
        """The spare column that counts set-ups or time, if the rows bear that out."""
        named = self.columns(vocabulary.names_setups)
        timed = [c for c in self.columns(vocabulary.may_count_time) if c in table.spare]
        for column in sorted(timed, key=lambda column: column not in named):
            sizes = Counter(times := texts_in(table.setups[0], column))
            counting = all(re.search(r"\d", time) for time in sizes)
            if len(set(identities)) < len(identities):
                splits = len(set(zip(identities, times, strict=True))) == len(times)
            else:
                even = min(sizes.values()) == max(sizes.values()) > 1
                splits = counting and even and (column in named or not identities)
            if splits or column in self.given or (column in named and isinstance(table, Pairs)):
                return column
            if counting and len(sizes) > 1:
                roles = typed("roles", {self.typed[column]: "setup"})
                advice = f"To make a set-up of each of its values, set {roles}"
                passed_over(self.typed[column], "a time index", advice)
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
