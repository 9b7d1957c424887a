"""Many small Gaussian processes that share their hyperparameters.

S series each have their own inputs and n observations. This is plain torch rather than GPyTorch:
an ascent differentiates the posterior mean at every step, so that must be a few matrix products.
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
_SCALARS = 6  # hyperparameters besides the length scales


class Inputs(NamedTuple):
    """Of m points in each series.

    Attributes:
        groups: For the kernel's Matern part, (S, m, F) each, with one length scale near 1.
        trend: For its linear part, (S, m, T).
    """

    groups: Sequence[Tensor]
    trend: Tensor

    def at(self, points: slice | list[int]) -> "Inputs":
        return Inputs([group[:, points] for group in self.groups], self.trend[:, points])


class Data(NamedTuple):
    """What a GP learns from.

    Attributes:
        targets: (S, n).
        variance: The reported noise of each target, (S, n).
        unreported: Multiplies a learned noise variance; zero where the noise is reported, (S, n).
    """

    inputs: Inputs
    targets: Tensor
    variance: Tensor
    unreported: Tensor


class Prior(NamedTuple):
    """Typical standard deviations: of a series' constant, slopes and variation, and of noise.

    With n observations, `doubt` multiplies the posterior covariance by `1 + doubt / n`, because
    hyperparameters fitted to few points are too sure of themselves.
    """

    offset: float
    slope: float
    variation: float
    noise: float
    doubt: float = 0.0


class _Kernel(NamedTuple):
    """A constant, a linear and a Matern 5/2 part, around `mean`. `trust` scales reported noise."""

    mean: Tensor
    offset: Tensor
    slope: Tensor
    variation: Tensor
    noise: Tensor
    trust: Tensor
    relevance: Tensor

    @classmethod
    def of(cls, raw: Tensor, prior: Prior) -> "_Kernel":
        """From parameters that are standard normal under the prior."""
        mean, scales, trust, lengths = raw.tensor_split([1, 5, _SCALARS])
        offset, slope, variation, noise = (raw.new_tensor(prior[:4]) * scales.exp()).square()
        relevance = (2 * lengths).exp() / len(lengths)
        trust = (trust / 2).exp()
        return cls(prior.offset * mean, offset, slope, variation, noise, trust, relevance)

    def __call__(self, squared_distance: Tensor, trend_product: Tensor) -> Tensor:
        squared = 5 * squared_distance.clamp_min(1e-12)
        r = squared.sqrt()
        matern = (1 + r + squared / 3) * (-r).exp()
        return self.offset + self.slope * trend_product + self.variation * matern

    def place(self, inputs: Inputs, data: Data) -> "_Points":
        pairs = zip(inputs.groups, self.relevance.sqrt(), strict=True)
        scaled = torch.cat([group * scale for group, scale in pairs], dim=-1)
        return _Points(scaled, _centred(inputs.trend, data))

    def between(self, left: "_Points", right: "_Points") -> Tensor:
        return self(_squared_distance(left.scaled, right.scaled), left.trend @ right.trend.mT)

    def noise_variance(self, data: Data) -> Tensor:
        return self.trust * data.variance + self.noise * data.unreported

    def factor(self, covariance: Tensor) -> Tensor:
        jitter = _JITTER * (self.offset + self.slope + self.variation)
        return torch.linalg.cholesky(covariance + jitter * torch.eye(covariance.shape[-1]))

    def whiten(self, covariance: Tensor, data: Data) -> tuple[Tensor, Tensor]:
        """The Cholesky factor (S, n, n) of the targets' covariance, and the innovations (S, n)."""
        root = self.factor(covariance + self.noise_variance(data).diag_embed())
        residual = (data.targets - self.mean).unsqueeze(-1)
        return root, torch.linalg.solve_triangular(root, residual, upper=False)[..., 0]


class _Points(NamedTuple):
    """Inputs as the kernel uses them: the groups over their length scales, the trend centred."""

    scaled: Tensor
    trend: Tensor


@dataclass(frozen=True, eq=False)
class Gp:
    """A posterior.

    Attributes:
        innovations: Each target's error as predicted from the earlier ones, in standard
            deviations, (S, n).
    """

    data: Data
    kernel: _Kernel
    _doubt: float
    _seen: _Points
    _root: Tensor
    innovations: Tensor

    @classmethod
    def fit(cls, data: Data, prior: Prior) -> "Gp":
        """With the most probable hyperparameters. Without observations, the prior."""
        kernel = _most_probable(data, prior)
        seen = kernel.place(data.inputs, data)
        return cls(
            data, kernel, prior.doubt, seen, *kernel.whiten(kernel.between(seen, seen), data)
        )

    @property
    def noise_variance(self) -> Tensor:
        """Of each target, (S, n)."""
        return self.kernel.noise_variance(self.data)

    def mean(self, inputs: Inputs) -> Tensor:
        """(S, m); differentiable."""
        cross = self.kernel.between(self.kernel.place(inputs, self.data), self._seen)
        return self.kernel.mean + (cross * self._weights).sum(-1)

    def root(self, inputs: Inputs) -> Tensor:
        """A Cholesky factor (S, m, m) of the joint posterior covariance."""
        kernel, points = self.kernel, self.kernel.place(inputs, self.data)
        cross = kernel.between(self._seen, points)
        explained = torch.linalg.solve_triangular(self._root, cross, upper=False)
        root = kernel.factor(kernel.between(points, points) - explained.mT @ explained)
        count = self.innovations.shape[-1]
        return root * (1 + self._doubt / count) ** 0.5 if count else root

    @cached_property
    def _weights(self) -> Tensor:
        innovations = self.innovations.unsqueeze(-1)
        return torch.linalg.solve_triangular(self._root.mT, innovations, upper=True).mT


def _squared_distance(left: Tensor, right: Tensor) -> Tensor:
    norms = left.square().sum(-1, keepdim=True) + right.square().sum(-1).unsqueeze(-2)
    return torch.baddbmm(norms, left, right.mT, alpha=-2)


def _centred(trend: Tensor, data: Data) -> Tensor:
    """Zero when there are no observations to centre on."""
    return trend - data.inputs.trend.mean(1, keepdim=True) if data.targets.numel() else 0 * trend


@torch.enable_grad()
def _most_probable(data: Data, prior: Prior) -> _Kernel:
    latest = slice(-_FIT_OBSERVATIONS, None)
    data = Data(data.inputs.at(latest), *(part[:, latest] for part in data[1:]))
    groups, trend = data.inputs.groups, _centred(data.inputs.trend, data)
    by_group = torch.stack([_squared_distance(group, group) for group in groups], dim=-1)
    trend_product = trend @ trend.mT

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        raw = torch.tensor(values, requires_grad=True)
        kernel = _Kernel.of(raw, prior)
        root, innovations = kernel.whiten(kernel(by_group @ kernel.relevance, trend_product), data)
        misfit = (innovations.square().sum() + raw.square().sum()) / 2
        total = (misfit + root.diagonal(dim1=1, dim2=2).log().sum()) / data.targets.numel()
        return total.item(), torch.autograd.grad(total, raw)[0].numpy()

    raw = np.zeros(_SCALARS + len(groups))
    if data.targets.numel():
        options = {"maxiter": _FIT_ITERATIONS, "ftol": 1e-5}
        bounds = [(-6, 4)] * len(raw)
        raw = minimize(loss, raw, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return _Kernel.of(torch.from_numpy(raw), prior)
