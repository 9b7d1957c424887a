"""A study's metrics over the unit cube, as a model that BoTorch's acquisitions accept."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from botorch.posteriors.posterior import Posterior
from torch import Tensor

from cf_ax.surrogates.fitting import JITTER, Data, Prior
from cf_ax.surrogates.gp import Gp
from cf_ax.surrogates.kernel import Inputs

_PRIOR = Prior(offset=0, slope=0, variation=1.2, noise=0.03, length=0.35, mistrust=0, latest=1000)
_UNKNOWN_NOISE = 0.17
_SHARPNESS = 200  # of the smooth minimum, per standard deviation of the outcome


class OutcomeModel(Model):
    """Independent processes for the m columns of `y` (n, m), at points `x` (n, d).

    Args:
        stderr: The known noise (n, m), and NaN where there is noise of unknown size.
        groups: Masks (T, d) of the coordinates in each term of the kernel. Without them there is
            one term, and one length scale for all coordinates.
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
        self._centre, self._scale = torch.tensor(centre), torch.tensor(scale)
        if groups is None:
            self._sizes = tuple(x.shape[1:])
            prior = _PRIOR._replace(length=max(2 * x.var(axis=0).sum(), 1e-6) ** 0.5)
        else:
            self._sizes, prior = (1,) * x.shape[1], _PRIOR._replace(terms=groups)
        targets = torch.tensor((y - centre) / scale).T
        variance = torch.tensor(np.nan_to_num(stderr / scale)).T.square()
        data = Data(self._inputs(torch.tensor(x)), targets, variance, torch.ones_like(targets))
        noise = np.where(np.isnan(stderr).any(axis=0), _UNKNOWN_NOISE, prior.noise)
        self.gp = Gp.fit_each(data, [prior._replace(noise=value) for value in noise])
        self._parts = {}  # by column, the parts' means (K,) and innovations (n, K)
        for column, values in (parts or {}).items():
            scaled = torch.tensor((values - centre[column]) / scale[column])
            middle = scaled.mean(0)
            self._parts[column] = middle, self.gp.whiten[column].mT @ (scaled - middle)

    @property
    def num_outputs(self) -> int:
        return len(self._centre)

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def posterior(self, X: Tensor, *args: Any, **kwargs: Any) -> "JointNormal":
        """The noiseless outcomes at points (..., q, d), jointly over q."""
        gp, points = self.gp, self.gp.kernel.place(self._inputs(X))
        explained = gp.explained(gp.kernel.place(self._inputs(X.reshape(-1, X.shape[-1]))))
        mean = (self._mean(explained).T * self._scale + self._centre).unflatten(0, X.shape[:-1])
        explained = explained.unflatten(1, X.shape[:-1])
        covariance = gp.kernel.between(points, points) - explained @ explained.mT
        return JointNormal(mean, covariance.movedim(0, -3), self._scale, gp.factor)

    def conditioned(self, x: Tensor, values: Tensor) -> Callable[[Tensor], tuple[Tensor, Tensor]]:
        """The process that also knows exact values at points (p, d), for s draws (s, p, m) of them.

        Returns a function from points (b, d) to their means (s, b, m) and deviations (b, m).
        """
        gp, kernel, given = self.gp, self.gp.kernel, self._inputs(x)
        points = kernel.place(given)
        explained = gp.explained(points)
        whiten = gp.inverse_root(kernel.between(points, points) - explained @ explained.mT)
        standard = ((values - self._centre) / self._scale).permute(2, 1, 0)
        surprise = whiten.mT @ (standard - self._mean(explained)[..., None])
        pairs = zip(gp.data.inputs[:2], given[:2], strict=True)
        features, trend = (torch.cat(pair, 1) for pair in pairs)
        known = kernel.place(Inputs(features, trend, self._sizes))

        def predict(new: Tensor) -> tuple[Tensor, Tensor]:
            points = kernel.place(self._inputs(new))
            to_data, to_x = kernel.between(points, known).split([explained.shape[-1], len(x)], -1)
            from_data = to_data @ gp.whiten
            from_x = (to_x - from_data @ explained.mT) @ whiten
            mean = self._mean(from_data)[..., None] + from_x @ surprise
            seen = from_data.square().sum(-1) + from_x.square().sum(-1)
            sd = (kernel.variance(points) - seen).clamp_min(JITTER).sqrt()
            return mean.permute(2, 1, 0) * self._scale + self._centre, sd.T * self._scale

        return predict

    def _inputs(self, x: Tensor) -> Inputs:
        return Inputs(x[None], x[None, ..., :0], self._sizes)

    def _mean(self, explained: Tensor) -> Tensor:
        """Standardised means (m, b), from `Gp.explained` (m, b, n)."""
        means = list(
            (explained @ self.gp.innovations[..., None])[..., 0] + self.gp.kernel.mean[:, None]
        )
        for column, (middle, innovations) in self._parts.items():
            parts = torch.addmm(middle, explained[column], innovations)
            means[column] = (-_SHARPNESS * parts).logsumexp(-1) / -_SHARPNESS
        return torch.stack(means)


class JointNormal(Posterior):
    """Mean (..., q, m) and one covariance per outcome, (..., m, q, q), in units of `scale` (m,)."""

    def __init__(
        self, mean: Tensor, covariance: Tensor, scale: Tensor, factor: Callable[[Tensor], Tensor]
    ) -> None:
        self.mean, self._covariance, self._scale, self._factor = mean, covariance, scale, factor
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
        deviations = (self._factor(self._covariance) @ normals).movedim(-1, 0).mT
        return (self.mean + deviations * self._scale).contiguous()
