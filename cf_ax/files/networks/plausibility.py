"""Signs that a network was given in the wrong unit."""

import numpy as np

from cf_ax.radio.network import Network

_HIGH_SNR_DB, _LOW_SNR_DB = 70, -40
_SMALL_SPAN_M, _LARGE_SPAN_M = 2, 100_000
_MOST_SPAN_RATIO = 100


def snr_db(network: Network) -> np.ndarray:
    """SNR per antenna at the pilot power, (L, K); -inf where the gain is zero."""
    with np.errstate(divide="ignore"):
        scale = np.log10(network.pilot_power_mw) - np.log10(network.noise_mw)
        return 10 * (np.log10(network.gain) + scale)


def implausible(network: Network) -> list[str]:
    """What is physically unlikely about the network, each with its probable cause."""
    doubts = []
    best_db = snr_db(network).max(axis=0)
    typical_db = np.median(best_db[np.isfinite(best_db)])
    typical = f"a typical UE's best SNR is {typical_db:.0f} dB, which is implausibly"
    if typical_db > _HIGH_SNR_DB:
        doubts.append(
            f"{typical} high. If the channel is already over noise, set noise_mw = 1; if it holds "
            "path losses, set kind = 'path-loss'. Distances and normalised channels give no gains"
        )
    elif typical_db < _LOW_SNR_DB:
        doubts.append(f"{typical} low. Check the unit of the channel, and that noise_mw is in mW")
    elif network.gain.max() > 0.1 and network.noise_mw < 1e-6:
        ap, ue = np.unravel_index(network.gain.argmax(), network.gain.shape)
        doubts.append(
            f"the gain between {network.ap_names[ap]} and {network.ue_names[ue]} is "
            f"{10 * np.log10(network.gain.max()):.0f} dB, which is implausibly high"
        )
    known = [p[:, :2] for p in (network.ap_positions_m, network.ue_positions_m) if p is not None]
    span_m = float(np.ptp(np.vstack(known), axis=0).max()) if known else 0
    if 0 < span_m < _SMALL_SPAN_M or span_m > _LARGE_SPAN_M:
        doubts.append(
            f"the positions span {span_m:.3g} m, which is implausible. Are they in metres? A "
            "heading such as x_km, x_mm or lat says otherwise, and roles can give one"
        )
    elif len(known) == 2:
        for side, points in zip(("APs", "UEs"), known, strict=True):
            own_m = float(np.ptp(points, axis=0).max())
            if len(points) > 2 and 0 < own_m < min(_SMALL_SPAN_M, span_m / _MOST_SPAN_RATIO):
                doubts.append(
                    f"the {side} span only {own_m:.3g} m of {span_m:.3g} m. Are both sides' "
                    "positions in one unit? roles can give a heading such as x_km or lat"
                )
    return doubts
