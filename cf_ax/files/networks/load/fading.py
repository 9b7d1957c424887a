"""Which fading a file's channel gets: its own, or the one that the `fading` key asks for."""

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.messages import Unsettled, doubt, note
from cf_ax.files.networks.load.parts import Parts, gain_of, gain_of_mean
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio.correlation import outer
from cf_ax.radio.network import Network
from cf_ax.radio.samples import checked_samples, plainly_not_rayleigh

_WIDEST_FACTOR_DB = 50
_POSITIONS = {"ap_positions_m", "ue_positions_m"}


def faded(parts: Parts, options: ReadOptions) -> Parts:
    """Parts with a channel, as those of the fading to use."""
    parts = dict(parts)
    if "samples" in parts:
        parts |= _from_samples(parts.pop("samples"), options)
    elif options.fading == "samples":
        raise InputError("fading = 'samples' needs channel samples, and there are none")
    elif "mean" in parts:
        _check_mean(parts)
        if options.fading == "rayleigh":
            _fold_mean(parts)
    elif options.fading == "rician":
        why = "fading = 'rician' needs a mean, or samples, and there are none"
        if not parts.keys() >= _POSITIONS:
            raise InputError(f"{why}. Name the mean in roles")
        drawn = "set kind = 'positions' to draw a Rician channel from the positions"
        raise Unsettled(f"{why}. Name the mean in roles; or {drawn}", {"kind": "positions"})
    if options.los_phase is not None and "mean" in parts:
        parts["los_phase"] = options.los_phase
    elif options.los_phase is not None and options.fading != "rayleigh":
        doubt("los_phase has no effect, as the channel has no mean")
    return parts


def _from_samples(samples: np.ndarray, options: ReadOptions) -> Parts:
    count, antennas = len(samples), samples.shape[-1]
    if count < antennas:
        doubt(
            f"{count} samples cannot give {antennas} antennas a covariance of full rank, so the "
            "channels look more directional than they are"
        )
    if options.fading == "samples":
        note(f"Each link's channel is drawn from its {count} samples.")
        return {"samples": samples}
    mean = samples.mean(axis=0, dtype=complex)
    if options.fading == "rician":
        note(f"Each mean and covariance is that of {count} samples.")
        return {"mean": mean, "covariance": checked_samples(samples - mean)[1]}
    covariance = checked_samples(samples)[1]
    note(f"Each covariance is the mean of h h^H over {count} samples.")
    # By chance alone, the mean of zero-mean samples holds about 1 / count of their power.
    steady = gain_of_mean(mean) > (0.5 + 5 / count) * gain_of(covariance)
    if options.fading is None and (steady.any() or plainly_not_rayleigh(samples)):
        doubt(
            "the samples plainly do not fade as Rayleigh channels do, as with line of sight, but "
            "are treated so. Set fading = 'samples' to use them as they are, or "
            "fading = 'rayleigh' to confirm that"
        )
    return {"covariance": covariance}


def _check_mean(parts: Parts) -> None:
    direct = gain_of_mean(parts["mean"])
    scattered = parts["gain"] if "gain" in parts else gain_of(parts["covariance"])
    parts.setdefault("antennas", parts["mean"].shape[-1])
    if "gain" in parts:
        note("The gains are those of the scattered part, without the mean.")
    if not (both := (direct > 0) & (scattered > 0)).any():
        return
    factor_db = np.median(10 * np.log10(direct[both]) - 10 * np.log10(scattered[both]))
    note(f"The median Rician factor is {factor_db:.1f} dB.")
    unit_gain = both.sum() > 1 and np.allclose(direct[both], 1) and np.ptp(scattered[both]) > 0
    if unit_gain or abs(factor_db) > _WIDEST_FACTOR_DB:
        doubt(
            f"the mean is typically {factor_db:.0f} dB above the rest of the channel. It must have "
            "the path loss in it, and be over noise only if the rest is. Mend it, or set ignore"
        )


def _fold_mean(parts: Parts) -> None:
    """Put the mean's power and direction into the covariances."""
    kept = {"gain", "covariance", "mean", "antennas", "correlation", "angle_rad", *_POSITIONS}
    channel = {name: parts[name] for name in parts.keys() & kept}
    rician = Network.from_arrays(**channel, pilots=np.zeros(parts["mean"].shape[1]))
    assert rician.mean is not None and rician.covariance is not None
    for name in ("gain", "mean", "los_phase"):
        parts.pop(name, None)
    parts["covariance"] = rician.covariance + outer(rician.mean)
    note("With fading = 'rayleigh', the mean m adds m m^H to each covariance.")
