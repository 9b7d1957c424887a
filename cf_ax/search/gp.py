"""A small Gaussian process that BoTorch's acquisitions accept.

At the sizes of a study, a GPyTorch model spends its time on lazy operators and autograd, not on
arithmetic. Dense tensors and an analytic gradient make the fit and each posterior far cheaper.
"""

import json
import math
from collections.abc import Callable
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from botorch.posteriors.posterior import Posterior
from scipy import linalg, optimize
from scipy.spatial import distance
from torch import Tensor

T = json.loads(os.environ.get("TUNE", "{}"))
_ROOT5 = math.sqrt(5)
_JITTER = 1e-8


@dataclass(frozen=True)
class Kernel:
    """A sum of g Matérn-5/2 terms, for one standardised outcome.

    Attributes:
        slopes: Inverse lengthscales (g, d), or (1, 1) for one that all coordinates share. They
            are zero for the coordinates that a term ignores.
        variances: (g,).
    """

    slopes: np.ndarray
    variances: np.ndarray
    nugget: float


def fit_kernel(
    x: np.ndarray, y: np.ndarray, noise: np.ndarray, noisy: bool, groups: np.ndarray | None
) -> Kernel:
    """The most probable kernel for points (n, d), values (n,) and known noise variances (n,).

    `groups` (g, d) marks the coordinates of each term. Without it there is one term with one
    lengthscale. `noisy` expects noise beyond the known. Priors are log-normal.
    """
    if groups is None:
        gaps = distance.cdist(x, x, "sqeuclidean").reshape(-1, 1)
        length, groups = math.sqrt(max(gaps.mean(), 1e-6)), np.ones((1, 1))
    else:
        gaps = np.square(x[:, None] - x).reshape(-1, x.shape[1])
        length = T.get("len", 0.35) * math.sqrt(x.shape[1])
    terms, count = groups.shape
    nugget = 0.03 if noisy else T.get("nug", 1e-3)
    centre = np.log([*[length] * count, *[T.get("var", 1.5) / terms] * terms, nugget])
    spread = np.array([*[T.get("lsd", 1.0)] * count, *[T.get("vsd", 1.5)] * terms, 2.0])

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        squares = np.exp(-2 * logs[:count]) * groups
        variances, nugget = np.exp(logs[count:-1]), np.exp(logs[-1])
        r = _ROOT5 * np.sqrt(squares @ gaps.T)
        decay = variances[:, None] * np.exp(-r)
        signal = (1 + r + r * r / 3) * decay
        covariance = signal.sum(axis=0).reshape(len(y), -1) + np.diag(noise + nugget)
        root = linalg.cholesky(covariance, lower=True, check_finite=False)
        precision = linalg.cho_solve((root, True), np.eye(len(y)), check_finite=False)
        weights = precision @ y
        slope = (precision - np.outer(weights, weights)) / 2
        by_length = ((slope.ravel() * (1 + r) * decay) @ gaps * squares).sum(axis=0) * 5 / 3
        gradient = np.r_[by_length, signal @ slope.ravel(), slope.trace() * nugget]
        z = (logs - centre) / spread
        return y @ weights / 2 + np.log(root.diagonal()).sum() + z @ z / 2, gradient + z / spread

    bounds = [*[(c - 5, c + 5) for c in centre[:-1]], (math.log(1e-6), 1.0)]
    options = {"maxiter": 60, "ftol": 1e-5}
    values = np.exp(optimize.minimize(loss, centre, jac=True, bounds=bounds, options=options).x)
    return Kernel(groups / values[:count], values[count:-1], float(values[-1]))


