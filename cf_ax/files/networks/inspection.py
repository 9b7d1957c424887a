"""What was understood of a network, in words."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cf_ax.files.formats.cells import slug
from cf_ax.files.formats.findings import Findings, PathLike, Unsettled, listing, naming
from cf_ax.files.networks.plausibility import implausible, snr_db
from cf_ax.files.networks.reading import understand
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio.network import Network


def inspect_file(path: PathLike, options: ReadOptions | None = None) -> str:
    """What a file holds and how it is read. Keys still to be set are listed, not raised."""
    options, network = options or ReadOptions(), None
    questions: list[str] = []
    stand_ins: dict[str, Any] = {}
    with naming(path):
        while network is None:
            findings = Findings()
            try:
                network = understand(Path(path), options.model_copy(update=stand_ins), findings)
            except Unsettled as question:
                shown = "".join(f" (shown for {k} = {v})" for k, v in question.stand_in.items())
                questions.append(f"{question}{shown}")
                if not question.stand_in:
                    break
                stand_ins |= question.stand_in
    lines = _field("File", [str(path)]) + _field("Found", [findings.contents or "a table"])
    lines += _field("Read as", findings.notes)
    used = (
        name if slug(name) == slug(role) else f"{name} ({role})"
        for name, role in findings.used.items()
    )
    lines += _field("Used", [listing(used, 1000)] if findings.used else [])
    lines += _field("Not used", [listing(findings.unused, 1000)] if findings.unused else [])
    if network is not None:
        lines += _summary(network)
    lines += _field("Warning", findings.warnings, each=True)
    return "\n".join(lines + _field("To settle", questions, each=True))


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
    coverage = [f"{links.sum()} of {links.size} pairs; {per_ue.min()} to {per_ue.max()} APs per UE"]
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
