"""Antenna correlation: bearings, and the exponential model."""

import numpy as np

CORRELATION = 0.5


def bearings_rad(ap_m: np.ndarray, ue_m: np.ndarray) -> np.ndarray:
    """Direction of each UE seen from each AP, (L, K), from positions (L, 2+) and (K, 2+)."""
    offset_m = ue_m[None, :, :2] - ap_m[:, None, :2]
    return np.arctan2(offset_m[..., 1], offset_m[..., 0])


def exponential_covariance(
    gain: np.ndarray, angle_rad: np.ndarray, correlation: float, antennas: int
) -> np.ndarray:
    """`R[m, n] = gain * mu^|m-n| * exp(j angle (m-n))`: (..., M, M) from two (...) arrays."""
    index = np.arange(antennas)
    phase = np.exp(1j * angle_rad[..., None] * index)
    toeplitz = correlation ** np.abs(index[:, None] - index)
    return (gain[..., None] * phase)[..., :, None] * phase.conj()[..., None, :] * toeplitz


def outer(vectors: np.ndarray) -> np.ndarray:
    """`x x^H`, (..., M, M), of vectors (..., M)."""
    return np.asarray(vectors[..., :, None] * vectors.conj()[..., None, :])


def lag_features(angle_rad: np.ndarray, antennas: int) -> np.ndarray:
    """Cosines then sines of `angle * lag`, (..., 2M): their products give `cos(lag * (x - y))`."""
    turn_rad = angle_rad[..., None] * np.arange(antennas)
    return np.concatenate([np.cos(turn_rad), np.sin(turn_rad)], axis=-1)


def lag_weights(correlation: float, antennas: int) -> np.ndarray:
    """`mu^lag`, (M,), doubled off the main diagonal to stand for both signs of the lag."""
    lag = np.arange(antennas)
    return np.where(lag > 0, 2.0, 1.0) * correlation**lag
