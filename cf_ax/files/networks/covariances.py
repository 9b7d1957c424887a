"""The gains that covariances hold, and what their scale says."""

import numpy as np

from cf_ax.files.formats.findings import Findings


def blocks(name: str, stacked: np.ndarray, findings: Findings) -> np.ndarray:
    """Each AP's own covariances (L, K, M, M), from those between all APs, (L, L, K, M, M)."""
    own = np.einsum("llkmn->lkmn", stacked)
    if np.count_nonzero(stacked) > np.count_nonzero(own):
        findings.doubts.append(f"{name} correlates different APs, which the model leaves out")
    return np.asarray(own)


def gain_of(covariance: np.ndarray) -> np.ndarray:
    """Gain per antenna, (L, K), from covariances (L, K, M, M)."""
    return np.asarray(np.einsum("lkmm->lk", covariance).real / covariance.shape[-1])


def is_normalised(covariance: np.ndarray) -> bool:
    """Whether the matrices hold only the spatial correlation, and leave the gain to others."""
    return bool(np.allclose(gain_of(covariance), 1, rtol=1e-3))


def may_be_over_noise(covariance: np.ndarray) -> bool:
    """A UE's best gain is about -100 dB, or 0 dB over noise. The line is drawn halfway."""
    return bool(np.median(gain_of(covariance).max(axis=0)) > 1e-5)
