"""What callers of the Monte Carlo simulator rely on: common draws, frozen combiners, gradients."""

import gc
from dataclasses import replace

import numpy as np
import pytest
import torch

from cf_ax.radio import estimation, montecarlo
from cf_ax.radio.allocation import Limits
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network
from tests.support import draw_network, model_of, random_allocation, random_network

SCHEMES = pytest.mark.parametrize("processing", ["lp-mmse", "p-mmse"])
# The last AP serves no UE, no AP serves the last UE, and the others have unequal loads.
LINKS = [[1, 1, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]]
RAYLEIGH = random_network(0, tau_p=2, connectivity=LINKS)
SIGHTED = Network.from_arrays(
    covariance=RAYLEIGH.covariance,
    mean=RAYLEIGH.covariance[..., 0] ** 0.5,
    los_phase="random",
    noise_mw=1.0,
    tau_p=2,
    connectivity=LINKS,
)


@SCHEMES
@pytest.mark.parametrize("realizations", [10, 37])
def test_leaving_out_the_errors_changes_no_value(processing, realizations):
    model = model_of(RAYLEIGH, processing=processing, realizations=realizations)
    allocation = random_allocation(model.limits, 0)
    full, bare = model.evaluate(allocation, 3), model.evaluate(allocation, 3, errors=False)
    assert bare.metrics == pytest.approx(full.metrics, rel=1e-10)
    assert (bare.stderr, bare.se_ul_stderr) == ({}, None)
    assert full.stderr["total_se"] > 0


@SCHEMES
def test_the_fading_is_sampled_again_only_for_another_seed_or_uplink(processing, monkeypatch):
    model, calls = model_of(RAYLEIGH, processing=processing), []
    start, other = (random_allocation(model.limits, seed) for seed in range(2))
    swept = replace(start, p_dl_mw=other.p_dl_mw)
    fresh = replace(model).evaluate(swept, 0, errors=False)
    sample = montecarlo.Sampler._sample
    monkeypatch.setattr(
        montecarlo.Sampler, "_sample", lambda *a, **k: calls.append(1) or sample(*a, **k)
    )
    model.meter(start, 0)(other)
    assert model.evaluate(swept, 0, errors=False).metrics == fresh.metrics
    assert len(calls) == 1
    assert model.evaluate(swept, 1, errors=False).metrics != fresh.metrics
    model.evaluate(other, 1, errors=False)
    assert len(calls) == 3


@SCHEMES
def test_the_meter_is_exact_at_its_start_and_follows_the_uplink_nearby(processing):
    model = model_of(RAYLEIGH, processing=processing)
    start = replace(model.limits.equal_power(), p_ul_mw=np.array([100.0, 100, 100, 0]))
    moved = replace(start, p_ul_mw=start.p_ul_mw * [1.3, 0.7, 1, 1])
    meter = model.meter(start, 0)
    before, after = (model.sampled(each.tensors(), 0) for each in (start, moved))
    for metered, sampled in zip(meter(start), before, strict=True):
        np.testing.assert_allclose(metered, sampled[0], rtol=1e-10)
    change = (after.uplink[0] - before.uplink[0])[:2]
    np.testing.assert_allclose((meter(moved).uplink - before.uplink[0])[:2], change, rtol=0.15)


@SCHEMES
def test_a_silent_ue_can_be_metered_back_to_life(processing):
    model = model_of(RAYLEIGH, processing=processing)
    silent, faint = (model.limits.allocation([p, 50, 50, 0], 1) for p in (0, 1e-3))
    metered = model.meter(silent, 0)(faint).uplink
    np.testing.assert_allclose(metered, model.sampled(faint.tensors(), 0).uplink[0], rtol=1e-2)


@pytest.mark.parametrize("network", [RAYLEIGH, SIGHTED])
@pytest.mark.parametrize("processing", ["l-mmse", "lp-mmse", "mmse"])
def test_gradients_match_finite_differences(network, processing, monkeypatch):
    monkeypatch.setattr(estimation, "_SINGLE_SNR", 0)  # differences need double precision
    model = model_of(network, processing=processing, realizations=20)
    powers = random_allocation(model.limits, 0).tensors()

    def rates(logs):
        scaled = powers._replace(p_ul_mw=powers.p_ul_mw * logs.exp())
        return torch.cat(model.sampled(scaled, 0, errors=False)[:2]).log1p()

    assert torch.autograd.gradcheck(rates, torch.zeros(4, dtype=torch.float64, requires_grad=True))


