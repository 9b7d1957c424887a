"""A small Gaussian process that BoTorch's acquisitions accept.

At the sizes of a study, a GPyTorch model spends its time on lazy operators and autograd, not on
arithmetic. Dense tensors and an analytic gradient make the fit and each posterior far cheaper.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from botorch.posteriors.posterior import Posterior
from torch import Tensor

from cf_ax.surrogates.kernel import fit_kernel

_JITTER = 1e-8
_SHARPNESS = 200  # of the smooth minimum, per standard deviation of the outcome


class GaussianProcess(Model):
    """Independent processes for the m columns of `y` (n, m), at points `x` (n, d).

    Args:
        stderr: The known noise (n, m), and NaN where there is noise of unknown size.
        groups: See `fit_kernel`.
        parts: For a column that is the least of K values, those values (n, K). A minimum has
            kinks that no smooth kernel fits, so its mean is the least of the parts' means.
    """

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        stderr: np.ndarray,
        groups: np.ndarray | None,
        parts: Mapping[int, np.ndarray] | None = None,
    ) -> None:
        super().__init__()
        centre, scale = y.mean(axis=0), np.where(np.ptp(y, axis=0) > 0, y.std(axis=0), 1.0)
        standard, noise = ((y - centre) / scale).T, np.nan_to_num(stderr / scale).T ** 2
        kernel = fit_kernel(x, standard, noise, np.isnan(stderr).any(axis=0), groups)
        self._centre, self._scale, self._x = map(torch.tensor, (centre, scale, x))
        self._slopes = torch.tensor(kernel.slopes) * math.sqrt(5)
        self._variances = torch.tensor(kernel.variances)
        diagonal = torch.diag_embed(torch.tensor(noise + kernel.nuggets[:, None]))
        self._whiten = _inverse_root(self._kernel(self._x, self._x) + diagonal)
        self._targets = []  # by column, its parts' means (K,) and whitened values (n, K)
        for column, whiten in enumerate(self._whiten):
            values = (parts or {}).get(column, y[:, [column]])
            scaled = torch.tensor((values - centre[column]) / scale[column])
            self._targets.append((scaled.mean(0), whiten.mT @ (scaled - scaled.mean(0))))

    def _mean(self, white: Tensor) -> Tensor:
        """Standardised means (m, b) from whitened kernel rows (m, b, n)."""
        means = [
            (-_SHARPNESS * (rows @ weights + offsets)).logsumexp(-1)
            for rows, (offsets, weights) in zip(white, self._targets, strict=True)
        ]
        return torch.stack(means) / -_SHARPNESS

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
        mean = self._mean(white).T * self._scale + self._centre
        white = white.unflatten(1, X.shape[:-1])
        covariance = self._kernel(X, X) - white @ white.mT
        return JointNormal(mean.unflatten(0, X.shape[:-1]), covariance.movedim(0, -3), self._scale)

    def conditioned(self, x: Tensor, values: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """The process that also knows exact values at points (p, d), for s draws (s, p, m) of them.

        Returns a function from points (b, d) to their means (s, b, m) and deviations (b, m).
        """
        white = self._kernel(x, self._x) @ self._whiten
        whiten = _inverse_root(self._kernel(x, x) - white @ white.mT)
        standard = ((values - self._centre) / self._scale).permute(2, 1, 0)
        surprise = whiten.mT @ (standard - self._mean(white)[..., None])
        known, prior = torch.cat([self._x, x]), self._variances.sum(1, keepdim=True)

        def predict(points: Tensor) -> tuple[Tensor, Tensor]:
            to_data, to_x = self._kernel(points, known).split([len(self._x), len(x)], -1)
            from_data = to_data @ self._whiten
            from_x = (to_x - from_data @ white.mT) @ whiten
            mean = self._mean(from_data)[..., None] + from_x @ surprise
            variance = prior - from_data.square().sum(-1) - from_x.square().sum(-1)
            sd = variance.clamp_min(_JITTER).sqrt()
            return mean.permute(2, 1, 0) * self._scale + self._centre, sd.T * self._scale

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
        normals = base_samples.movedim(0, -1)[(0,) * len(self.batch_shape)].transpose(0, 1)
        deviations = (_root(self._covariance) @ normals).movedim(-1, 0).mT
        return (self.mean + deviations * self._scale).contiguous()
