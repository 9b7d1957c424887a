"""The channel moments that distributed processing reduces to, and their closed form for MR."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from cf_ax.radio.correlation import lag_features, lag_weights
from cf_ax.radio.network import Network
from cf_ax.radio.pilots import pilot_sharers


@dataclass(frozen=True, eq=False)
class Moments:
    """`a[l,k,j] = E[v[l,k]^H h[l,j]]` and its variance `b`, for unit-power `v`, over the noise.

    `a` is zero unless j is on k's pilot, so only those entries are kept. Channels are scaled to
    a noise power of 1 mW, and a row is zero where AP l does not serve UE k.

    Attributes:
        own: `a[l,k,k]`, real, (L, K).
        shared: `a[l,k,sharers[k,c]]`, complex, (L, K, C); zero where `sharers` is padding.
        sharers: The other UEs on each UE's pilot, (K, C).
        b: (L, K, K).
    """

    own: Tensor
    shared: Tensor
    sharers: Tensor
    b: Tensor

    @cached_property
    def leakage(self) -> Tensor:
        """`b + |a|^2` without the wanted signal `|a[l,k,k]|^2`, (L, K, K)."""
        return self.b.scatter_add(2, self.sharers.expand(self.shared.shape), power(self.shared))


def power(amplitude: Tensor) -> Tensor:
    """`|z|^2` of a complex tensor; unlike `abs`, fast and differentiable at zero."""
    return amplitude.real.square() + amplitude.imag.square()


def mr_moments(network: Network) -> Moments:
    """Moments of maximum-ratio processing with MMSE estimates, one AP at a time."""
    sharers, real = pilot_sharers(network.pilots)
    own = np.zeros(network.gain.shape)
    shared = np.zeros((*own.shape, sharers.shape[1]), dtype=complex)
    b = np.zeros((*own.shape, network.ues))
    exponential = network.covariance is None
    white = exponential and network.correlation == 0
    alone = ~real.any(axis=1) & (exponential and not white)
    spectrum = _toeplitz_spectrum(network) if alone.any() else None

    for ap, links in enumerate(network.connectivity):
        if spectrum is not None:
            ues = np.flatnonzero(links & alone)
            own[ap, ues], b[ap, ues] = _alone_on_pilot(network, ap, ues, *spectrum)
        ues = np.flatnonzero(links & ~alone)
        if len(ues):
            # Uncorrelated antennas act as one antenna with an array gain.
            covariance = network.gain[ap, :, None, None] if white else network.covariance_at(ap)
            a, b[ap, ues] = _dense(network, covariance / network.noise_mw, ues)
            a *= np.sqrt(network.antennas) if white else 1.0
            own[ap, ues] = a[np.arange(len(ues)), ues].real
            shared[ap, ues] = np.take_along_axis(a, sharers[ues], axis=1) * real[ues]
    return Moments(*(torch.from_numpy(x) for x in (own, shared, sharers, b)))


def _dense(
    network: Network, covariance: np.ndarray, ues: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows `ues` of `a` and `b` at one AP, (n, K) each, from its covariances (K, M, M)."""
    energy = network.pilot_power_mw * network.tau_p
    pilots, slot = np.unique(network.pilots[ues], return_inverse=True)
    received = np.stack([covariance[network.pilots == pilot].sum(axis=0) for pilot in pilots])
    psi = energy * received + np.eye(covariance.shape[-1])
    whitened = energy * np.linalg.inv(psi)[slot] @ covariance[ues]
    estimate = covariance[ues] @ whitened
    strength = np.einsum("kmm->k", estimate).real.clip(np.finfo(float).tiny)[:, None]
    # R is Hermitian, so tr(R X) is the plain inner product of X with conj(R).
    probe = covariance.conj().reshape(network.ues, -1).T
    a = whitened.reshape(len(ues), -1) @ probe / np.sqrt(strength)
    b = (estimate.reshape(len(ues), -1) @ probe).real / strength
    return a.astype(complex), b.clip(0)


def _toeplitz_spectrum(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues (M,) of `mu^|m-n|`, and each eigenvector's autocorrelation by lag, (M, M)."""
    index = np.arange(network.antennas)
    levels, vectors = np.linalg.eigh(network.correlation ** np.abs(index[:, None] - index))
    lags = [np.correlate(vector, vector, "full")[len(index) - 1 :] for vector in vectors.T]
    return levels.clip(0), np.array(lags)


def _alone_on_pilot(
    network: Network, ap: int, ues: np.ndarray, levels: np.ndarray, lags: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`a[k,k]` (n,) and `b` (n, K) at one AP, for UEs that have a pilot to themselves.

    An exponential covariance is a phase rotation of one Toeplitz matrix, and so is the
    covariance of its estimate. Each trace is then a sum over M lags.
    """
    gain = network.gain[ap] / network.noise_mw
    mode_gain = gain[ues, None] * levels
    mode_snr = network.pilot_power_mw * network.tau_p * mode_gain
    estimated = mode_gain * mode_snr / (mode_snr + 1)
    strength = estimated.sum(axis=1).clip(np.finfo(float).tiny)
    by_lag = estimated @ lags * lag_weights(network.correlation, network.antennas)
    features = lag_features(network.angle_rad[ap], network.antennas)
    b = (features[ues] * np.tile(by_lag, 2)) @ features.T * gain / strength[:, None]
    return np.sqrt(strength), b.clip(0)