@pytest.mark.parametrize("antennas", [1, 2])
def test_aps_that_share_their_draws_keep_their_own_moments(antennas):
    network = draw_network(40, 5, antennas, 1400, seed=0, tau_p=3, serving_aps=12)
    model = model_of(network, realizations=5000)
    powers = model.limits.equal_power().tensors()
    sampled, exact = model.sampled(powers, 0, errors=False), model.closed_form(powers)
    np.testing.assert_allclose(sampled.uplink[0], exact.uplink, rtol=0.12)
    np.testing.assert_allclose(sampled.downlink[0], exact.downlink, rtol=0.12)


def radio(network, processing, realizations=30):
    return RadioModel(
        network, Limits(network.connectivity, True, 0.5, 100, 200), processing, realizations
    )


@pytest.mark.parametrize(
    ("processing", "antennas", "total_se"),
    [
        ("lp-mmse", 1, 11.909124),
        ("lp-mmse", 4, 19.262272),
        ("l-mmse", 6, 26.949406),
        ("p-mmse", 4, 26.135383),
    ],
)
def test_a_seed_draws_the_fading_that_saved_runs_were_scored_on(processing, antennas, total_se):
    """The values are those of commit 53acee4, which worked in double precision."""
    model = radio(random_network(0, 40, 6, antennas, tau_p=3, serving_aps=6), processing)
    result = model.evaluate(model.limits.equal_power(), 5)
    assert result.metrics["total_se"] == pytest.approx(total_se, rel=1e-5)


@SCHEMES
@pytest.mark.parametrize("network", [RAYLEIGH, SIGHTED])
def test_no_result_depends_on_what_is_kept(network, processing, monkeypatch):
    model = radio(network, processing)
    cases = [(random_allocation(model.limits, n), seed) for n in (0, 1, 0) for seed in (0, 1, 0, 2)]
    warm = [model.evaluate(*case, errors=False).metrics for case in cases]
    monkeypatch.setattr(montecarlo, "KEPT_DRAW_BYTES", 0)
    assert warm == [replace(model).evaluate(*case, errors=False).metrics for case in cases]


@pytest.mark.parametrize("processing", ["mr", "lp-mmse", "p-mmse"])
def test_the_footprint_foretells_what_a_used_model_holds(processing):
    def held_bytes(root):
        seen, storages, todo = set(), {}, [root]
        while todo:
            item = todo.pop()
            if isinstance(item, torch.Tensor | np.ndarray):
                array = np.asarray(item)
                storages[array.ctypes.data] = array.nbytes
            elif id(item) not in seen and not (callable(item) and hasattr(item, "__name__")):
                seen.add(id(item))
                todo += gc.get_referents(item)
        return sum(storages.values())

    model = radio(random_network(0, 20, 12, tau_p=4, serving_aps=5), processing, 100)
    foretold = model.footprint_bytes
    for seed in range(7):
        model.evaluate(random_allocation(model.limits, seed), seed, errors=False)
    model.closed_form(model.limits.equal_power().tensors())
    assert held_bytes(model) == pytest.approx(foretold, rel=0.1)


@SCHEMES
@pytest.mark.parametrize(("snr", "single"), [(5e5, True), (1e9, False)])
def test_rounding_stays_far_below_the_sampling_error(processing, snr, single, monkeypatch):
    """Fewer antennas than UEs, or fewer UEs than antennas, make the systems nearly singular."""
    network = random_network(0, *((6, 2) if processing == "lp-mmse" else (2, 12)), antennas=4)
    peak = 400 * max(network.gain.sum(axis).max() for axis in (0, 1))
    model = radio(replace(network, noise_mw=peak / snr), processing, 200)
    ours = model.evaluate(model.limits.equal_power())
    monkeypatch.setattr(estimation, "_SINGLE_SNR", 0)
    double = replace(model).evaluate(model.limits.equal_power())
    assert (ours.metrics != double.metrics) == single
    np.testing.assert_array_less(abs(ours.se_ul - double.se_ul), 0.1 * double.se_ul_stderr)
    np.testing.assert_array_less(abs(ours.se_dl - double.se_dl), 0.1 * double.se_dl_stderr)