class GaussianProcess(Model):
    """Independent processes for the m columns of `y` (n, m), at points `x` (n, d).

    `stderr` (n, m) is the known noise, and NaN where there is noise of unknown size. For
    `groups`, see `fit_kernel`.
    """

    def __init__(
        self, x: np.ndarray, y: np.ndarray, stderr: np.ndarray, groups: np.ndarray | None
    ) -> None:
        super().__init__()
        scale = np.where(np.ptp(y, axis=0) > 0, y.std(axis=0), 1.0)
        centre = y.mean(axis=0) - T.get("pess", 0) * scale
        standard, noise = ((y - centre) / scale).T, np.nan_to_num(stderr / scale).T ** 2
        noise = noise + (T.get("het", 0) * (standard.max(1, keepdims=True) - standard)) ** 2
        kernels = [
            fit_kernel(x, *columns, groups)
            for columns in zip(standard, noise, np.isnan(stderr).any(axis=0), strict=True)
        ]
        self._centre, self._scale, self._x = map(torch.tensor, (centre, scale, x))
        self._slopes = torch.tensor(np.array([kernel.slopes for kernel in kernels])) * _ROOT5
        self._variances = torch.tensor(np.array([kernel.variances for kernel in kernels]))
        noise += np.array([[kernel.nugget] for kernel in kernels])
        covariance = self._kernel(self._x, self._x) + torch.diag_embed(torch.tensor(noise))
        self._whiten = _inverse_root(covariance)
        self._white_y = self._whiten.mT @ torch.tensor(standard)[..., None]

    @property
    def num_outputs(self) -> int:
        return len(self._centre)

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def _kernel(self, a: Tensor, b: Tensor) -> Tensor:
        """(m, ..., p, q) from points (..., p, d) and (..., q, d)."""
        shape = *self._variances.shape, *[1] * (a.dim() - 1), -1
        a, b = a * self._slopes.view(shape), b * self._slopes.view(shape)
        squares = a.square().sum(-1)[..., None] + b.square().sum(-1)[..., None, :] - 2 * a @ b.mT
        r = squares.clamp_min(1e-30).sqrt()
        return (self._variances.view(shape) * (1 + r + squares / 3) * torch.exp(-r)).sum(1)

    def posterior(self, X: Tensor, *args: Any, **kwargs: Any) -> "JointNormal":
        """The noiseless outcomes at points (..., q, d), jointly over q."""
        white = self._kernel(X.reshape(-1, X.shape[-1]), self._x) @ self._whiten
        mean = (white @ self._white_y)[..., 0].T * self._scale + self._centre
        white = white.unflatten(1, X.shape[:-1])
        covariance = self._kernel(X, X) - white @ white.mT
        return JointNormal(mean.unflatten(0, X.shape[:-1]), covariance.movedim(0, -3), self._scale)

    def conditioned(self, x: Tensor, values: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """The process that also knows exact values at points (p, d), for s draws (s, p, m) of them.

        Returns a function from points (b, d) to their means (s, b, m) and deviations (b, m).
        """
        white = self._kernel(x, self._x) @ self._whiten
        whiten = _inverse_root(self._kernel(x, x) - white @ white.mT)
        surprise = ((values - self._centre) / self._scale).permute(2, 1, 0) - white @ self._white_y
        # One map from the kernel at all n + p points to whitened features, and their weights.
        top = torch.cat([self._whiten, -self._whiten @ white.mT @ whiten], -1)
        both = torch.cat([top, torch.cat([torch.zeros_like(white), whiten], -1)], -2)
        weights = torch.cat([self._white_y.expand(-1, -1, len(values)), whiten.mT @ surprise], -2)
        known, prior = torch.cat([self._x, x]), self._variances.sum(1, keepdim=True)

        def predict(points: Tensor) -> tuple[Tensor, Tensor]:
            features = self._kernel(points, known) @ both
            variance = (prior - features.square().sum(-1)).clamp_min(_JITTER)
            mean = (features @ weights).permute(2, 1, 0) * self._scale + self._centre
            return mean, variance.sqrt().T * self._scale

        return predict


def _root(covariance: Tensor) -> Tensor:
    """Cholesky factors, with the least jitter that rounding allows."""
    identity = torch.eye(covariance.shape[-1], dtype=covariance.dtype)
    for jitter in (_JITTER, 1e-6, 1e-4, 1e-2):
        root, failed = torch.linalg.cholesky_ex(covariance + jitter * identity)
        if not failed.any():
            break
    return root


def _inverse_root(covariance: Tensor) -> Tensor:
    """`W` such that `W @ W.mT` is the inverse of the covariance."""
    identity = torch.eye(covariance.shape[-1], dtype=covariance.dtype)
    return torch.linalg.solve_triangular(_root(covariance), identity, upper=False).mT.contiguous()


class JointNormal(Posterior):
    """Mean (..., q, m) and one covariance per outcome, (..., m, q, q), in units of `scale` (m,)."""

    def __init__(self, mean: Tensor, covariance: Tensor, scale: Tensor) -> None:
        self.mean, self._covariance, self._scale = mean, covariance, scale
        self.batch_shape = mean.shape[:-2]

    @property
    def variance(self) -> Tensor:
        return self._covariance.diagonal(dim1=-2, dim2=-1).mT.clamp_min(0) * self._scale.square()

    @property
    def device(self) -> torch.device:
        return self.mean.device

    @property
    def dtype(self) -> torch.dtype:
        return self.mean.dtype

    @property
    def base_sample_shape(self) -> torch.Size:
        return self.mean.shape

    @property
    def batch_range(self) -> tuple[int, int]:
        return 0, -2

    def _extended_shape(self, sample_shape: tuple[int, ...] = ()) -> torch.Size:
        return torch.Size([*sample_shape, *self.mean.shape])

    def rsample(self, sample_shape: torch.Size | None = None) -> Tensor:
        sample_shape = sample_shape or torch.Size([1])
        shape = torch.Size([*sample_shape, *[1] * len(self.batch_shape), *self.mean.shape[-2:]])
        return self.rsample_from_base_samples(sample_shape, torch.randn(shape, dtype=self.dtype))

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        """Samples (samples, ..., q, m). BoTorch repeats the base samples over the batch axes."""
        normals = base_samples[(slice(None), *[0] * len(self.batch_shape))].permute(2, 1, 0)
        deviations = (_root(self._covariance) @ normals).movedim(-1, 0).mT
        return (self.mean + deviations * self._scale).contiguous()
