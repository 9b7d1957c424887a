"""The options that match published baselines: the textbook's chapter 7, and Ngo et al."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cf_ax.deployments import building
from cf_ax.deployments.keys import DeploymentKeys
from cf_ax.errors import InputError
from cf_ax.radio.allocation import Limits
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network
from cf_ax.radio.power_rules import equal_downlink, fractional_downlink, served_gain
from cf_ax.solvers.maxmin import max_min
from cf_ax.solvers.per_drop import solve_drop
from tests.support import REFERENCE, random_allocation, random_network

BOOK = dict(np.load(REFERENCE / "chapter7.npz"))


def radio(network, processing="mr", **options):
    limits = Limits(network.connectivity, True, 0.5, 100.0, 200.0)
    return RadioModel(network, limits, processing, **options)


@cache
def books_model(processing):
    network = Network.from_arrays(**{k: v for k, v in BOOK.items() if not k.startswith("se_")})
    options = {"decoding": "near-optimal", "uplink_bound": "use-and-then-forget"}
    return radio(network, processing, realizations=2000, precoder_power="full", **options)


def books_fractional(model):
    """Equations 7.35, and 7.47 or 7.43, with the exponents of the book's figures."""
    links, weight = model.limits.links, served_gain(model).sum(axis=0) ** -0.5
    p_ul_mw = 100 * weight / (weight * (links.T @ links)).max(axis=1)
    if not model.centralised:
        return model.limits.allocation(p_ul_mw, fractional_downlink(model))
    equal = model.limits.equal_power()
    spread = model.meter(equal, 1)(equal).p_dl_mw.numpy()
    spread = spread / spread.sum(axis=0)
    weight = weight / np.sqrt(spread.max(axis=0))
    load = (links * (links @ (weight * spread.max(axis=0)))[:, None]).max(axis=0)
    return model.limits.allocation(p_ul_mw, 200 * weight / load * spread)


@pytest.mark.parametrize("scheme", ["equal", "fractional"])
@pytest.mark.parametrize("processing", ["lp-mmse", "p-mmse"])
def test_the_books_rules_give_the_books_ses(processing, scheme):
    model = books_model(processing)
    equal = model.limits.allocation(100, equal_downlink(model, "pilots"))
    allocation = equal if scheme == "equal" else books_fractional(model)
    result = model.evaluate(allocation, errors=False)
    for direction in ("se_ul", "se_dl"):
        book = BOOK[f"{direction}_{processing.replace('-', '')}_{scheme}"]
        ratio = 2 * getattr(result, direction) / book
        assert abs(ratio - 1).max() < 0.03
        assert ratio.mean() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("key", ["se_ul_lpmmse_maxmin", "se_ul_pmmse_maxmin", "se_dl_pmmse_maxmin"])
def test_max_min_reaches_the_books(key):
    model = replace(books_model(key.split("_")[2].replace("mmse", "-mmse")), realizations=200)
    result = model.evaluate(solve_drop(model, "max-min", 0), errors=False)
    assert 2 * getattr(result, key[:5]).min() > 0.97 * BOOK[key].min()


def test_full_power_precoders_ignore_the_uplink_powers():
    plain = radio(random_network(0, tau_p=2), "l-mmse", realizations=30)
    allocation = random_allocation(plain.limits, 0)
    loud = replace(allocation, p_ul_mw=np.full(4, 100.0))
    result = replace(plain, precoder_power="full").evaluate(allocation)
    np.testing.assert_array_equal(result.se_ul, plain.evaluate(allocation).se_ul)
    np.testing.assert_array_equal(result.se_dl_stderr, plain.evaluate(loud).se_dl_stderr)
    assert not np.allclose(result.se_dl, plain.evaluate(allocation).se_dl, rtol=1e-3)


