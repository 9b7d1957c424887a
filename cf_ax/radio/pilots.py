"""Pilot assignment by covariance similarity."""

import numpy as np

from cf_ax.radio.correlation import lag_features, lag_weights


def covariance_overlap(covariance: np.ndarray) -> np.ndarray:
    """`sum_l tr(R[l,k] R[l,j])`, (K, K), from covariances (L, K, M, M)."""
    flat = covariance.reshape(*covariance.shape[:2], -1)
    return np.asarray(sum((at_ap @ at_ap.conj().T).real for at_ap in flat))


def exponential_overlap(
    gain: np.ndarray, angle_rad: np.ndarray, correlation: float, antennas: int
) -> np.ndarray:
    """`covariance_overlap` of the exponential model, without forming its matrices."""
    weight = np.tile(lag_weights(correlation**2, antennas) * np.arange(antennas, 0, -1), 2)
    overlap = np.zeros((gain.shape[1],) * 2)
    for ap_gain, ap_angle_rad in zip(gain, angle_rad, strict=True):
        features = ap_gain[:, None] * lag_features(ap_angle_rad, antennas)
        overlap += (features * weight) @ features.T
    return overlap


def assign_pilots(overlap: np.ndarray, tau_p: int) -> np.ndarray:
    """A pilot per UE, (K,), from the overlap (K, K) of their covariances.

    UEs choose from the strongest down. Once every pilot is taken, a UE joins the pilot whose
    UEs have the least summed cosine similarity to it.
    """
    ues = len(overlap)
    if tau_p >= ues:
        return np.arange(ues)
    norm = np.sqrt(overlap.diagonal())
    scale = np.where(norm > 0, norm, 1.0)
    similarity = overlap / scale[:, None] / scale
    pilots = np.empty(ues, dtype=int)
    crowding = np.zeros((tau_p, ues))
    for turn, ue in enumerate(np.argsort(-norm, kind="stable")):
        pilots[ue] = turn if turn < tau_p else crowding[:, ue].argmin()
        crowding[pilots[ue]] += similarity[ue]
    return pilots


def pilot_sharers(pilots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The other UEs on each UE's pilot, (K, C), padded; and which entries are real, (K, C)."""
    shares = (pilots[:, None] == pilots) & ~np.eye(len(pilots), dtype=bool)
    return packed(shares)


def packed(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's true columns, (n, C), padded with false ones; and which are true, (n, C)."""
    columns = np.argsort(~mask, axis=1, kind="stable")[:, : mask.sum(axis=1).max()]
    return columns, np.take_along_axis(mask, columns, axis=1)
