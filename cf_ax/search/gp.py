"""A small Gaussian process that BoTorch's acquisitions accept.

At the sizes of a study, a GPyTorch model spends its time on lazy operators and autograd, not on
arithmetic. Dense tensors and an analytic gradient make the fit and each posterior far cheaper.
"""

import json
import math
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
    """Matérn-5/2 settings for one standardised outcome; `lengthscales` is (d,) or (1,)."""

    lengthscales: np.ndarray
    variance: float
    nugget: float


def fit_kernel(x: np.ndarray, y: np.ndarray, noise: np.ndarray, noisy: bool, ard: bool) -> Kernel:
    """The most probable kernel for points (n, d), values (n,) and known noise variances (n,).

    Priors are log-normal. `noisy` expects noise beyond the known; without `ard`, all the
    coordinates share one lengthscale, whose prior follows the distances between the points.
    """
    if ard:
        gaps = np.square(x[:, None] - x)
        length = T.get("len", 0.35) * math.sqrt(x.shape[1])
    else:
        gaps = distance.cdist(x, x, "sqeuclidean")[..., None]
        length = math.sqrt(max(gaps.mean(), 1e-6))
    count = gaps.shape[-1]
    gaps = gaps.reshape(-1, count)
    centre = np.log([*[length] * count, T.get("var", 1.5), 0.03 if noisy else T.get("nug", 1e-3)])
    spread = np.array([*[T.get("lsd", 1.0)] * count, 1.0, 2.0])

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        inverse_squares, (variance, nugget) = np.exp(-2 * logs[:-2]), np.exp(logs[-2:])
        r = _ROOT5 * np.sqrt(gaps @ inverse_squares).reshape(len(y), len(y))
        decay = variance * np.exp(-r)
        signal = (1 + r + r * r / 3) * decay
        root = linalg.cholesky(signal + np.diag(noise + nugget), lower=True, check_finite=False)
        precision = linalg.cho_solve((root, True), np.eye(len(y)), check_finite=False)
        weights = precision @ y
        slope = (precision - np.outer(weights, weights)) / 2
        by_length = (slope * (1 + r) * decay).ravel() @ gaps * inverse_squares * 5 / 3
        gradient = np.r_[by_length, (slope * signal).sum(), slope.trace() * nugget]
        z = (logs - centre) / spread
        return y @ weights / 2 + np.log(root.diagonal()).sum() + z @ z / 2, gradient + z / spread

    bounds = [*[(c - 5, c + 5) for c in centre[:-1]], (math.log(1e-6), 1.0)]
    options = {"maxiter": 60, "ftol": 1e-6}
    found = optimize.minimize(loss, centre, jac=True, bounds=bounds, options=options)
    values = np.exp(found.x)
    return Kernel(values[:-2], float(values[-2]), float(values[-1]))


class GaussianProcess(Model):
    """Independent processes for the m columns of `y` (n, m), at points `x` (n, d).

    `stderr` (n, m) is the known noise, and NaN where there is noise of unknown size.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, stderr: np.ndarray, ard: bool = True) -> None:
        super().__init__()
        scale = np.where(np.ptp(y, axis=0) > 0, y.std(axis=0), 1.0)
        centre = y.mean(axis=0) - T.get("pess", 0) * scale
        standard, noise = ((y - centre) / scale).T, np.nan_to_num(stderr / scale).T ** 2
        self.kernels = [
            fit_kernel(x, *columns, ard)
            for columns in zip(standard, noise, np.isnan(stderr).any(axis=0), strict=True)
        ]
        self._centre, self._scale = torch.tensor(centre), torch.tensor(scale)
        self._lengths = torch.tensor(np.array([k.lengthscales for k in self.kernels]))[:, None]
        self._variance = torch.tensor(np.array([k.variance for k in self.kernels]))[:, None, None]
        self._x = torch.tensor(x) / self._lengths
        noise += np.array([[k.nugget] for k in self.kernels])
        covariance = self._kernel(self._x, self._x) + torch.diag_embed(torch.tensor(noise))
        identity = torch.eye(len(x), dtype=torch.float64)
        root = torch.linalg.cholesky(covariance)
        self._whiten = torch.linalg.solve_triangular(root, identity, upper=False).mT.contiguous()
        self._white_y = self._whiten.mT @ torch.tensor(standard)[..., None]

    @property
    def num_outputs(self) -> int:
        return len(self.kernels)

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def _kernel(self, a: Tensor, b: Tensor) -> Tensor:
        """(m, ..., p, q) from scaled points (m, ..., p, d) and (m, ..., q, d)."""
        squares = a.square().sum(-1)[..., None] + b.square().sum(-1)[..., None, :] - 2 * a @ b.mT
        r = (5 * squares).clamp_min(1e-30).sqrt()
        variance = self._variance.view(-1, *[1] * (r.dim() - 1))
        return variance * (1 + r + r * r / 3) * torch.exp(-r)

    def posterior(self, X: Tensor, *args: Any, **kwargs: Any) -> "JointNormal":
        """The noiseless outcomes at points (..., q, d), jointly over q."""
        scaled = X.reshape(-1, X.shape[-1]) / self._lengths
        white = self._kernel(scaled, self._x) @ self._whiten
        mean = (white @ self._white_y)[..., 0].T * self._scale + self._centre
        scaled, white = (t.unflatten(1, X.shape[:-1]) for t in (scaled, white))
        covariance = self._kernel(scaled, scaled) - white @ white.mT
        return JointNormal(mean.unflatten(0, X.shape[:-1]), covariance.movedim(0, -3), self._scale)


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
        identity = torch.eye(self.mean.shape[-2], dtype=self.dtype)
        for jitter in (_JITTER, 1e-6, 1e-4, 1e-2):
            root, failed = torch.linalg.cholesky_ex(self._covariance + jitter * identity)
            if not failed.any():
                break
        return (self.mean + (root @ normals).movedim(-1, 0).mT * self._scale).contiguous()
