"""Random MMSE channel estimates, drawn in chunks of bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from cf_ax.radio.network import Network

_CHUNK_ENTRIES = 2**19


@dataclass(frozen=True, eq=False)
class Estimator:
    """MMSE estimation over a noise power of 1.

    Only the estimates are sampled. Their errors are independent of them, so the errors' part of
    every expectation is known from `error`, which lowers both cost and variance.

    Attributes:
        colour: Maps a white pilot observation to a UE's estimate, (L, K, M, M).
        error: Covariance of the estimation error, (L, K, M, M).
        slots: Each UE's pilot, numbered among those in use, (K,).
    """

    colour: Tensor
    error: Tensor
    slots: Tensor

    @classmethod
    def of(cls, network: Network) -> "Estimator":
        energy = network.pilot_power_mw * network.tau_p
        slots = torch.from_numpy(np.unique(network.pilots, return_inverse=True)[1])
        shape = (network.aps, network.ues, network.antennas, network.antennas)
        colour, error = torch.empty((2, *shape), dtype=torch.complex128)
        for ap in range(network.aps):
            covariance = torch.from_numpy(network.covariance_at(ap) / network.noise_mw)
            received = torch.zeros_like(covariance).index_add(0, slots, covariance)[slots]
            root = torch.linalg.cholesky(energy * received + torch.eye(network.antennas))
            colour[ap] = (
                energy**0.5 * torch.linalg.solve_triangular(root, covariance, upper=False).mH
            )
            error[ap] = covariance - colour[ap] @ colour[ap].mH
        return cls(colour, error, slots)

    def draw(self, realizations: int, rng: np.random.Generator) -> Iterator[Tensor]:
        """Estimates (n, L, M, K), in chunks whose n sum to `realizations`."""
        aps, ues, antennas, _ = self.colour.shape
        chunk = max(1, _CHUNK_ENTRIES // (aps * max(ues, antennas) ** 2))
        for done in range(0, realizations, chunk):
            shape = (min(chunk, realizations - done), aps, int(self.slots.max()) + 1, antennas, 2)
            white = torch.view_as_complex(torch.from_numpy(rng.normal(0, 0.5**0.5, shape)))
            estimates = self.colour @ white.permute(1, 2, 3, 0)[:, self.slots]
            yield estimates.permute(3, 0, 2, 1).contiguous()

    def impairment(self, weight_mw: Tensor) -> Tensor:
        """Noise plus estimation errors at each AP, (L, M, M), for UE powers (K,) or (L, K)."""
        return (self.error * weight_mw[..., None, None]).sum(1) + torch.eye(self.error.shape[-1])

    def error_leakage(self, combiners: Tensor) -> Tensor:
        """`sum_n v[l,k]^H C[l,j] v[l,k]`, (L, K, K), from combiners (n, L, M, K)."""
        by_ue = combiners.permute(1, 3, 2, 0)
        return ((by_ue @ by_ue.mH).flatten(2) @ self.error.flatten(2).mH).real
