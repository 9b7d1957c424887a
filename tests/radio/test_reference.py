"""The simulator against the textbooks' code, and against a separate implementation."""

import numpy as np
import pytest

from cf_ax.deployments import building
from cf_ax.deployments.keys import DeploymentKeys
from cf_ax.radio.network import Network
from tests.support import NETWORKS, REFERENCE, model_of

JOINT = ["joint_1", "joint_3", "joint_5"]
# From a separate implementation: its drops, its `percentiles`, and their standard deviations in
# an estimate from 100 drops.
PERCENTILES = {
    ("textbook", "mr"): (
        400,
        [[1.46, 2.51, 3.20], [0.70, 1.59, 2.21]],
        [[0.03, 0.01, 0.01], [0.01, 0.01, 0.01]],
    ),
    ("textbook", "lp-mmse"): (
        150,
        [[2.71, 5.07, 8.59], [2.07, 3.78, 5.87]],
        [[0.05, 0.03, 0.09], [0.04, 0.03, 0.05]],
    ),
    ("three-slope", "mr"): (
        1000,
        [[0.661, 1.424, 1.987], [0.100, 0.198, 0.361]],
        [[0.013, 0.007, 0.008], [0.002, 0.002, 0.004]],
    ),
}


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


@pytest.mark.parametrize(("processing", "key"), [("mr", "mr"), ("l-mmse", "lmmse")])
@pytest.mark.parametrize(
    ("path", "los_phase"),
    [
        (REFERENCE / "rician.npz", "fixed"),
        (REFERENCE / "rician.npz", "random"),
        (NETWORKS / "etoile.npz", None),
    ],
)
def test_line_of_sight_and_ray_tracing(path, los_phase, processing, key):
    reference = np.load(path)
    arrays = {name: reference[name] for name in reference if name in Network.__annotations__}
    network = Network.from_arrays(**arrays, los_phase=los_phase)
    model = model_of(network, processing=processing, realizations=2000)
    allocation = model.limits.allocation(reference["p_ul_mw"], reference["p_dl_mw"], 0.5)
    # Several seeds, as one jackknife of ten groups gives only a rough standard error.
    results = [model.evaluate(allocation, seed) for seed in range(4)]
    for direction in ("se_ul", "se_dl"):
        name = f"{direction}_{key}" + "_random" * (los_phase == "random")
        ours = 2 * np.mean([getattr(each, direction) for each in results], axis=0)
        errors = [2 * getattr(each, f"{direction}_stderr") for each in results]
        error, theirs = np.linalg.norm(errors, axis=0) / 4, reference[f"{name}_stderr"]
        assert abs((ours - reference[name]) / np.hypot(error, theirs)).max() < 4
        # No UE is much noisier than in the reference's plain Monte Carlo, whose errors are rough.
        plain = np.maximum(theirs, np.median(theirs)) * np.sqrt(160_000 / 8000)
        np.testing.assert_array_less(error, 2 * plain)


@pytest.mark.parametrize(("deployment", "processing"), PERCENTILES)
def test_percentiles_over_drops(deployment, processing):
    drops = 40 if processing == "mr" else 12
    their_drops, expected, deviation = PERCENTILES[deployment, processing]
    # Four combined standard deviations, and the rounding of the published figures.
    tolerance = 4 * np.array(deviation) * np.sqrt(100 / drops + 100 / their_drops) + 0.005
    np.testing.assert_array_less(
        abs(percentiles(deployment, processing, drops) - expected), tolerance
    )


def percentiles(deployment, processing, drops):
    """The 5th, 50th and 90th of per-UE SE at equal power and a share of 1, (direction, 3)."""
    results = []
    for drop in range(drops):
        network = building.draw_network(DeploymentKeys(deployment=deployment), drop)
        model = model_of(network, processing=processing, p_ul_max_mw=100, p_dl_max_mw=200)
        result = model.evaluate(model.limits.equal_power(), drop, errors=False)
        results.append([result.se_ul, result.se_dl])
    return 2 * np.percentile(results, [5, 50, 90], axis=(0, 2)).T
