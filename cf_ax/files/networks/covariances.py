"""Covariances from channel samples, and the scale of those that a file holds."""

import numpy as np

from cf_ax.files.formats.findings import Findings


def estimate(samples: np.ndarray, findings: Findings) -> np.ndarray:
    """The mean of `h h^H`, (L, K, M, M), from samples (N, L, K, M)."""
    count, aps, ues, antennas = samples.shape
    covariance = np.empty((aps, ues, antennas, antennas), dtype=complex)
    for ap in range(aps):
        columns = samples[:, ap].transpose(1, 2, 0).astype(complex, order="C")
        covariance[ap] = columns @ columns.conj().swapaxes(1, 2) / count
    findings.notes.append(f"Each covariance is the mean of h h^H over {count} samples.")
    if count < antennas:
        findings.doubts.append(
            f"{count} samples cannot give {antennas} antennas a covariance of full rank, so the "
            "channels look more directional than they are"
        )
    # By chance alone, the mean of zero-mean samples holds about 1 / count of their power.
    in_mean = (np.abs(samples.mean(axis=0)) ** 2).mean(axis=-1)
    steady = in_mean > (0.5 + 5 / count) * gain_of(covariance)
    if steady.any():
        findings.doubts.append(
            f"on {steady.sum()} of {steady.size} links most power is in the samples' mean, as with "
            "line of sight. The model takes every channel to be zero-mean Rayleigh"
        )
    return covariance


def gain_of(covariance: np.ndarray) -> np.ndarray:
    """Gain per antenna, (L, K), from covariances (L, K, M, M)."""
    return np.asarray(np.einsum("lkmm->lk", covariance).real / covariance.shape[-1])


def is_normalised(covariance: np.ndarray) -> bool:
    """Whether the matrices hold only the spatial correlation, and leave the gain to others."""
    return bool(np.allclose(gain_of(covariance), 1, rtol=1e-3))


def may_be_over_noise(covariance: np.ndarray) -> bool:
    """A UE's best gain is about -100 dB, or 0 dB over noise. The line is drawn halfway."""
    return bool(np.median(gain_of(covariance).max(axis=0)) > 1e-5)
