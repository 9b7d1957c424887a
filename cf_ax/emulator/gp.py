"""Many small Gaussian processes that share their hyperparameters.

S series each have their own inputs and n observations. This is plain torch rather than GPyTorch,
whose overhead per call would be most of the time of an ascent on the posterior mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

_FIT_OBSERVATIONS = 40  # hyperparameters come from the latest ones; the posterior uses them all
_FIT_ITERATIONS = 40
_JITTER = 1e-8


class Data(NamedTuple):
    """What a GP learns from.

    Attributes:
        features: Groups of inputs, (S, n, F) each. A group has one length scale, of about 1.
        targets: (S, n).
        variance: The reported noise of each target, (S, n).
        unreported: Multiplies a learned noise variance; zero where the noise is reported, (S, n).
    """

    features: Sequence[Tensor]
    targets: Tensor
    variance: Tensor
    unreported: Tensor


class Prior(NamedTuple):
    """Typical standard deviations: of a series' constant, of its variation, and of noise."""

    offset: float
    variation: float
    noise: float


class _Kernel(NamedTuple):
    """A constant plus a Matern 5/2 kernel. `trust` scales the reported noise variance."""

    mean: Tensor
    offset: Tensor
    variation: Tensor
    noise: Tensor
    trust: Tensor
    relevance: Tensor

    @classmethod
    def of(cls, raw: Tensor, prior: Prior) -> "_Kernel":
        """From parameters that are standard normal under the prior."""
        offset, variation, noise = (raw.new_tensor(prior) * raw[1:4].exp()).square()
        relevance = (2 * raw[5:]).exp() / (len(raw) - 5)
        return cls(raw[0] * prior.offset, offset, variation, noise, (raw[4] / 2).exp(), relevance)

    def __call__(self, distances: Tensor) -> Tensor:
        """From squared distances by group, (S, m, n, G), to covariances (S, m, n)."""
        r = (5 * (distances @ self.relevance) + 1e-12).sqrt()
        return self.offset + self.variation * (1 + r + r.square() / 3) * (-r).exp()

    def noise_variance(self, data: Data) -> Tensor:
        return self.trust * data.variance + self.noise * data.unreported

    def whiten(self, distances: Tensor, data: Data) -> tuple[Tensor, Tensor]:
        """The Cholesky factor (S, n, n) of the targets' covariance, and the innovations (S, n)."""
        noise = self.noise_variance(data) + _JITTER * (self.offset + self.variation)
        root = torch.linalg.cholesky(self(distances) + torch.diag_embed(noise))
        residual = (data.targets - self.mean).unsqueeze(-1)
        return root, torch.linalg.solve_triangular(root, residual, upper=False)[..., 0]


@dataclass(frozen=True, eq=False)
class Gp:
    """A posterior.

    Attributes:
        innovations: Each target's error as predicted from the earlier ones, in standard
            deviations, (S, n).
    """

    data: Data
    _kernel: _Kernel
    _root: Tensor
    innovations: Tensor

    @classmethod
    def fit(cls, data: Data, prior: Prior) -> "Gp":
        """With the most probable hyperparameters. Without observations, the prior."""
        distances = _distances(data.features, data.features)
        kernel = _Kernel.of(_most_probable(distances, data, prior), prior)
        return cls(data, kernel, *kernel.whiten(distances, data))

    @property
    def noise_variance(self) -> Tensor:
        """Of each target, (S, n)."""
        return self._kernel.noise_variance(self.data)

    def mean(self, features: Sequence[Tensor]) -> Tensor:
        """(S, m) at groups of inputs (S, m, F); differentiable."""
        cross = self._kernel(_distances(features, self.data.features))
        return self._kernel.mean + (cross @ self._weights)[..., 0]

    def root(self, features: Sequence[Tensor]) -> Tensor:
        """A Cholesky factor (S, m, m) of the joint posterior covariance."""
        kernel = self._kernel
        cross = kernel(_distances(self.data.features, features))
        explained = torch.linalg.solve_triangular(self._root, cross, upper=False)
        covariance = kernel(_distances(features, features)) - explained.mT @ explained
        jitter = _JITTER * (kernel.offset + kernel.variation) * torch.eye(cross.shape[-1])
        return torch.linalg.cholesky(covariance + jitter)

    @cached_property
    def _weights(self) -> Tensor:
        return torch.linalg.solve_triangular(self._root.mT, self.innovations[..., None], upper=True)


def _distances(left: Sequence[Tensor], right: Sequence[Tensor]) -> Tensor:
    squares = [
        a.square().sum(-1, keepdim=True) + b.square().sum(-1).unsqueeze(-2) - 2 * a @ b.mT
        for a, b in zip(left, right, strict=True)
    ]
    return torch.stack(squares, dim=-1).clamp_min(0)


@torch.enable_grad()
def _most_probable(distances: Tensor, data: Data, prior: Prior) -> Tensor:
    start = np.zeros(5 + len(data.features))
    if data.targets.numel() == 0:
        return torch.from_numpy(start)
    latest = slice(-_FIT_OBSERVATIONS, None)
    distances = distances[:, latest, latest].contiguous()
    data = Data((), *(part[:, latest] for part in data[1:]))

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        raw = torch.tensor(values, requires_grad=True)
        root, innovations = _Kernel.of(raw, prior).whiten(distances, data)
        misfit = (innovations.square().sum() + raw.square().sum()) / 2
        total = (misfit + root.diagonal(dim1=1, dim2=2).log().sum()) / data.targets.numel()
        return total.item(), torch.autograd.grad(total, raw)[0].numpy()

    options = {"maxiter": _FIT_ITERATIONS, "ftol": 1e-5}
    bounds = [(-6, 3)] * len(start)
    result = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return torch.from_numpy(result.x)
