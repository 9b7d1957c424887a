"""A model of outcomes that also knows drawn values at some points, with its slopes written out.

A search asks this for a few points at a time, a hundred times a step. At that size torch and its
autograd cost several times the arithmetic, so the model's tensors are used as NumPy arrays.
"""

from collections.abc import Callable

import numpy as np
import torch

from cf_ax.search.fitting import JITTER
from cf_ax.search.kernel import matern
from cf_ax.search.outcomes import SHARPNESS, OutcomeModel

PullBack = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Conditional:
    """The model, given s draws of its m outcomes at points `x` (p, d), from `normals` (s, m, p).

    Attributes:
        draws: The values drawn, (s, p, m).
    """

    def __init__(self, model: OutcomeModel, x: np.ndarray, normals: np.ndarray) -> None:
        gp, kernel, given = model.gp, model.gp.kernel, model.inputs(torch.tensor(x))
        points = kernel.place(given)
        explained = gp.explained(points)
        covariance = kernel.between(points, points) - explained @ explained.mT
        own = gp.inverse_root(covariance)
        # The whitening of the data and the draws together. The normals are the draws' innovations.
        top = torch.cat([gp.whiten, -gp.whiten @ explained.mT @ own], -1)
        bottom = torch.cat([torch.zeros_like(explained), own], -1)
        self._whiten = torch.cat([top, bottom], -2).numpy()
        self._normals = np.ascontiguousarray(normals.swapaxes(0, 1))
        self._model, self._seen = model, explained.shape[-1]
        self._known = torch.cat([gp.data.inputs.features[0], given.features[0]]).numpy()
        self._relevance = 5 * kernel.scales.square().numpy()[:, :, None]
        self._scaled = self._known * self._relevance
        self._norms = (self._scaled * self._known).sum(-1, keepdims=True)
        self._variations = kernel.variations.numpy()[..., None, None]
        self._offset = kernel.offset.numpy()[:, None, None]
        self._prior = (kernel.offset + kernel.variations.sum(-1)).numpy()[:, None]
        self._slope, self._origin = kernel.slope.numpy()[:, None], kernel.origin[0].numpy()[:, None]
        self._trend = torch.cat([gp.data.inputs.trend[0], given.trend[0]]).numpy() - self._origin.T
        self._innovations = gp.innovations.numpy()[:, None]
        self._level = kernel.mean.numpy()[:, None]
        self._parts = {i: (a.numpy()[:, None], b.numpy().T) for i, (a, b) in model.parts.items()}
        self._centre, self._scale = model.centre.numpy()[:, None], model.scale.numpy()[:, None]
        drawn = model.standard_mean(explained)[:, None].numpy()
        drawn = drawn + self._normals @ gp.factor(covariance).mT.numpy()
        self.draws = (drawn.swapaxes(0, 1) * self._scale + self._centre).swapaxes(1, 2)

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, PullBack]:
        """The means (s, m, b) and deviations (m, b) at points (b, d).

        The third result turns derivatives in those two into gradients (b, d).
        """
        encoding, seen = self._model.encoding, self._seen
        features = encoding.features(points).T
        squared = self._norms + self._relevance @ np.square(features) - 2 * self._scaled @ features
        terms, decline = matern(squared)
        trend = np.vstack(encoding.parabola(features)) - self._origin
        linear = self._slope[..., None] * (self._trend @ trend) + self._offset
        explained = self._whiten.mT @ ((self._variations * terms).sum(1) + linear)
        mean = (self._innovations @ explained[:, :seen])[:, 0] + self._level
        blends = {}
        for column, (middle, innovations) in self._parts.items():
            parts = middle + innovations @ explained[column, :seen]
            shares = np.exp(np.maximum(SHARPNESS * (parts.min(0) - parts), -50))
            mean[column] = parts.min(0) - np.log(shares.sum(0)) / SHARPNESS
            blends[column] = shares / shares.sum(0)
        means = (mean[:, None] + self._normals @ explained[:, seen:]).swapaxes(0, 1)
        prior = self._prior + self._slope * np.square(trend).sum(0)
        sd = np.sqrt(np.maximum(prior - np.square(explained).sum(1), JITTER))

        def pull_back(by_means: np.ndarray, by_sd: np.ndarray) -> np.ndarray:
            by_means = (by_means * self._scale).swapaxes(0, 1)
            by_spread = by_sd * self._scale / sd
            by_explained = explained * -by_spread[:, None]
            by_explained[:, seen:] += self._normals.mT @ by_means
            for column, by_mean in enumerate(by_means.sum(1)):
                if column in blends:
                    along = self._parts[column][1].T @ blends[column]
                else:
                    along = self._innovations[column].T
                by_explained[column, :seen] += along * by_mean
            by_cross = self._whiten @ by_explained
            by_squared = by_cross[:, None] * self._variations * decline
            by_trend = self._trend.T @ (self._slope[..., None] * by_cross).sum(0)
            by_trend += trend * (self._slope * by_spread).sum(0)
            own = self._relevance.mT * by_squared.sum(2, keepdims=True) * features
            by_features = 2 * (self._scaled.mT @ by_squared - own).sum((0, 1))
            linear_slope, square_slope = encoding.parabola_slopes(features)
            by_linear, by_square = np.split(by_trend, 2)
            by_features += by_linear * linear_slope + by_square * square_slope
            return encoding.pull_back(by_features.T)

        return means * self._scale + self._centre, sd * self._scale, pull_back
