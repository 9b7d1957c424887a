"""The deployments, against the textbook's generator and a separate implementation."""

import numpy as np
import pytest

from cf_ax.deployments import building, propagation
from cf_ax.deployments.keys import DeploymentKeys
from cf_ax.deployments.streams import Stream
from tests.support import REFERENCE


def keys_of(deployment, **keys):
    return DeploymentKeys(deployment=deployment, **keys)


def test_the_textbooks_drop_follows_from_its_positions_and_shadowing():
    book, keys = np.load(REFERENCE / "textbook_drop.npz"), keys_of("textbook", tau_p=3)
    places = book["ap_positions_m"], book["ue_positions_m"]
    parts = building.channel_at(*places, keys.resolved(), Stream(0), book["shadow_db"])
    network = building.equipped(parts, keys)
    error = np.abs(network.covariance - book["covariance"]).max(axis=(2, 3))
    assert (error / network.gain).max() < 1e-6
    assert network.pilots.tolist() == book["pilots"].tolist()
    assert (network.connectivity == book["connectivity"]).all()
    assert network.noise_mw == pytest.approx(book["noise_mw"], rel=1e-12, abs=0)


@pytest.mark.parametrize("spread_deg", [0, 2, 15])
def test_local_scattering_of_a_large_array_matches_quadrature(spread_deg):
    nodes = np.linspace(-7, 7, 701)
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    shifts = np.radians(spread_deg) * nodes
    phase = np.pi * np.outer(np.sin(0.7 + shifts), np.cos(0.2 + shifts))
    found = propagation.local_scattering(np.array(0.7), np.array(0.2), np.radians(spread_deg), 64)
    for lag in (0, 1, 17, 63):
        expected = weights @ np.exp(1j * lag * phase) @ weights
        assert found[0, lag] == pytest.approx(expected, abs=1e-9)
        assert found[lag, 0] == pytest.approx(expected.conjugate(), abs=1e-9)


def test_shadowing_correlates_across_the_wrapped_edge():
    deployment = keys_of("textbook", antennas=1).resolved()
    places = np.full((20_000, 2), 500.0), np.array([[2.0, 0], [993, 0], [2, 400]])
    gain_db = 10 * np.log10(building.channel_at(*places, deployment, Stream(0))["gain"])
    np.testing.assert_allclose(gain_db.std(axis=0), 4, rtol=0.02)
    np.testing.assert_allclose(np.corrcoef(gain_db.T)[0], [1, 0.5, 0], atol=0.02)


def test_three_slopes_have_no_shadowing_nearby():
    places = np.zeros((2000, 2)), np.array([[5.0, 0], [30, 0], [200, 0]])
    gain = building.channel_at(*places, keys_of("three-slope").resolved(), Stream(0))["gain"]
    gain_db = 10 * np.log10(gain)
    np.testing.assert_allclose(gain_db.std(axis=0), [0, 0, 8], atol=0.3)
    np.testing.assert_allclose(gain_db[0, :2], [-81.1996, -90.7420], atol=1e-3)
    assert gain_db[:, 2].mean() == pytest.approx(-116.251, abs=0.5)


@pytest.mark.parametrize("deployment", ["paper", "textbook", "three-slope"])
@pytest.mark.parametrize(
    "changes",
    [
        {"tau_p": 2},
        {"tau_p": 5, "pilot_assignment": "random"},
        {"pilot_assignment": "similarity", "pilot_power_mw": 20.0},
        {"serving_aps": 2},
        {"ap_selection": "textbook", "tau_c": 50},
        {"ap_selection": "all"},
    ],
)
def test_rewiring_a_drop_equals_drawing_it_with_those_keys(deployment, changes):
    keys = keys_of(deployment, aps=6, ues=7, antennas=2, tau_p=3)
    expected = building.draw_network(keys.model_copy(update=changes), 4, True)
    found = building.rewired(building.draw_network(keys, 4, True), keys, changes, 4, True)
    assert found.same_as(expected)
