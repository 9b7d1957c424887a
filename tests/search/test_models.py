"""Our process against GPyTorch, and our acquisitions against BoTorch's sampled ones."""

import gpytorch
import numpy as np
import pytest
import torch
from botorch.sampling.normal import SobolQMCNormalSampler

from cf_ax.goals import Constraint, Goals, Objective
from cf_ax.search.history import History
from cf_ax.search.scoring import Scorer, acquisition_class
from cf_ax.search.whole_space import score
from cf_ax.surrogates.outcomes import OutcomeModel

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
    gain = np.linalg.solve(
        prior[:15, :15] + (0.01 + fitted.noise.item()) * np.eye(15), prior[:15, 15:]
    ).T
    covariance = prior[15:, 15:] - gain @ prior[:15, 15:]

    posterior = model.posterior(new)
    np.testing.assert_allclose(posterior.mean[:, 0], gain @ y, atol=1e-4)
    np.testing.assert_allclose(posterior.variance[:, 0], covariance.diagonal(), rtol=1e-3)
    samples = SobolQMCNormalSampler(torch.Size([4096]), seed=0)(posterior)[..., 0]
    np.testing.assert_allclose(samples.T.cov(), covariance, atol=0.01 * covariance.max())


def test_the_fit_finds_the_noise_and_the_idle_coordinate():
    rng = np.random.default_rng(1)
    x = rng.random((120, 3))
    y = np.sin(6 * x[:, 0]) + np.cos(5 * x[:, 1]) + 0.2 * rng.normal(size=120)
    kernel = OutcomeModel(x, y[:, None], np.full((120, 1), np.nan), GROUPS[:1]).gp.kernel
    assert kernel.noise.item() ** 0.5 * y.std() == pytest.approx(0.2, rel=0.2)
    assert kernel.scales[0, 0, 2] < kernel.scales[0, 0, :2].min() / 4


def test_the_parts_of_a_minimum_recover_its_kink():
    x, new = np.linspace(0, 1, 8)[:, None], torch.tensor([[0.5]], dtype=torch.float64)
    parts = np.c_[x, 1 - x]
    plain, composite = (
        OutcomeModel(x, parts.min(1)[:, None], 0 * x, GROUPS[:1, :1], given).posterior(new).mean
        for given in (None, {0: parts})
    )
    assert abs(composite.item() - 0.5) < 0.005 < 0.03 < abs(plain.item() - 0.5)


@pytest.mark.parametrize("strategy", ["nehvi", "ehvi"])
@pytest.mark.parametrize("constrained", [False, True])
def test_the_exact_integral_matches_botorch(strategy, constrained, monkeypatch):
    rng = np.random.default_rng(2)
    objectives = Objective("a", False, 0.0), Objective("b", True, 3.0)
    goals = Goals(objectives, (Constraint("c", True, 1.6),) * constrained)
    x, points = rng.random((9, 3)), torch.tensor(rng.random((12, 1, 3)))
    y = outcomes(x)[:, : 2 + constrained]
    pending = rng.random((2 * (strategy == "nehvi"), 3))
    history = History(goals, x, y, np.full(y.shape, 0.08), pending, x[:0])
    monkeypatch.setattr(
        "cf_ax.search.scoring.SobolQMCNormalSampler",
        lambda shape, seed: SobolQMCNormalSampler(torch.Size([2048]), seed=seed),
    )
    ours = Scorer(history, rng, GROUPS).acquisition(strategy, pending)
    with torch.no_grad():
        expected = acquisition_class(strategy, 2).forward(ours, points).exp()
        assert expected.max() > 0.05
        np.testing.assert_allclose(ours(points).exp(), expected, rtol=0.04, atol=0.005)


@pytest.mark.parametrize("strategy", ["nehvi", "ehvi", "parego"])
def test_a_pending_point_loses_its_promise(strategy):
    rng = np.random.default_rng(3)
    x, points = rng.random((9, 3)), rng.random((200, 3))
    goals = Goals((Objective("a", False, 0.0), Objective("b", False, 0.0)))
    history = History(goals, x, outcomes(x)[:, :2], np.zeros((9, 2)), x[:0], x[:0])

    def values(pending):
        scorer = Scorer(history, np.random.default_rng(0), GROUPS)
        return score(scorer.acquisition(strategy, pending), points)

    alone = values(x[:0])
    top, low = alone.argmax(), alone.argmin()
    # EHVI values the pending points too, so compare with adding a point that is worth nothing.
    after = np.exp(values(points[[top]]))
    assert after[top] - after[low] < 0.1 * np.exp(alone[top])
