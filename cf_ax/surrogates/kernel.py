"""Fitting the kernel of the Gaussian process, with an analytic gradient."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize
from scipy.spatial import distance


@dataclass(frozen=True, eq=False)
class Kernel:
    """For each of m standardised outcomes, a sum of g Matérn-5/2 terms and a nugget.

    Attributes:
        slopes: Inverse lengthscales (m, g, d), or (m, 1, 1) for one that all coordinates share.
            They are zero for the coordinates that a term ignores.
        variances: (m, g).
        nuggets: (m,).
    """

    slopes: np.ndarray
    variances: np.ndarray
    nuggets: np.ndarray


def fit_kernel(
    x: np.ndarray, y: np.ndarray, noise: np.ndarray, noisy: np.ndarray, groups: np.ndarray | None
) -> Kernel:
    """The most probable kernel for points (n, d), and values and known noise variances (m, n).

    `groups` (g, d) marks the coordinates of each term. Without it there is one term with one
    lengthscale. `noisy` (m,) expects noise beyond the known. The priors are log-normal.
    """
    if groups is None:
        gaps = distance.cdist(x, x, "sqeuclidean").reshape(-1, 1)
        length, groups = math.sqrt(max(gaps.mean(), 1e-6)), np.ones((1, 1))
    else:
        gaps = np.square(x[:, None] - x).reshape(-1, x.shape[1])
        length = 0.35 * math.sqrt(x.shape[1])
    terms, count = groups.shape
    spread = np.array([*[1.0] * count, *[1.5] * terms, 2.0])

    def fit(values: np.ndarray, known: np.ndarray, more_noise: bool) -> np.ndarray:
        centre = np.log([*[length] * count, *[1.5 / terms] * terms, 0.03 if more_noise else 1e-3])

        def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
            misfit, gradient = _misfit(logs, values, known, gaps, groups)
            z = (logs - centre) / spread
            return misfit + z @ z / 2, gradient + z / spread

        bounds = [*[(c - 5, c + 5) for c in centre[:-1]], (math.log(1e-6), 1.0)]
        options = {"maxiter": 60, "ftol": 1e-5}
        return np.exp(optimize.minimize(loss, centre, jac=True, bounds=bounds, options=options).x)

    found = np.array([fit(*outcome) for outcome in zip(y, noise, noisy, strict=True)])
    return Kernel(groups / found[:, None, :count], found[:, count:-1], found[:, -1])


def _misfit(
    logs: np.ndarray, y: np.ndarray, noise: np.ndarray, gaps: np.ndarray, groups: np.ndarray
) -> tuple[float, np.ndarray]:
    """One outcome's negative log likelihood, and its gradient in the log settings.

    `gaps` (n * n, d) are the squared differences between the points.
    """
    count = groups.shape[1]
    squares = np.exp(-2 * logs[:count]) * groups
    variances, nugget = np.exp(logs[count:-1]), np.exp(logs[-1])
    r = np.sqrt(5 * squares @ gaps.T)
    decay = variances[:, None] * np.exp(-r)
    signal = (1 + r + r * r / 3) * decay
    covariance = signal.sum(axis=0).reshape(len(y), -1) + np.diag(noise + nugget)
    root = linalg.cholesky(covariance, lower=True, check_finite=False)
    precision = linalg.cho_solve((root, True), np.eye(len(y)), check_finite=False)
    weights = precision @ y
    slope = (precision - np.outer(weights, weights)) / 2
    by_length = ((slope.ravel() * (1 + r) * decay) @ gaps * squares).sum(axis=0) * 5 / 3
    gradient = np.concatenate([by_length, signal @ slope.ravel(), [slope.trace() * nugget]])
    return y @ weights / 2 + np.log(root.diagonal()).sum(), gradient
