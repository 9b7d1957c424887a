"""Reading a network from a file or from arrays, and saving one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from cf_ax.deployments import building, placement, propagation
from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats import archives, spreadsheets
from cf_ax.files.formats.cells import readings
from cf_ax.files.formats.findings import Findings, PathLike, Unsettled, listing, naming
from cf_ax.files.formats.variables import in_memory
from cf_ax.files.networks import channels, gain_tables, positions
from cf_ax.files.networks.plausibility import implausible
from cf_ax.files.networks.positions import Places
from cf_ax.files.networks.saved import MARK, is_saved, load_saved_network, save_network
from cf_ax.files.options import ReadOptions
from cf_ax.radio import checks
from cf_ax.radio.network import Network

__all__ = [
    "load_saved_network",
    "network_from_arrays",
    "read_network",
    "read_setups",
    "save_network",
    "understand",
]

_NO_ANTENNAS = "gains alone do not say how many antennas an AP has: set antennas"
_DEFAULTED = ("noise_mw", "pilot_power_mw", "tau_c")


def read_network(path: PathLike, options: ReadOptions | None = None) -> Network:
    """The network in a `.mat`, `.npz`, `.npy`, CSV, TSV or `.xlsx` file."""
    findings = Findings()
    with naming(path):
        network = understand(Path(path), options or ReadOptions(), findings)
    findings.warn(path)
    return network


def read_setups(path: PathLike, options: ReadOptions | None = None) -> Sequence[Network]:
    """Every set-up of the file with `setup = "all"`, each read when asked for; or else the one."""
    options, findings = options or ReadOptions(), Findings()
    with naming(path):
        first = understand(Path(path), options, findings)
    findings.warn(path)
    return _Setups(Path(path), options, findings.setups) if options.setup == "all" else (first,)


@dataclass(frozen=True)
class _Setups(Sequence[Network]):
    path: Path
    options: ReadOptions
    setups: int

    def __len__(self) -> int:
        return self.setups

    def __getitem__(self, index: Any) -> Any:
        options = self.options.model_copy(update={"setup": range(self.setups)[index]})
        with naming(self.path):
            return understand(self.path, options, Findings())


def network_from_arrays(**given: Any) -> Network:
    """A network from arrays named as in a file, and from the keys of `ReadOptions`.

    For example `network_from_arrays(beta=beta, axes="setup,ue,ap", setup=3, antennas=4)`.
    """
    given = {k: v for k, v in given.items() if v is not None and not k.startswith("__")}
    keys = {key: _plain(given.pop(key)) for key in ReadOptions.model_fields if key in given}
    try:
        options = ReadOptions(**keys)
    except ValidationError as error:
        problems = (f"{item['loc'][0]}: {item['msg']}" for item in error.errors())
        raise InputError("; ".join(problems)) from None
    findings = Findings()
    variables = {name: in_memory(name, values) for name, values in given.items()}
    parts = channels.parts_of(variables, None, options, findings)
    network = _build(parts, _places_in_files(options, findings), options, findings)
    findings.doubts += implausible(network)
    if findings.unused:
        findings.doubts.append(f"these arguments were not used: {listing(findings.unused)}")
    findings.warn("network_from_arrays")
    return network


def understand(path: Path, options: ReadOptions, findings: Findings) -> Network:
    """`read_network`, which leaves in `findings` what it inferred and what it doubts."""
    suffix, saved = path.suffix.lower(), None
    places = _places_in_files(options, findings)
    if suffix in archives.SUFFIXES:
        with archives.open_archive(path) as variables:
            saved = variables.pop(MARK) if is_saved(variables) else None
            parts = channels.parts_of(variables, suffix, options, findings)
    elif suffix in spreadsheets.SUFFIXES:
        parts = _table_parts(path, places, options, findings)
    else:
        path.stat()
        known = ", ".join(archives.SUFFIXES + spreadsheets.SUFFIXES)
        raise InputError(f"cannot read a network from this format. Use {known}")
    network = _build(parts, places, options, findings)
    if saved is None:
        findings.doubts += implausible(network)
    return network


def _plain(value: Any) -> Any:
    """A NumPy or MATLAB scalar, or a path, as the plain value that a key takes."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return str(value) if isinstance(value, Path) else value


def _places_in_files(options: ReadOptions, findings: Findings) -> dict[str, Places]:
    places = {}
    for side, name in (("ap", options.ap_file), ("ue", options.ue_file)):
        if name is None:
            continue
        with naming(name):
            tables = spreadsheets.read_sheets(
                Path(name), options.model_copy(update={"sheet": None}), findings
            )
            tables = [t for t in tables if vocabulary.side_of(t.title or "") == side] or tables
            tables = [t for t in tables if positions.holds_positions(t)] or tables
            if len(tables) > 1:
                raise InputError(f"several sheets may hold the positions: name one {side.upper()}s")
            found = positions.read_places(tables[0], findings)
            if side not in found and None not in found:
                raise InputError(f"it is the {side}_file, but its rows name no {side.upper()}")
            places[side] = found.get(side) or found[None]
    return places


