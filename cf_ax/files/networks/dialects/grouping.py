"""Grouping a table's rows: into episodes and set-ups, and then by what each row is about."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import inf
from typing import TypeVar

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.sheets import Row, texts_in, values_in
from cf_ax.files.messages import Keys, Unsettled, listing, passed_over, typed
from cf_ax.files.networks import labels
from cf_ax.files.networks.dialects.headers import Header
from cf_ax.files.networks.plan import SETTINGS, Pairs, Table, Trace, sampled
from cf_ax.files.read_options import ReadOptions

_Table = TypeVar("_Table", bound=Table)
_DAY_S = 86_400


def distinct(*columns: Sequence[Hashable]) -> int:
    return len(set(zip(*columns, strict=True)))


def divided(
    table: _Table, header: Header, names: Sequence[Hashable], values: list[int], keys: ReadOptions
) -> _Table:
    """The table in set-ups, and with the settings that its spare columns give.

    `names` has what each row is about, if the rows say that. Within a set-up, the rows of one name
    must agree in the columns `values`.
    """
    (rows,), roles, trace = table.setups, dict(table.roles), None
    # The role "setup" leaves it to the file's heading whether a column counts runs or time.
    said = {
        c: header.typed[c] if header.meant[c] == "setup" else header.meant[c]
        for c in header.columns(vocabulary.may_count_time)
        if c in table.spare and not all(cells.is_missing(row.at(c)) for row in rows)
    }
    runs = [column for column in said if vocabulary.counts_runs(said[column])]
    taken = _dividing(table, header, [*said], runs, names, values)
    runs, times = [c for c in taken if c in runs], [c for c in taken if c not in runs]
    ranks = [_ranks(table, column, column in times) for column in runs + times]
    groups = labels.grouped(rows, list(zip(*ranks, strict=True))) if taken else {(): rows}
    # Of two counters, such as a frame and its slot, only the file's order says which runs faster.
    order = sorted(groups, key=lambda key: key[: len(runs) + (len(times) == 1)])
    setups = [groups[key] for key in order]
    roles |= dict(zip(("setup", "episode"), times[:1] + runs[:1], strict=False))
    steady = [c for c in said if all(distinct(values_in(own, c)) == 1 for own in setups)]
    if times and len(setups) > 1:
        lengths = [*Counter(key[: len(runs)] for key in order).values()]
        clocks = (_timed(table, lengths, setups, column, said[column]) for column in steady)
        trace = next(filter(None, clocks), Trace(lengths))
    for column in (c for c in said if c not in steady and _counts(rows, c)):
        if not taken or vocabulary.counts_runs(said[column]):
            offer = typed("roles", {header.typed[column]: "episode" if times else "setup"})
            passed_over(
                header.typed[column], "a run or time index", f"To divide by it, set {offer}"
            )
    spare = [c for c in table.spare if header.meant[c] and c not in (*taken, *roles.values())]
    for column in spare:
        role, own = vocabulary.role_of(header.meant[column]), setups[sampled(keys, len(setups))]
        if role == "antennas" and getattr(table, "side", None) == "ue":
            continue  # a UE's antennas are not the APs'
        if role in SETTINGS and table.sheet.constant(own, column) is not None:
            roles[role] = column
    consulted = {**table.consulted, **{header.typed[column]: "setup" for column in taken}}
    return replace(table, roles=roles, setups=setups, spare=spare, trace=trace, consulted=consulted)


def _dividing(
    table: Table,
    header: Header,
    columns: list[int],
    runs: list[int],
    names: Sequence[Hashable],
    values: list[int],
) -> list[int]:
    """Of these columns of runs and of time, the ones that divide the rows."""
    (rows,), drops, taken = table.setups, header.columns(vocabulary.names_setups), list[int]()
    when = {column: values_in(rows, column) for column in columns}
    given = header.given.union(drops if isinstance(table, Pairs) else ())
    held = [values_in(rows, column) for column in values if columns]
    last = [column for column in columns if distinct(when[column]) == len(rows)]
    for column in sorted(columns, key=lambda c: (c not in given, c not in runs, c in last)):
        before, timed = [when[c] for c in taken], not set(taken) <= set(runs)
        if names and distinct(names) < len(rows):
            count = distinct(names, *before)
            wanted = not timed or distinct(names, *before, *held) > count
            divides = wanted and distinct(names, *before, when[column]) > count
        else:  # where no name recurs, only groups of one size speak for a column
            sizes = Counter(zip(*before, when[column], strict=True)).values()
            even = min(sizes) == max(sizes) > 1 and len(sizes) > max(distinct(*before), 1)
            divides = (
                even and not timed and _counts(rows, column) and (column in drops or not names)
            )
        if divides or column in given:
            taken.append(column)
    return taken


def _counts(rows: list[Row], column: int) -> bool:
    return 2 * sum(any(map(str.isdigit, text)) for text in texts_in(rows, column)) > len(rows)


def _ranks(table: Table, column: int, timed: bool) -> list[float]:
    """A number to sort each row by. Words and times without a date stay in the file's order."""
    (rows,), sheet = table.setups, table.sheet
    texts = texts_in(rows, column)
    times = {
        text: sheet.number(row, column) if cells.readings(text) else cells.seconds(text)
        for text, row in reversed(dict(zip(texts[::-1], rows[::-1], strict=True)).items())
    }
    words = [text for text, time in times.items() if time is None]
    for text, row in zip(texts, rows, strict=True):
        stray = timed and times[text] is None and len(words) < len(times)
        if stray or cells.is_missing(text) or times[text] in (inf, -inf):
            why = f"{sheet.place(row, column)} is {repr(text) if text else 'empty'}"
            raise InputError(f"{why}, where a value of {table.heading(column)!r} should be")
    if words or any(":" in text and (time or 0) < _DAY_S for text, time in times.items()):
        times = {text: rank for rank, text in enumerate(labels.in_order(texts))}
    return [times[text] or 0 for text in texts]


