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


class Inputs(NamedTuple):
    """Of m points in each series.

    Attributes:
        groups: For the kernel, (S, m, F) each. A group has one length scale, of about 1.
        trend: For a linear mean that all series share, (S, m, T).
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
    """Typical standard deviations: of a series' constant, of its variation, and of noise."""

    offset: float
    variation: float
    noise: float


class _Hyperparameters(NamedTuple):
    """A linear mean, and a constant plus a Matern 5/2 kernel. `trust` scales reported noise."""

    intercept: Tensor
    slopes: Tensor
    offset: Tensor
    variation: Tensor
    noise: Tensor
    trust: Tensor
    relevance: Tensor

    @classmethod
    def of(cls, raw: Tensor, prior: Prior, trend: Tensor) -> "_Hyperparameters":
        """From parameters that are standard normal under the prior."""
        level, scales, trust, slopes, lengths = raw.tensor_split([1, 4, 5, 5 + trend.shape[-1]])
        offset, variation, noise = (raw.new_tensor(prior) * scales.exp()).square()
        slopes = prior.variation * slopes
        intercept = prior.offset * level - (trend @ slopes).mean().nan_to_num(0)
        relevance = (2 * lengths).exp() / len(lengths)
        return cls(intercept, slopes, offset, variation, noise, (trust / 2).exp(), relevance)

    def mean(self, inputs: Inputs) -> Tensor:
        return self.intercept + inputs.trend @ self.slopes

    def scaled(self, inputs: Inputs) -> Tensor:
        """The groups side by side, each over its length scale, (S, m, all F)."""
        pairs = zip(inputs.groups, self.relevance.sqrt(), strict=True)
        return torch.cat([group * scale for group, scale in pairs], dim=-1)

    def kernel(self, squared_distance: Tensor) -> Tensor:
        squared = 5 * squared_distance.clamp_min(1e-12)
        r = squared.sqrt()
        return self.offset + self.variation * (1 + r + squared / 3) * (-r).exp()

    def noise_variance(self, data: Data) -> Tensor:
        return self.trust * data.variance + self.noise * data.unreported

    def factor(self, covariance: Tensor) -> Tensor:
        jitter = _JITTER * (self.offset + self.variation) * torch.eye(covariance.shape[-1])
        return torch.linalg.cholesky(covariance + jitter)

    def whiten(self, squared_distance: Tensor, data: Data) -> tuple[Tensor, Tensor]:
        """The Cholesky factor (S, n, n) of the targets' covariance, and the innovations (S, n)."""
        root = self.factor(self.kernel(squared_distance) + self.noise_variance(data).diag_embed())
        residual = (data.targets - self.mean(data.inputs)).unsqueeze(-1)
        return root, torch.linalg.solve_triangular(root, residual, upper=False)[..., 0]


@dataclass(frozen=True, eq=False)
class Gp:
    """A posterior.

    Attributes:
        innovations: Each target's error as predicted from the earlier ones, in standard
            deviations, (S, n).
    """

    data: Data
    _hyper: _Hyperparameters
    _scaled: Tensor
    _root: Tensor
    innovations: Tensor

    @classmethod
    def fit(cls, data: Data, prior: Prior) -> "Gp":
        """With the most probable hyperparameters. Without observations, the prior."""
        hyper = _most_probable(data, prior)
        scaled = hyper.scaled(data.inputs)
        return cls(data, hyper, scaled, *hyper.whiten(_squared_distance(scaled, scaled), data))

    @property
    def noise_variance(self) -> Tensor:
        """Of each target, (S, n)."""
        return self._hyper.noise_variance(self.data)

    def mean(self, inputs: Inputs) -> Tensor:
        """(S, m); differentiable."""
        hyper = self._hyper
        cross = hyper.kernel(_squared_distance(hyper.scaled(inputs), self._scaled))
        return hyper.mean(inputs) + (cross * self._weights).sum(-1)

    def root(self, inputs: Inputs) -> Tensor:
        """A Cholesky factor (S, m, m) of the joint posterior covariance."""
        hyper, scaled = self._hyper, self._hyper.scaled(inputs)
        cross = hyper.kernel(_squared_distance(self._scaled, scaled))
        explained = torch.linalg.solve_triangular(self._root, cross, upper=False)
        prior = hyper.kernel(_squared_distance(scaled, scaled))
        return hyper.factor(prior - explained.mT @ explained)

    @cached_property
    def _weights(self) -> Tensor:
        innovations = self.innovations.unsqueeze(-1)
        return torch.linalg.solve_triangular(self._root.mT, innovations, upper=True).mT


def _squared_distance(left: Tensor, right: Tensor) -> Tensor:
    norms = left.square().sum(-1, keepdim=True) + right.square().sum(-1).unsqueeze(-2)
    return torch.baddbmm(norms, left, right.mT, alpha=-2)


@torch.enable_grad()
def _most_probable(data: Data, prior: Prior) -> _Hyperparameters:
    latest = slice(-_FIT_OBSERVATIONS, None)
    data = Data(data.inputs.at(latest), *(part[:, latest] for part in data[1:]))
    groups, trend = data.inputs
    by_group = torch.stack([_squared_distance(group, group) for group in groups], dim=-1)

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        raw = torch.tensor(values, requires_grad=True)
        hyper = _Hyperparameters.of(raw, prior, trend)
        root, innovations = hyper.whiten(by_group @ hyper.relevance, data)
        misfit = (innovations.square().sum() + raw.square().sum()) / 2
        total = (misfit + root.diagonal(dim1=1, dim2=2).log().sum()) / data.targets.numel()
        return total.item(), torch.autograd.grad(total, raw)[0].numpy()

    raw = np.zeros(5 + trend.shape[-1] + len(groups))
    if data.targets.numel():
        options = {"maxiter": _FIT_ITERATIONS, "ftol": 1e-5}
        bounds = [(-6, 4)] * len(raw)
        raw = minimize(loss, raw, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return _Hyperparameters.of(torch.from_numpy(raw), prior, trend)
