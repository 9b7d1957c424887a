"""Opening a network file, and the tables of positions that go with it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats import archives, spreadsheets
from cf_ax.files.formats.cells import readings
from cf_ax.files.formats.findings import Findings, Unsettled, listing, naming
from cf_ax.files.formats.sheets import Sheet
from cf_ax.files.networks import arrays, gain_matrices, pairs, positions, saved
from cf_ax.files.networks.discovery import Variables
from cf_ax.files.networks.drafts import Draft, Source
from cf_ax.files.networks.setups import Setups
from cf_ax.files.read_options import ReadOptions


@contextmanager
def open_file(path: Path, options: ReadOptions, findings: Findings) -> Iterator[Setups]:
    """The file's set-ups, which can be read for as long as the block lasts."""
    suffix = path.suffix.lower()
    if suffix in archives.SUFFIXES:
        with archives.open_archive(path) as variables:
            if own := saved.is_saved(variables):
                variables, options = saved.as_any_file(variables, options)
            yield replace(of_variables(variables, suffix, options, findings), trusted=own)
    elif suffix in spreadsheets.SUFFIXES:
        placed = _position_files(options, findings)
        gains = _table(path, placed, options, findings)
        yield Setups.of([*gains, *placed.values()], options, findings)
    else:
        path.stat()
        known = ", ".join(archives.SUFFIXES + spreadsheets.SUFFIXES)
        raise InputError(f"cannot read a network from this format. Use {known}")


def of_variables(
    variables: Variables, suffix: str | None, options: ReadOptions, findings: Findings
) -> Setups:
    """`suffix` is that of their file, or None for arrays from Python."""
    placed = _position_files(options, findings)
    channel = arrays.source_of(variables, suffix, _sizes(placed), options, findings)
    return Setups.of([channel, *placed.values()], options, findings)


def _sheets(path: Path, sheet: str | None, options: ReadOptions, findings: Findings) -> list[Sheet]:
    return spreadsheets.read_sheets(
        path, findings, sheet=sheet, decimal=options.decimal, encoding=options.encoding
    )


def _sizes(placed: Mapping[str, Source]) -> dict[str, int]:
    return {side: len(it.draft(0, Findings()).places[side].points) for side, it in placed.items()}


def _position_files(options: ReadOptions, findings: Findings) -> dict[str, Source]:
    placed = {}
    for side, name in (("ap", options.ap_file), ("ue", options.ue_file)):
        if name is None:
            continue
        with naming(name):
            tables = _sheets(Path(name), None, options, findings)
            tables = [t for t in tables if vocabulary.side_of(t.title or "") == side] or tables
            tables = [t for t in tables if positions.holds_positions(t, options)] or tables
            if len(tables) > 1:
                raise InputError(f"several sheets may hold the positions: name one {side.upper()}s")
            found = positions.read_tracks(tables[0], side, options, findings)
            if side not in found and None not in found:
                raise InputError(f"it is the {side}_file, but its rows name no {side.upper()}")
            source = (found.get(side) or found[None]).source(side, options, findings)
        placed[side] = _in_file(source, name)
    return placed


def _in_file(source: Source, path: str) -> Source:
    def draft(setup: int, findings: Findings) -> Draft:
        with naming(path):
            return source.draft(setup, findings)

    return Source(Path(path).name, source.setups, draft)


def _table(
    path: Path, placed: dict[str, Source], options: ReadOptions, findings: Findings
) -> list[Source]:
    """The one sheet of gains, if there is one. Sheets of positions are added to `placed`."""
    others = []
    for sheet in _sheets(path, options.sheet, options, findings):
        paired = pairs.find_header(sheet, options) is not None
        if options.kind == "positions" or (
            not paired and positions.holds_positions(sheet, options)
        ):
            _add_positions(sheet, placed, options, findings)
        else:
            others.append(sheet)
    gains = others
    if len(gains) > 1 or (gains and gains[0].title and len(placed) == 2):
        gains = [s for s in gains if any(readings(cell) for row in s.rows for cell in row.cells)]
        gains = [s for s in gains if vocabulary.kind_of(s.title or "")] or gains
    if len(gains) > 1:
        titles = listing(repr(sheet.title) for sheet in gains)
        raise Unsettled(f"the gains may be on the sheets {titles}. Set sheet to one of them")
    findings.names += [f"sheet {s.title!r}" for s in others if not any(s is g for g in gains)]
    if not gains:
        return []
    if options.kind in ("covariance", "samples"):
        raise InputError(f"a table holds gains or positions, not kind = {options.kind!r}")
    if (header := pairs.find_header(gains[0], options)) is not None:
        return [pairs.source_of(header, options, findings)]
    return [gain_matrices.source_of(gains[0], path.stem, _sizes(placed), options, findings)]


def _add_positions(
    sheet: Sheet, placed: dict[str, Source], options: ReadOptions, findings: Findings
) -> None:
    missing = [side for side in ("ap", "ue") if side not in placed]
    known = vocabulary.side_of(sheet.title or "") or (missing[0] if len(missing) == 1 else None)
    for side, track in positions.read_tracks(sheet, known, options, findings).items():
        count = len(track.groups[0])
        findings.contents = f"{count} positions"
        missing = [side for side in ("ap", "ue") if side not in placed]
        side = side or vocabulary.side_of(sheet.title or "")
        if side is None and len(missing) == 2:
            track.source("ap", options, findings).draft(0, findings)  # any bad cell goes first
            raise Unsettled(
                f"it holds {count} positions, but not whose. If they are the APs', "
                "set ue_file; if the UEs', ap_file; if both, add a column type of AP or UE"
            )
        if missing and (whose := side or missing[0]) not in placed:
            placed[whose] = track.source(whose, options, findings)
