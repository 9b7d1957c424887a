"""What was understood of a network: in words, and as keys to paste into a scenario."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats import archives, spreadsheets
from cf_ax.files.formats.cells import label, slug
from cf_ax.files.messages import BY_CODE, Keys, PathLike, Unsettled, listening, listing, naming
from cf_ax.files.networks.advice.plausibility import implausible, snr_db
from cf_ax.files.networks.dialects.proposal import open_plan, sheets_in
from cf_ax.files.networks.plan import Plan
from cf_ax.files.networks.setups import Setups
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio.network import Network

_EXAMPLES = {"setup", "antennas", "tau_p", "transmit_power_dbm"}
"""Keys for which any value shows the network well enough. Others would make it a guess."""
_MOST_QUESTIONS = 10
_BARE = re.compile("[A-Za-z0-9_]+")


def inspect_file(
    path: PathLike, options: ReadOptions | None = None
) -> tuple[str, InputError | None]:
    """What a file holds, and its plan as TOML; and any error that no key can settle.

    To see the rest of the plan, each question gets its first offer, which is marked.
    """
    options = options or ReadOptions()
    with naming(path), listening():
        lines = _field("File", [str(path)]) + _field("Found", _contents(Path(path), options))
    plan, network, failure, questions, assumed = None, None, None, [], Keys()
    for _ in range(_MOST_QUESTIONS):
        try:
            with listening() as remarks, open_plan(Path(path), options) as plan:
                network = Setups(plan).chosen()
        except (InputError, OSError) as error:
            offers = error.offers if isinstance(error, Unsettled) else None
            questions.append(str(error))
            if offers:
                options, assumed = options.with_keys(offers[0]), assumed | offers[0]
                continue
            if offers is None and assumed.keys() <= _EXAMPLES:
                failure = InputError(f"{path}: {questions.pop()}")
        break
    if plan is not None and assumed.keys() <= _EXAMPLES:
        used = (n if slug(n) == slug(role) else f"{n} ({role})" for n, role in plan.used.items())
        lines += _field("Read as", list(remarks.notes))
        lines += _field("Used", [listing(used, 1000)] if plan.used else [])
        lines += _field("Not used", [listing(plan.unused, 1000)] if plan.unused else [])
        lines += _summary(network) if network else []
    lines += _field("Warning", list(remarks.doubts), each=True)
    lines += _field("To settle", list(dict.fromkeys(questions)), each=True)
    keys = {"file": str(path)} | (plan or Plan([], options)).keys
    keys |= {key: value for key, value in assumed.items() if key not in keys}
    lines += ["", "[network]", *_toml(keys, assumed, remarks.doubts)]
    return "\n".join([*lines, f"# {BY_CODE}"] if network is None else lines), failure


def _contents(path: Path, options: ReadOptions) -> list[str]:
    if path.suffix.lower() in archives.SUFFIXES:
        with archives.open_archive(path) as variables:
            return [listing(variables.values(), 40)]
    if path.suffix.lower() not in spreadsheets.SUFFIXES:
        return [f"{path.stat().st_size:,} bytes"]
    return [
        f"{sheet.title or 'a table'} of {len(sheet.rows)} rows, which starts with "
        f"{listing(map(label, sheet.rows[0].cells), 40)}"
        for sheet in sheets_in(path, options.sheet, options)
    ]


def _toml(keys: Keys, assumed: Keys, doubts: Iterable[str], table: str = "") -> Iterator[str]:
    """An assumed key is left as a comment, and one that a doubt speaks of is marked."""
    for name, value in keys.items():
        line = f"{table}{name if _BARE.fullmatch(name) else _literal(name)} = {_literal(value)}"
        if isinstance(value, dict):
            yield from _toml(value, assumed.get(name, {}), doubts, f"{name}.")
        elif name in assumed:
            yield f"# {line}  # to settle"
        else:
            doubted = any(re.search(rf"(?<!\w){re.escape(name)}'? =", text) for text in doubts)
            yield line + "  # see the warning" * doubted


def _literal(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if text.isprintable() else json.dumps(value)


def describe(network: Network) -> str:
    """Sizes, gains, SNRs and pilots, and whatever is implausible about them."""
    return "\n".join(_summary(network) + _field("Warning", implausible(network), each=True))


def _field(title: str, texts: Sequence[str], *, each: bool = False) -> list[str]:
    """Lines under a title. Names come from files, so none may hold a terminal's control codes."""
    printable = ("".join(c if c.isprintable() else " " for c in text) for text in texts)
    return [f"{title if each or not i else '':<11}{text}" for i, text in enumerate(printable)]


def _span(values: np.ndarray, unit: str) -> str:
    low, middle, high = np.percentile(values, [0, 50, 100])
    return f"{low:.1f} to {high:.1f} {unit}, median {middle:.1f}"


def _fading(network: Network) -> str:
    if network.samples is not None:
        return f"{len(network.samples)} samples of each link"
    return "Rayleigh" if network.mean is None else f"Rician, with a {network.los_phase} phase"


def _summary(network: Network) -> list[str]:
    links, snr = network.connectivity, snr_db(network)
    sharing = np.unique(network.pilots, return_counts=True)[1].max()
    if network.covariance is not None:
        antennas = "with given covariances"
    elif network.correlation and network.antennas > 1:
        antennas = f"with exponential correlation {network.correlation:g}"
    else:
        antennas = "uncorrelated"
    noise = f"{network.noise_mw:.4g} mW ({10 * math.log10(network.noise_mw):.1f} dBm)"
    per_ue = links.sum(axis=0)
    span = " to ".join(map(str, sorted({per_ue.min(), per_ue.max()})))
    coverage = [f"{links.sum()} of {links.size} pairs; {span} APs per UE"]
    for what, names, active in (
        ("UEs that no AP serves", network.ue_names, network.served),
        ("APs that serve no UE", network.ap_names, links.any(axis=1)),
    ):
        if not active.all():
            coverage.append(f"{what}: {listing(names[i] for i in np.flatnonzero(~active))}")
    placed = {"APs": network.ap_positions_m, "UEs": network.ue_positions_m}
    fields = {
        "Size": [
            f"{network.aps} APs, {network.ues} UEs, {network.antennas} antennas per AP, {antennas}"
        ],
        "Fading": [_fading(network)],
        "APs": [listing(network.ap_names, 6)],
        "UEs": [listing(network.ue_names, 6)],
        "Links": coverage,
        "Gain": [_span(10 * np.log10(network.gain[network.gain > 0]), "dB")],
        "Noise": ["1: the gains are over noise" if network.noise_mw == 1 else noise],
        "SNR": [
            f"{_span(snr[links], 'dB')}, per link and antenna at {network.pilot_power_mw:g} mW",
            f"{_span(np.where(links, snr, -np.inf).max(axis=0)[network.served], 'dB')}, "
            "on each UE's best link",
        ],
        "Pilots": [
            f"tau_p = {network.tau_p} of tau_c = {network.tau_c} symbols; "
            + (f"up to {sharing} UEs share a pilot" if sharing > 1 else "no UEs share a pilot")
        ],
        "Positions": [
            "{} over {:.0f} m x {:.0f} m".format(side, *np.ptp(points, axis=0))
            for side, points in placed.items()
            if points is not None
        ],
    }
    return [line for title, texts in fields.items() for line in _field(title, texts)]
