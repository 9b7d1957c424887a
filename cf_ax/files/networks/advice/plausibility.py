"""Signs that a network was given in the wrong unit, or that some of its numbers are no gains."""

import numpy as np

from cf_ax.files import vocabulary
from cf_ax.files.messages import doubt
from cf_ax.files.networks.load.parts import Parts
from cf_ax.files.networks.plan import Arrays, Matrix, Plan
from cf_ax.radio.network import Network

_HIGH_SNR_DB, _LOW_SNR_DB = 70, -40
_SMALL_SPAN_M, _LARGE_SPAN_M = 2, 100_000
_MOST_SPAN_RATIO = 100
_LOSSES_DB = (20, 200)
_MOST_COLUMNS, _FEWEST_ROWS = 8, 6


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


def doubt_mixed_columns(plan: Plan, parts: Parts) -> None:
    """A narrow array of losses may be a table, with distances or positions in some columns."""
    source, options = plan.sources[0], plan.options
    if not isinstance(source, Arrays | Matrix) or "gain" not in parts or source.scale is None:
        return
    told = vocabulary.kind_of(source.scale.label) or options.aps or options.ues
    if told or not source.scale.loss:
        return
    gain = parts["gain"]
    key, gain = ("aps", gain) if np.less(*gain.shape) else ("ues", gain.T)
    gain = gain[:, (gain > 0).all(axis=0)]
    if not 1 < len(gain) <= _MOST_COLUMNS or gain.shape[1] < _FEWEST_ROWS:
        return
    loss_db = -10 * np.log10(gain)
    spread, typical = loss_db.std(axis=1), np.median(loss_db, axis=1)
    odd = (np.ptp(loss_db, axis=1) == 0) | (typical < _LOSSES_DB[0]) | (typical > _LOSSES_DB[1])
    if not odd.any():  # a distance rises with its loss, and spreads far more
        odd = ((np.corrcoef(loss_db) > 0.8) & (spread[:, None] > 2 * spread)).any(axis=1)
    if odd.any():
        side, name = key[:2], source.title if isinstance(source, Arrays) else "table"
        best = str(np.where(odd, np.inf, spread).argmin() if isinstance(source, Arrays) else "n")
        part = ", ".join(best if axis == side else ":" for axis in source.layout.order)
        rest = ",".join(axis for axis in source.layout.order if axis != side)
        doubt(
            f"the values of {side.upper()} {odd.argmax()} (from 0) look like distances or "
            f"positions, not losses. To read only some, set variable to a part, such as "
            f"'{name}[{part}]', and axes = {rest!r}. Or set {key} = {len(gain)} to confirm them"
        )


def doubt_trace(plan: Plan) -> None:
    """For a trace of positions whose steps are read as drops."""
    if plan.is_modelled and plan.options.resolved().shadowing_db > 0:
        doubt(
            "the set-ups are a trace of positions, but without [motion] each step draws its "
            "shadowing anew, even for a UE that stands still. Add [motion], or set shadowing_db = 0"
        )
