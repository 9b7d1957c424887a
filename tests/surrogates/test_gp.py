"""The batched GP, against GPyTorch and against data with known noise."""

import gpytorch
import numpy as np
import pytest
import torch

from cf_ax.surrogates.emulator.gp import Data, Gp, Inputs, Prior


@pytest.fixture(scope="module")
def gp():
    rng = np.random.default_rng(0)
    x = torch.from_numpy(rng.uniform(0, 2, (6, 30, 2)))
    y = (2 * x[..., 0]).sin() + torch.from_numpy(rng.normal(0, 0.1, (6, 30)))
    data = Data(Inputs(x.split(1, -1), x[..., :0]), y, torch.zeros_like(y), torch.ones_like(y))
    return Gp.fit(data, Prior(1, 1, 1, 0.02))


def test_learns_the_noise_and_which_input_matters(gp):
    assert float(gp.noise_variance.mean().sqrt()) == pytest.approx(0.1, rel=0.2)
    assert gp.kernel.relevance[0] > 30 * gp.kernel.relevance[1]


@torch.no_grad()
def test_the_posterior_matches_a_dense_solve_with_gpytorch_s_kernel(gp):
    hyper, new = gp.kernel, torch.from_numpy(np.random.default_rng(1).uniform(0, 3, (6, 4, 2)))
    matern = gpytorch.kernels.MaternKernel(2.5, ard_num_dims=2).double()
    matern.lengthscale = hyper.relevance**-0.5
    points = torch.cat([torch.cat(gp.data.inputs.groups, -1), new], dim=1)
    prior = hyper.offset + hyper.variation * matern(points).to_dense()
    seen, cross = prior[:, :30, :30] + gp.noise_variance.diag_embed(), prior[:, 30:, :30]
    gain = cross @ seen.inverse()

    inputs = Inputs(new.split(1, -1), new[..., :0])
    mean = hyper.mean + (gain @ (gp.data.targets - hyper.mean)[..., None])[..., 0]
    np.testing.assert_allclose(gp.mean(inputs), mean, atol=1e-5)
    root = gp.root(inputs)
    np.testing.assert_allclose(root @ root.mT, prior[:, 30:, 30:] - gain @ cross.mT, atol=1e-5)