def test_near_optimal_weights_against_a_dense_solve():
    links = np.array([[1, 1, 0, 0, 0], [1, 1, 0, 0, 0], [0, 1, 1, 1, 0], [0, 0, 1, 1, 0]], bool)
    network = random_network(1, 4, 5, pilots=[0, 0, 0, 1, 1], connectivity=links)
    model = radio(network, decoding="near-optimal")
    allocation, moments = random_allocation(model.limits, 0), model.moments
    expected, p_mw = np.zeros(5), allocation.p_ul_mw
    for ue in range(4):
        a = np.zeros((4, 5), complex)
        np.add.at(a.T, moments.sharers[ue].numpy(), moments.shared[:, ue].numpy().T)
        own, b = moments.own[:, ue].numpy(), moments.b[:, ue].numpy()
        known, full = (
            a * p @ a.conj().T + np.diag(b @ p + 1) for p in (p_mw * (links[:, ue] @ links), p_mw)
        )
        w = np.linalg.solve(known, own)
        expected[ue] = p_mw[ue] * abs(w.conj() @ own) ** 2 / (w.conj() @ full @ w).real
    np.testing.assert_allclose(model.closed_form(allocation.tensors()).uplink, expected, rtol=1e-9)
    # These weights void the fixed point's bound, so the certificate falls back on optimal ones.
    assert max_min(model, "ul").upper == max_min(radio(network), "ul").upper


def ngos_sinrs(network):
    """Equations 27 and 24 of Ngo et al., without power control, (2, K)."""
    beta, same = network.gain / network.noise_mw, network.pilots[:, None] == network.pilots
    gamma = network.pilot_energy * beta**2 / (network.pilot_energy * beta @ same + 1)
    others, eta = same & ~np.eye(len(same), dtype=bool), 1 / gamma.sum(axis=1, keepdims=True)
    coherent = (((gamma / beta).T @ beta) ** 2 * others).sum(axis=1)
    uplink = gamma.sum(0) ** 2 / (coherent + (gamma.T @ beta).sum(1) + gamma.sum(0) / 100)
    coherent = (((np.sqrt(eta) * gamma / beta).T @ beta) ** 2 * others).sum(axis=0)
    downlink = (np.sqrt(eta) * gamma).sum(0) ** 2 / (coherent + beta.sum(0) + 1 / 200)
    return np.array([uplink, downlink])


def test_ngos_equations_and_figures():
    rates_mbps = []
    for drop in range(30):
        network = building.draw_network(DeploymentKeys(deployment="three-slope"), drop)
        model = radio(network, decoding="equal")
        result = model.evaluate(model.limits.allocation(100, equal_downlink(model, "estimates")))
        se = np.array([result.se_ul, result.se_dl])
        np.testing.assert_allclose(se, 0.45 * np.log2(1 + ngos_sinrs(network)), rtol=1e-9)
        rates_mbps.append(20 * se)
    uplink, downlink = np.swapaxes(rates_mbps, 0, 1)
    assert np.percentile(uplink, 5) == pytest.approx(2.2, rel=0.05)
    assert np.median(downlink) == pytest.approx(12.7, rel=0.02)


def test_sampled_equal_weights_are_those_of_the_closed_form():
    model = radio(random_network(2, tau_p=2), decoding="equal", realizations=20_000)
    powers = random_allocation(model.limits, 0).tensors()
    sampled = model.sampled(powers, 0, errors=False).uplink[0]
    np.testing.assert_allclose(sampled, model.closed_form(powers).uplink, rtol=0.03)


def test_the_books_equal_power_keeps_the_budget_of_a_crowded_ap():
    model = radio(random_network(0, tau_p=2, connectivity=[[1, 1, 1, 1], [1, 0, 0, 0], [0] * 4]))
    np.testing.assert_allclose(equal_downlink(model, "pilots"), [[50] * 4, [100, 0, 0, 0], [0] * 4])


def test_unknown_choices_are_named():
    with pytest.raises(InputError, match=r"decoding.*near-optimal"):
        radio(random_network(0), decoding="nearoptimal")
    with pytest.raises(InputError, match=r"split.*pilots"):
        equal_downlink(radio(random_network(0)), "pilot")
