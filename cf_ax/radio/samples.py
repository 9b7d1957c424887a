"""Channel samples, from ray tracing or measurement: their covariance, and how they fade."""

from typing import Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.radio import checks

# Rician fading with a factor above about 1.1 is this far from Rayleigh's Gini coefficient of 0.5.
_GINI_MARGIN = 0.05
_DEVIATIONS = 5.5


def checked_samples(values: Any, covariance: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """Complex samples (S, L, K, M), and their mean of `h h^H`, (L, K, M, M).

    A saved network gives that `covariance` too. It is kept, as another machine may round the
    mean differently.
    """
    samples = checks.numeric("samples", values, complex_ok=True)
    if samples.ndim != 4 or not len(samples):
        raise InputError(f"samples has shape {samples.shape}, not (sample, AP, UE, antenna)")
    checks.check_size(*samples.shape[1:], dense=True)
    by_link = samples.transpose(1, 2, 3, 0)
    own = np.stack([at_ap @ at_ap.conj().swapaxes(1, 2) for at_ap in by_link]) / len(samples)
    if covariance is None:
        return samples, own
    given = checks.numeric("covariance", covariance, complex_ok=True)
    scale = np.abs(own).max(axis=(2, 3), keepdims=True)
    if given.shape != own.shape or (np.abs(given - own) > 1e-5 * scale).any():
        raise InputError("covariance is not the samples' mean of h h^H: give only one of the two")
    return samples, given


def plainly_not_rayleigh(samples: np.ndarray) -> bool:
    """Whether samples (S, L, K, M) fade much less, or much more, than Rayleigh channels do.

    A Rayleigh channel's power at an antenna is exponential. The Gini coefficient of S such powers
    is distributed as the mean of S - 1 uniform numbers (Gail and Gastwirth, 1978). So independent
    samples give a false alarm less than once in a million, however few they are.
    """
    count = len(samples)
    power = np.sort(np.abs(samples).astype(float) ** 2, axis=0)
    total = power.sum(axis=0)
    heard = (total > 0).all(axis=-1)
    if count < 2 or not heard.any():
        return False
    ranks = np.linspace(-1, 1, count)
    gini = np.tensordot(ranks, power, axes=1)[heard] / total[heard]
    # A link's antennas may be fully correlated, so only links count as independent.
    deviation = (12 * (count - 1) * heard.sum()) ** -0.5
    return bool(abs(gini.mean() - 0.5) > max(_GINI_MARGIN, _DEVIATIONS * deviation))
