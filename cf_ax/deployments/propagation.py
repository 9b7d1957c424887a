"""The large-scale channel: path loss, shadowing, local scattering and line of sight."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import jv

NEAREST_M = 1.0
"""Path loss stops falling below this distance."""


@dataclass(frozen=True)
class PathLoss:
    """`gain_db` maps distances in m to gains. There is no shadowing up to `clear_m`."""

    gain_db: Callable[[np.ndarray], np.ndarray]
    clear_m: float = 0.0


def _three_slope_db(distance_m: np.ndarray) -> np.ndarray:
    km = distance_m / 1000.0
    return -140.715 - 15 * np.log10(km.clip(0.05)) - 20 * np.log10(km.clip(0.01))


PATH_LOSSES = {
    "paper": PathLoss(lambda distance_m: -148.1 - 37.6 * np.log10(distance_m / 1000.0)),
    "textbook": PathLoss(lambda distance_m: -30.5 - 36.7 * np.log10(distance_m)),
    "three-slope": PathLoss(_three_slope_db, clear_m=50.0),
}


def correlated(normals: np.ndarray, apart_m: np.ndarray, decorrelation_m: float) -> np.ndarray:
    """White normals (L, K), made to correlate as `2^(-x / decorrelation_m)` for UEs x apart."""
    return np.asarray(normals @ unit_root(2 ** (-apart_m / decorrelation_m)))


def unit_root(correlation: np.ndarray) -> np.ndarray:
    """A matrix (K, K) with columns of length 1, whose products are these correlations (K, K).

    The symmetric root is unique, so the result does not depend on the linear algebra library.
    Wrapped distances can make the correlations slightly indefinite.
    """
    levels, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(levels.clip(0))) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=0))


def local_scattering(
    azimuth_rad: np.ndarray, elevation_rad: np.ndarray, spread_rad: float, antennas: int
) -> np.ndarray:
    """Covariances (..., M, M) of a half-wavelength line array, with a unit diagonal.

    `R[m, n] = E[exp(j pi (n - m) sin(az + u) cos(el + v))]`, for Gaussian u and v. The product is
    half the sum of `sin(az + el + u + v)` and `sin(az - el + u - v)`. With equal spreads those are
    independent, and each factor is a Bessel series: exact for an array of any size.
    """
    half_turns = np.pi / 2 * np.arange(antennas)
    reach = min(half_turns[-1] + 10 * half_turns[-1] ** (1 / 3) + 10, 6 / max(spread_rad, 1e-9))
    order = np.arange(-int(reach) - 1, int(reach) + 2)
    weights = jv(order[:, None], half_turns) * np.exp(-np.square(order * spread_rad))[:, None]
    first, second = (
        _harmonics(angle_rad, order[-1]) @ weights
        for angle_rad in (azimuth_rad + elevation_rad, azimuth_rad - elevation_rad)
    )
    row = first * second
    index = np.arange(antennas)
    by_lag = np.concatenate([row[..., :0:-1].conj(), row], axis=-1)
    return by_lag[..., index - index[:, None] + antennas - 1]


def _harmonics(angle_rad: np.ndarray, highest: int) -> np.ndarray:
    """`exp(j n angle)` for n from `-highest` to `highest`, along a new last axis.

    Repeated products would be quicker, but round differently, and runs compare networks exactly.
    """
    turn_rad = angle_rad[..., None] * np.arange(highest + 1)
    waves = np.empty((*angle_rad.shape, 2 * highest + 1), dtype=complex)
    np.cos(turn_rad, out=waves.real[..., highest:])
    np.sin(turn_rad, out=waves.imag[..., highest:])
    np.conjugate(waves[..., :highest:-1], out=waves[..., :highest])
    return waves


def steering(azimuth_rad: np.ndarray, elevation_rad: np.ndarray, antennas: int) -> np.ndarray:
    """Array responses (..., M), whose outer product is `local_scattering` with no spread."""
    turn_rad = np.pi * np.sin(azimuth_rad) * np.cos(elevation_rad)
    return np.exp(-1j * turn_rad[..., None] * np.arange(antennas))


def usual_rician_factor(distance_m: np.ndarray) -> np.ndarray:
    return 10 ** (1.3 - 0.003 * distance_m)
