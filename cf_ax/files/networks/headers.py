"""A table's header as the keys would have it read, and the columns that every table may have."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.findings import Findings
from cf_ax.files.formats.sheets import HEADER_ROWS, Row, Sheet
from cf_ax.files.networks import labels, scalars
from cf_ax.files.networks.drafts import Draft, Spare
from cf_ax.files.read_options import ReadOptions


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
        spellings = [(cells.slug(name), cells.slug(row.at(c))) for c, name in enumerate(typed)]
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

    def use(self, column: int, role: str, findings: Findings) -> None:
        findings.used[self.typed[column]] = role

    def setups(
        self,
        rows: list[Row],
        identities: Sequence[Hashable] | None,
        free: Collection[int],
        findings: Findings,
        *,
        trusted: bool = False,
    ) -> list[list[Row]]:
        """The rows of each set-up, by one of the `free` columns that counts set-ups or time.

        Args:
            identities: What each row is about, if rows say that. None recurs within a set-up.
            trusted: Whether a heading such as "drop" is proof enough.
        """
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
                self.use(column, "setup", findings)
                return list(groups.values())
            if counting and len(groups) > 1:
                name = self.typed[column]
                findings.advice[name] = (
                    f"{name} looks like a time index, and was not used. To make a set-up of each "
                    f"of its values, set roles = {{ {name!r} = 'setup' }}. Or set "
                    f"ignore = [{name!r}]"
                )
        return [rows]

    def constant(self, rows: Iterable[Row], column: int) -> float | None:
        """The one number that a column has in all its filled cells, if so."""
        filled = {row.at(column): row for row in rows if not cells.is_missing(row.at(column))}
        try:
            values = {self.sheet.number(row, column) for row in filled.values()}
        except InputError:
            return None
        return values.pop() if len(values) == 1 else None

    def rest(
        self, rows: list[Row], free: Iterable[int], findings: Findings
    ) -> tuple[dict[str, float], dict[int, Spare]]:
        """The settings that `free` columns give, and the other columns of numbers."""
        given, spares = {}, {}
        for column in free:
            name, role = self.typed[column], vocabulary.role_of(self.meant[column])
            numeric = any(cells.readings(row.at(column)) for row in rows[:HEADER_ROWS])
            if not numeric or not self.meant[column] or findings.used.get(name) == "setup":
                continue
            number = self.constant(rows, column)
            if role in scalars.SETTINGS and number is not None:
                given[role] = number
                self.use(column, role, findings)
            else:
                spares[column] = Spare(name, None, number)
        return scalars.converted(given), spares


def stated_above(sheet: Sheet, line: int, options: ReadOptions, findings: Findings) -> Draft:
    """What the rows above a line give as a name and a number, such as "Noise (dBm), -92"."""
    draft = Draft()
    for index, row in enumerate(sheet.rows[:HEADER_ROWS]):
        filled = [column for column, cell in enumerate(row.cells) if cell != ""]
        if row.line >= line or len(filled) < 2 or not cells.is_text(row.at(filled[0])):
            continue
        header = Header.at(sheet, index, options)
        name, meant = header.typed[filled[0]], header.meant[filled[0]]
        if meant and (number := header.constant([row], filled[1])) is not None:
            findings.names.append(name)
            if (role := vocabulary.role_of(meant)) in scalars.SETTINGS:
                draft.parts |= scalars.converted({role: number})
                findings.used[name] = role
            else:
                draft.spares.append(Spare(name, None, number))
    return draft
