"""The model of a study's outcomes, against GPyTorch and against known functions."""

import gpytorch
import numpy as np
import pytest
import torch
from botorch.sampling.normal import SobolQMCNormalSampler

from cf_ax.search.outcomes import OutcomeModel

GROUPS = np.array([[1, 1, 1], [1, 1, 0]], dtype=bool)


def outcomes(x):
    return np.c_[np.sin(3 * x[:, 0]) + x[:, 1], 1 + np.cos(2 * x[:, 0]) * x[:, 1], x.sum(axis=1)]


def test_the_posterior_matches_gpytorch():
    rng = np.random.default_rng(0)
    x, new = rng.random((15, 3)), torch.tensor(rng.random((4, 3)))
    y = outcomes(x)[:, 0]
    y = (y - y.mean()) / y.std()
    model = OutcomeModel(x, y[:, None], np.full((15, 1), 0.1), GROUPS)
    fitted = model.gp.kernel

    terms = []
    for slopes, variance in zip(
        fitted.scales[0].numpy(), fitted.variations[0].tolist(), strict=True
    ):
        used = np.flatnonzero(slopes)
        base = gpytorch.kernels.MaternKernel(2.5, ard_num_dims=len(used), active_dims=used.tolist())
        terms.append(gpytorch.kernels.ScaleKernel(base).double())
        base.lengthscale, terms[-1].outputscale = (
            torch.tensor(1 / slopes[used]),
            torch.tensor(variance),
        )
    with torch.no_grad():
        prior = sum(term(torch.cat([torch.tensor(x), new])).to_dense() for term in terms).numpy()
    centred = 2 * np.vstack([x, new]) - 1
    parabolas = np.c_[centred, 2 * centred**2] / 3**0.5
    parabolas -= parabolas[:15].mean(axis=0)
    prior += fitted.slope.item() * parabolas @ parabolas.T
    gain = np.linalg.solve(
        prior[:15, :15] + (0.01 + fitted.noise.item()) * np.eye(15), prior[:15, 15:]
    ).T
    covariance = prior[15:, 15:] - gain @ prior[:15, 15:]

    posterior = model.posterior(new)
    np.testing.assert_allclose(posterior.mean[:, 0], gain @ y, atol=1e-4)
    np.testing.assert_allclose(posterior.variance[:, 0], covariance.diagonal(), rtol=1e-3)
    samples = SobolQMCNormalSampler(torch.Size([4096]), seed=0)(posterior)[..., 0]
    np.testing.assert_allclose(samples.T.cov(), covariance, atol=0.01 * covariance.max())


def test_the_shortcut_at_the_trials_matches_the_posterior():
    rng = np.random.default_rng(4)
    x, stderr = rng.random((140, 3)), rng.choice([0.02, 0.2], (140, 3))
    y = rng.normal(outcomes(x), stderr)
    model = OutcomeModel(x, y, stderr, GROUPS, {0: np.c_[y[:, 0], y[:, 0] + x[:, 2]]})
    (mean, sd), posterior = model.at_trials(), model.posterior(torch.tensor(x)[:, None])
    np.testing.assert_allclose(mean, posterior.mean[:, 0], atol=1e-3)
    np.testing.assert_allclose(sd, posterior.variance[:, 0].sqrt(), rtol=0.01)


def test_the_fit_finds_the_noise_and_the_idle_coordinate():
    rng = np.random.default_rng(1)
    x = rng.random((120, 3))
    y = np.sin(6 * x[:, 0]) + np.cos(5 * x[:, 1]) + 0.2 * rng.normal(size=120)
    kernel = OutcomeModel(x, y[:, None], np.full((120, 1), np.nan), GROUPS[:1]).gp.kernel
    assert kernel.noise.item() ** 0.5 * y.std() == pytest.approx(0.2, rel=0.2)
    assert kernel.scales[0, 0, 2] < kernel.scales[0, 0, :2].min() / 4


def test_what_each_knob_does_is_carried_to_corners_that_were_never_tried():
    rng = np.random.default_rng(3)
    x, corners, best = rng.random((20, 6)), rng.integers(2, size=(30, 6)), rng.random(6)
    y, truth = (-np.square(points - best).sum(1, keepdims=True) for points in (x, corners))
    with_parabolas, without = (
        OutcomeModel(x, y, 0 * y, groups).posterior(torch.tensor(corners * 1.0)).mean.numpy()
        for groups in (np.ones((1, 6), dtype=bool), None)
    )
    assert np.linalg.norm(with_parabolas - truth) < np.linalg.norm(without - truth) / 2


def test_the_parts_of_a_minimum_recover_its_kink():
    x, new = np.linspace(0, 1, 8)[:, None], torch.tensor([[0.5]], dtype=torch.float64)
    parts = np.c_[x, 1 - x]
    plain, composite = (
        OutcomeModel(x, parts.min(1)[:, None], 0 * x, GROUPS[:1, :1], given).posterior(new).mean
        for given in (None, {0: parts})
    )
    assert abs(composite.item() - 0.5) < 0.005 < 0.03 < abs(plain.item() - 0.5)


def test_the_order_of_a_category_s_values_does_not_matter():
    rng = np.random.default_rng(2)
    levels, x = rng.integers(4, size=30), rng.random(30)
    y = (np.sin(4 * x) + np.array([0, 3, 0.2, -1])[levels])[:20, None]

    def predictions(order, categories):
        points = np.c_[x, (np.array(order)[levels] + 0.5) / 4]
        model = OutcomeModel(points[:20], y, 0 * y, GROUPS[:1, :2], None, np.array(categories))
        posterior = model.posterior(torch.tensor(points[20:]))
        return np.c_[posterior.mean, posterior.variance]

    orders = [0, 1, 2, 3], [2, 0, 3, 1]
    np.testing.assert_allclose(*(predictions(order, [0, 4]) for order in orders), atol=1e-6)
    assert np.ptp([predictions(order, [0, 0]) for order in orders], axis=0).max() > 1e-3
