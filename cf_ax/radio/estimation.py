"""Linear MMSE channel estimation, and random draws of the estimates. The noise power is 1."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from cf_ax.radio.correlation import outer
from cf_ax.radio.network import Network

CHUNK_ENTRIES = 2**19
"""About the size of the largest array that a step of work should form."""
_SINGLE_SNR = 1e6
_SINGLE_RANGE = 1e10


def assumed_covariance(network: Network, aps: np.ndarray) -> np.ndarray:
    """The covariances (A, K, M, M) that some APs estimate with: a turning mean is part of them."""
    covariance = network.covariance_at(aps)
    if network.mean is not None and network.los_phase == "random":
        covariance = covariance + outer(network.mean[aps])
    return covariance / network.noise_mw


def pilot_covariance(network: Network, covariance: np.ndarray, pilots: np.ndarray) -> np.ndarray:
    """That of the signal received on each of T `pilots`, (A, T, M, M), from (A, K, M, M)."""
    heard = np.stack([covariance[:, network.pilots == pilot].sum(axis=1) for pilot in pilots], 1)
    return np.asarray(network.pilot_energy * heard + np.eye(covariance.shape[-1]))


def single_precision_suffices(network: Network, p_ul_mw: np.ndarray) -> bool:
    """Whether its rounding stays far below the noise, for UEs with up to these powers (K,).

    The strongest signals decide that. The weakest link must also be far from underflowing.
    """
    gain = network.gain[network.connectivity.any(axis=1)] / network.noise_mw
    snr = network.antennas * gain * p_ul_mw
    links = network.gain[network.connectivity] / network.noise_mw
    in_range = links.min(initial=1) > 1 / _SINGLE_RANGE and gain.max(initial=1) < _SINGLE_RANGE
    return bool(in_range and max(snr.sum(axis).max(initial=0) for axis in (0, 1)) < _SINGLE_SNR)


class Draw(NamedTuple):
    """The random part of n realisations at A APs. No data power changes it.

    Attributes:
        heard: The signal on each pilot in use, (n, A or 1, T, M); white with Gaussian fading.
        channels: (n, A, K, M). None with Gaussian fading, where the estimates stand in for them.
    """

    heard: Tensor
    channels: Tensor | None


@dataclass(frozen=True, eq=False)
class Estimator:
    """Draws a network's channels and their estimates.

    With Gaussian fading only the pilot signals are drawn. The estimates follow from them, and the
    errors are independent of them, so the errors' part of every expectation is known from `error`.
    That lowers both cost and variance.

    Attributes:
        filters: Map a pilot signal, which is white with Gaussian fading, to a UE's estimate less
            its mean, (L, K, M, M). Draws and estimates have their precision.
        error: Covariance of the estimation error, (L, K, M, M). Both are zero at an idle AP.
        slots: Each UE's pilot, numbered among those in use, (K,).
    """

    network: Network
    filters: Tensor
    error: Tensor
    slots: Tensor

    @classmethod
    def of(cls, network: Network, dtype: torch.dtype) -> "Estimator":
        pilots, slots = np.unique(network.pilots, return_inverse=True)
        shape = (network.aps, network.ues, network.antennas, network.antennas)
        filters, error = (torch.zeros(shape, dtype=each) for each in (dtype, torch.complex128))
        serving = np.flatnonzero(network.connectivity.any(axis=1))
        for aps in chunks(serving, CHUNK_ENTRIES // error[0].numel()):
            covariance = assumed_covariance(network, aps)
            root = np.linalg.cholesky(pilot_covariance(network, covariance, pilots))
            whitener = torch.from_numpy(np.linalg.inv(root)[:, slots])
            colour = network.pilot_energy**0.5 * torch.from_numpy(covariance) @ whitener.mH
            filters[aps] = (colour if network.gaussian else colour @ whitener).to(dtype)
            error[aps] = torch.from_numpy(covariance) - colour @ colour.mH
        return cls(network, filters, error, torch.from_numpy(slots))

    def draw(self, aps: np.ndarray, size: int, rng: np.random.Generator, *, alike: bool) -> Draw:
        """`size` realisations at some APs, which use the same random numbers if `alike`."""
        network = self.network
        shape = (size, 1 if alike else len(aps), network.ues, network.antennas)
        noise = _white(rng, (*shape[:2], int(self.slots.max()) + 1, network.antennas))
        if network.gaussian:
            return Draw(noise.to(self.filters.dtype), None)
        channels = self._turning_channels(aps, shape, rng)
        heard = noise.expand(-1, len(aps), -1, -1)
        heard = heard.index_add(2, self.slots, channels, alpha=network.pilot_energy**0.5)
        return Draw(heard.to(self.filters.dtype), channels.to(self.filters.dtype).contiguous())

    def draw_bytes(self, aps: int, *, alike: bool) -> int:
        """The size of one realisation of a `Draw` at that many APs."""
        network, pilots = self.network, int(self.slots.max()) + 1
        vectors = (
            pilots * (1 if alike else aps) if network.gaussian else (pilots + network.ues) * aps
        )
        return vectors * network.antennas * self.filters.element_size()

    def estimates(self, aps: np.ndarray, heard: Tensor, ues: Tensor | None = None) -> Tensor:
        """From a `Draw` at some APs: (n, A, K, M), or (n, A, S, M) for each AP's `ues` (A, S).

        They lie in memory in whichever order is quickest to make.
        """
        network = self.network
        at = torch.from_numpy(aps)[:, None], torch.arange(network.ues) if ues is None else ues
        filters, slots = self.filters[at], self.slots[at[1]]
        if heard.shape[1] == 1 and ues is None and network.antennas > 1:
            by_ue = heard[:, 0, slots].transpose(0, 1) @ filters.permute(1, 3, 0, 2).flatten(2)
            estimates = by_ue.unflatten(2, (len(aps), -1)).permute(1, 2, 0, 3)
        else:
            source = torch.arange(heard.shape[1]).expand(len(aps))
            places = heard.shape[2] * source[:, None] + slots
            signals = heard.flatten(1, 2).movedim(0, -1).contiguous()
            signals = signals.index_select(0, places.flatten()).unflatten(0, places.shape)
            multiply = torch.matmul if network.antennas > 1 else torch.mul
            estimates = multiply(filters, signals).movedim(-1, 0)
        if network.gaussian and network.mean is not None:
            estimates += torch.from_numpy(network.mean)[at] / network.noise_mw**0.5
        return estimates

    def impairment(self, aps: np.ndarray, weight_mw: Tensor) -> Tensor:
        """Noise plus estimation errors at some APs, (A, C, M, M), for UE powers (A or 1, C, K)."""
        error = torch.view_as_real(self.error[aps])
        total = (weight_mw @ error.flatten(2)).unflatten(2, error.shape[2:])
        return torch.view_as_complex(total) + torch.eye(error.shape[2])

    def error_leakage(self, aps: np.ndarray, spread: Tensor) -> Tensor:
        """`sum_n v^H C[l,j] v`, (A, S, K), from each combiner's `sum_n v v^H`, (A, S, M, M)."""
        return _reals(spread) @ _reals(self.error[aps]).mT

    def _turning_channels(
        self, aps: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator
    ) -> Tensor:
        network = self.network
        turn = np.exp(2j * np.pi * rng.random((*shape[:3], 1))) / network.noise_mw**0.5
        if network.samples is not None:
            picks = rng.integers(len(network.samples), size=shape[:3])
            links = aps[:, None], np.arange(network.ues)
            return torch.from_numpy(turn * network.samples[picks, *links])
        assert network.mean is not None
        scattered = torch.einsum("naky,akxy->nakx", _white(rng, shape), self._scattering[aps])
        return scattered + torch.from_numpy(turn * network.mean[aps])

    @cached_property
    def _scattering(self) -> Tensor:
        """Roots of the covariances, (L, K, M, M), which may be singular."""
        levels, vectors = np.linalg.eigh(self.network.covariance_at(slice(None)))
        return torch.from_numpy(
            vectors * np.sqrt(levels.clip(0) / self.network.noise_mw)[:, :, None]
        )


def chunks(items: np.ndarray, size: int) -> list[np.ndarray]:
    """Runs of `size` items, or of one if that is more."""
    size = max(size, 1)
    return [items[start : start + size] for start in range(0, len(items), size)]


def _white(rng: np.random.Generator, shape: tuple[int, ...]) -> Tensor:
    return torch.view_as_complex(torch.from_numpy(rng.standard_normal((*shape, 2))).mul_(0.5**0.5))


def _reals(matrices: Tensor) -> Tensor:
    """Vectors (..., 2 M M) whose inner product is `tr(X Y)`, for Hermitian X and Y (..., M, M)."""
    return torch.view_as_real(matrices).flatten(-3)