def _table_parts(
    path: Path, places: dict[str, Places], options: ReadOptions, findings: Findings
) -> dict[str, Any]:
    """Read the one sheet of gains, if there is one, and add positions to `places`."""
    gains = []
    for sheet in spreadsheets.read_sheets(path, options, findings):
        paired = gain_tables.pair_header(sheet) is not None
        if options.kind != "positions" and (paired or not positions.holds_positions(sheet)):
            gains.append(sheet)
            continue
        for side, found in positions.read_places(sheet, findings).items():
            findings.contents = f"{len(found.points)} positions"
            open_sides = [s for s in ("ap", "ue") if s not in places]
            side = side or vocabulary.side_of(sheet.title or "")
            if side is None and len(open_sides) == 2:
                raise Unsettled(
                    f"it holds {len(found.points)} positions, but not whose. If they are the APs', "
                    "set ue_file; if the UEs', ap_file; if both, add a column type of AP or UE"
                )
            if open_sides:
                places.setdefault(side or open_sides[0], found)
    if len(gains) > 1 or (gains and gains[0].title and len(places) == 2):
        gains = [s for s in gains if any(readings(cell) for row in s.rows for cell in row.cells)]
        gains = [s for s in gains if vocabulary.kind_of(s.title or "")] or gains
    if len(gains) > 1:
        titles = listing(repr(sheet.title) for sheet in gains)
        raise Unsettled(f"the gains may be on the sheets {titles}. Set sheet to one of them")
    sizes = {side: len(found.points) for side, found in places.items()}
    return gain_tables.parts_of(gains[0], path.stem, sizes, options, findings) if gains else {}


def _build(
    parts: dict[str, Any], places: dict[str, Places], options: ReadOptions, findings: Findings
) -> Network:
    positions.add_places(parts, places, findings)
    if "gain" not in parts and "covariance" not in parts:
        parts |= _modelled_channel(parts, options, findings)
    elif options.shadowing_db is not None:
        findings.doubts.append("shadowing_db has no effect, as the gains are given")
    aps, ues = parts["gain" if "gain" in parts else "covariance"].shape[:2]
    for key, found in (("aps", aps), ("ues", ues)):
        if getattr(options, key) not in (None, found):
            raise InputError(f"it has {found} {key}, not {getattr(options, key)}")
    if "pilots" in parts and options.tau_p is not None and parts["pilots"].max() >= options.tau_p:
        del parts["pilots"]
        findings.doubts.append(
            f"its pilots do not fit tau_p = {options.tau_p}, so they were assigned anew"
        )
    parts |= options.model_dump(include={"antennas", "correlation"}, exclude_none=True)
    deployment = options.resolved()
    if "gain" in parts and "antennas" not in parts:
        raise Unsettled(_NO_ANTENNAS, antennas=1)
    tau_c = int(options.tau_c or parts.get("tau_c", deployment.tau_c))
    if "pilots" not in parts and "tau_p" not in parts and not deployment.tau_p and ues >= tau_c:
        raise Unsettled(
            f"a pilot for each of {ues} UEs leaves no data symbols in a block of tau_c = {tau_c}: "
            "set tau_p, or a larger tau_c",
            tau_p=max(tau_c // 10, 1),
        )
    if "pilots" not in parts:
        rule = deployment.pilot_assignment.replace("similarity", "covariance similarity")
        findings.notes.append(f"No pilots are given, so they are assigned by {rule}.")
    unset = [key for key in _DEFAULTED if key not in parts and getattr(options, key) is None]
    if defaults := [f"{key} = {getattr(deployment, key):.4g}" for key in unset]:
        findings.notes.append(f"By default, {', '.join(defaults)}.")
    return building.equipped(parts, options)


def _modelled_channel(
    parts: dict[str, Any], options: ReadOptions, findings: Findings
) -> dict[str, Any]:
    """The channel by the deployment's model, for a network that has only positions."""
    for side in ("ap", "ue"):
        if f"{side}_positions_m" not in parts:
            raise Unsettled(f"there are no gains, and no {side.upper()} positions: set {side}_file")
    flat = [checks.numeric(key, parts[key]) for key in ("ap_positions_m", "ue_positions_m")]
    checks.check_size(len(flat[0]), len(flat[1]))
    deployment = options.resolved()
    if options.antennas is None and "antennas" in parts:
        deployment = replace(deployment, antennas=checks.count("antennas", parts["antennas"]))
    elif options.antennas is None and options.deployment in (None, "paper"):
        raise Unsettled(_NO_ANTENNAS, antennas=1)
    if flat[0].shape[1] != flat[1].shape[1]:
        side = "ap" if flat[0].shape[1] == 2 else "ue"
        height_m = getattr(deployment, f"{side}_height_m")
        findings.notes.append(f"The {side.upper()}s stand at height {height_m:g}.")
    ap_m, ue_m = (np.pad(points, ((0, 0), (0, 3 - points.shape[1]))) for points in flat)
    apart_m = np.linalg.norm(placement.offsets_m(ap_m, ue_m, None), axis=-1)
    if close := int((apart_m < propagation.NEAREST_M).sum()):
        findings.doubts.append(
            f"{close} AP-UE pairs under {propagation.NEAREST_M:g} m apart count as that far"
        )
    findings.notes.append(
        f"The gains follow from the positions by the path-loss model, with shadowing_db = "
        f"{deployment.shadowing_db:g} and seed = {deployment.seed}."
    )
    channel = building.channel_at(flat[0], flat[1], deployment, building.channel_draws(options))
    return {key: parts.get(key, value) for key, value in channel.items()}
