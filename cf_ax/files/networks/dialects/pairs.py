"""A plan for a table that has a row for each pair of an AP and a UE."""

import re
from collections.abc import Sequence
from dataclasses import replace

from cf_ax.errors import InputError, unknown
from cf_ax.files import vocabulary
from cf_ax.files.formats import cells
from cf_ax.files.formats.sheets import Row, Sheet
from cf_ax.files.messages import listing, note, one_of
from cf_ax.files.networks import labels
from cf_ax.files.networks.dialects import discovery, units
from cf_ax.files.networks.dialects.headers import Header
from cf_ax.files.networks.load.tables import Links
from cf_ax.files.networks.plan import Pairs, sampled
from cf_ax.files.read_options import ReadOptions

_PER_LINK = ("connectivity", "pilots", "angle_rad")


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


def propose(header: Header, options: ReadOptions) -> Pairs:
    sheet, sides, consulted = header.sheet, _sides(header), {}
    assert sides is not None
    roles = {"ap": sides[0], "ue": sides[1]} | _value_columns(header, sides, options)
    if "real" in roles:
        roles |= {
            a: c for c, name in enumerate(header.meant) if (a := vocabulary.sample_axis(name))
        }
    rows = sheet.records(header.index, list(roles.values()))
    keys = [roles[axis] for axis in ("ap", "ue", "sample", "antenna") if axis in roles]
    spare = [column for column in header.columns(bool) if column not in roles.values()]
    label = header.meant[roles["channel"]] if "channel" in roles else ""
    powers = header.columns(lambda name: vocabulary.role_of(name) == "transmit_power_dbm")
    if sent := vocabulary.quantity_of(label) == "received power" and len(powers) == 1:
        consulted[header.typed[powers[0]]] = "overridden by transmit_power_dbm"
        roles |= {"transmit_power_dbm": powers[0]} if options.transmit_power_dbm is None else {}
    for column in header.given.intersection(spare):
        if (role := vocabulary.role_of(header.meant[column]) or "") in _PER_LINK and label:
            roles[role] = column
    table = Pairs(
        title="the table",
        names=header.typed,
        consulted=consulted,
        sheet=sheet,
        top=header.line,
        setups=[rows],
        roles=roles,
        spare=spare,
    )
    identities = [tuple(map(row.at, keys)) for row in rows]
    table = _in_one_spelling(header.divided(table, identities, options, trusted=True))
    return with_scale(table, label, options, sent) if label else table


def unheaded(sheet: Sheet, rows: list[Row], columns: Sequence[int]) -> Pairs:
    """`columns` are those of the AP, the UE and the value."""
    roles = dict(zip(("ap", "ue", "channel"), columns, strict=True))
    return _in_one_spelling(
        Pairs(title="the table", sheet=sheet, top=0, setups=[rows], roles=roles)
    )


def with_scale(table: Pairs, label: str, options: ReadOptions, sent: bool = False) -> Pairs:
    note("Each row is a pair of an AP and a UE.")
    values = Links.of(table, sampled(options, table.count), options).values()
    scale = units.scale_of(values, label, options, sent=sent)
    return replace(table, scale=scale, over_noise=units.is_over_noise(label, options))


def _value_columns(header: Header, sides: tuple[int, int], options: ReadOptions) -> dict[str, int]:
    meant, typed = header.meant, header.typed
    others = [c for c in header.columns(lambda n: not vocabulary.names_setups(n)) if c not in sides]

    def named(name: str) -> list[int]:
        if found := [c for c in others if cells.slug(typed[c]) == cells.slug(name)]:
            return [c for c in found if typed[c] == name] or found
        raise InputError(unknown("column", name, [typed[c] for c in others]))

    if options.variable not in typed and (pair := discovery.PAIR.fullmatch(options.variable or "")):
        return {"real": named(pair[1])[0], "imaginary": named(pair[2])[0]}
    measured = [c for c in others if not _is_context(meant[c])]
    found = (
        (named(options.variable) if options.variable else [])
        or [c for c in others if c in header.given and _may_be_gains(meant[c])]
        or [c for c in others if vocabulary.kind_of(meant[c]) in ("gain", "path-loss")]
        or [c for c in others if re.search("gain|loss", meant[c].lower())]
        or [c for c in measured if _may_be_gains(meant[c])]
        or measured
        or others
    )
    if len(found) == 1:
        return {"channel": found[0]}
    names = [typed[column] for column in found]
    if len(set(names)) < 2:
        raise InputError(f"no one column holds the gains, among {listing(typed)}")
    paired = [f"{real} + j {imaginary}" for real, imaginary, _ in discovery.halves(names)]
    raise one_of(f"the gains may be in the columns {listing(names)}", "variable", paired or names)


def _is_context(name: str) -> bool:
    """Whether a column says when, where or how a link was measured."""
    distance = vocabulary.quantity_of(name) == "distance"
    return distance or vocabulary.may_count_time(name) or bool(vocabulary.setting_like(name))


def _in_one_spelling(table: Pairs) -> Pairs:
    """With the AP's and the UE's name on each row as most rows spell it."""
    sides, sheet = (table.roles["ap"], table.roles["ue"]), table.sheet
    rows = [row for own in table.setups for row in own]
    others = [column for role, column in table.roles.items() if role in ("sample", "antenna")]
    whens = [(at, *map(row.at, others)) for at, own in enumerate(table.setups) for row in own]
    aps, ues = ([sheet.name(row, column) for row in rows] for column in sides)
    aps = labels.unified(aps, list(zip(whens, ues, strict=True)))
    ues = labels.unified(ues, list(zip(whens, aps, strict=True)))
    names = zip(aps, ues, strict=True)

    def renamed(row: Row) -> Row:
        if (pair := next(names)) != (row.at(sides[0]), row.at(sides[1])):
            row = Row(row.line, list(row.cells))
            row.cells[sides[0]], row.cells[sides[1]] = pair
        return row

    return replace(table, setups=[[renamed(row) for row in own] for own in table.setups])