def _timed(
    table: Table, lengths: list[int], setups: list[list[Row]], column: int, heading: str
) -> Trace | None:
    """The trace with the times in this column, unless it only counts."""
    rows, unit_s = [own[0] for own in setups], vocabulary.time_unit_s(heading)
    if None not in (stamps := [cells.seconds(row.at(column)) for row in rows]):
        return Trace(lengths, [stamp or 0 for stamp in stamps])
    if (unit_s or vocabulary.names_time(heading)) and all(
        cells.readings(r.at(column)) for r in rows
    ):
        times_s = [table.sheet.number(row, column) * (unit_s or 1) for row in rows]
        unsure = not unit_s and all(time % 1 == 0 for time in times_s)
        return Trace(lengths, times_s, table.heading(column) if unsure else None)
    return None


def merged(table: _Table, whose: Mapping[int, Hashable], values: list[int]) -> _Table:
    """With one row in each set-up for each of `whose`, by line. Its other rows must agree."""
    setups = []
    for rows in table.setups:
        kept: dict[Hashable, Row] = {}
        for row in rows:
            two = [first := kept.setdefault(whose[row.line], row), row]
            if first is not row and any(distinct(values_in(two, c)) > 1 for c in values):
                raise _repeats(table, rows, [whose[it.line] for it in rows], values, two)
        setups.append([*kept.values()])
    return replace(table, setups=setups)


def _repeats(
    table: Table, rows: list[Row], whose: list[Hashable], values: list[int], two: list[Row]
) -> InputError:
    """Offers the spare columns that tell these two rows apart, in each role that is still open."""
    for row, column in product(two, values):
        if "point" not in table.roles and cells.is_text(row.at(column)):
            table.sheet.number(row, column)  # a bad cell is the likelier cause
    roles = [role for role in ("sample", "antenna") if "real" in table.roles]
    roles = [role for role in roles if role not in table.roles]
    roles.append("episode" if table.trace else "step" if table.count > 1 else "setup")
    most = len(rows) if distinct(whose) == 1 else (len(rows) + 1) / 2
    ways = [
        {table.heading(c): role}
        for c in sorted(table.spare, key=lambda c: -distinct(whose, texts_in(rows, c)))
        if two[0].at(c) != two[1].at(c) and distinct(texts_in(rows, c)) <= most
        for role in (roles if isinstance(table, Pairs) or _counts(rows, c) else ["name"])
    ]
    names = [two[1].at(table.roles[role]) for role in ("ap", "ue", "name") if role in table.roles]
    what = " ".join(["pair" if isinstance(table, Pairs) else "name", listing(map(repr, names))])
    why = f"{table.sheet.place(two[1])} repeats the {what} of {table.sheet.place(two[0])}, with "
    why += f"other values. The columns are {listing(filter(None, table.names), 40)}"
    why += f". To tell such rows apart, set {typed('roles', *ways[:12])}" if ways else ""
    offers: list[Keys] = [{"roles": way} for way in ways]
    if "name" in table.roles and (heading := table.heading(table.roles["name"])):
        why += f". If each row is one more point, set ignore = [{heading!r}]"
        offers.append({"ignore": [heading]})
    return (
        Unsettled(why, *offers)
        if offers
        else InputError(f"{why}, and no column tells the rows apart")
    )
