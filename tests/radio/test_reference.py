"""The simulator against the textbooks' code."""

import numpy as np
import pytest

from tests.support import NETWORKS, REFERENCE, model_of

JOINT = ["joint_1", "joint_3", "joint_5"]


def evaluate(name, **radio):
    """The reference arrays, and our result at an even split: half of the reference SEs."""
    reference = np.load(REFERENCE / f"{name}.npz")
    transmission = "joint" if name in JOINT else "per-link"
    model = model_of(REFERENCE / f"{name}.npz", transmission=transmission, **radio)
    allocation = model.limits.allocation(reference["p_ul_mw"], reference["p_dl_mw"], 0.5)
    return reference, model.evaluate(allocation, seed=1)


@pytest.mark.parametrize("name", [*JOINT, "link_1", "link_3"])
def test_closed_form(name):
    reference, result = evaluate(name)
    np.testing.assert_allclose(2 * result.se_ul, reference["se_ul_mr"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(2 * result.se_dl, reference["se_dl_mr"], rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", JOINT)
@pytest.mark.parametrize(
    ("processing", "key"),
    [
        ("l-mmse", "se_ul_lmmse"),
        ("l-mmse", "se_dl_lmmse"),
        ("lp-mmse", "se_dl_lpmmse"),
        ("lp-mmse", "se_ul_lpmmse_floor"),
        ("mmse", "se_ul_mmse"),
        ("p-mmse", "se_ul_pmmse"),
    ],
)
def test_monte_carlo(name, processing, key):
    reference, result = evaluate(name, processing=processing, realizations=3000)
    ours, error = (2 * getattr(result, key[:5] + suffix) for suffix in ("", "_stderr"))
    z = (ours - reference[key]) / np.hypot(error, reference[f"{key}_stderr"])
    assert z.min() > -4
    assert key.endswith("floor") or z.max() < 4


@pytest.mark.parametrize(
    ("name", "transmission", "total_se", "min_ue_se"),
    [
        ("ap5_ue5", "per-link", 9.3, 1.44),
        ("ap40_ue60", "per-link", 30.1, 0.37),
        ("ap20_ue30", "joint", 118.8, 2.92),
    ],
)
def test_equal_power_on_the_fixed_networks(name, transmission, total_se, min_ue_se):
    model = model_of(NETWORKS / f"{name}.npz", transmission=transmission)
    metrics = model.evaluate(model.limits.equal_power()).metrics
    assert metrics["total_se"] == pytest.approx(total_se, abs=0.05)
    assert metrics["min_ue_se"] == pytest.approx(min_ue_se, abs=0.005)
