"""The closed form against a simulation of the signals themselves, in plain NumPy."""

import numpy as np
import pytest

from tests.support import model_of, random_allocation, random_network

DRAWS = 200_000


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def channels_and_beams(network, rng):
    """Channels (n, L, K, M), and unit-power MR beams from noisy, shared pilots."""
    covariance, energy = network.covariance, network.pilot_power_mw * network.tau_p
    white = gaussian(rng, DRAWS, *covariance.shape[:3])
    channels = np.einsum("lkab,nlkb->nlka", np.linalg.cholesky(covariance), white)
    beams = np.empty_like(channels)
    for pilot in set(network.pilots):
        ues = network.pilots == pilot
        heard = np.sqrt(energy) * channels[:, :, ues].sum(2)
        heard += gaussian(rng, *heard.shape)
        psi = energy * covariance[:, ues].sum(1) + np.eye(network.antennas)
        filters = covariance[:, ues] @ np.linalg.inv(psi)[:, None]
        beams[:, :, ues] = np.einsum("lkab,nlb->nlka", filters, heard)
    return channels, beams / np.sqrt((abs(beams) ** 2).sum(-1).mean(0))[..., None]


def sinr(received, symbols):
    """What correlates with a stream's symbols is its signal, and all else is interference."""
    signal = abs((received * symbols.conj()).mean(0)) ** 2
    return signal / ((abs(received) ** 2).mean(0) - signal)


@pytest.mark.parametrize("transmission", ["per-link", "joint"])
def test_rates_match_the_received_signals(transmission):
    network = random_network(
        0, aps=2, ues=4, antennas=3, pilots=[0, 0, 0, 1]
    )  # complex needs three
    model = model_of(network, transmission=transmission)
    assert abs(model.moments.shared.imag).max() > 0.02 * abs(model.moments.shared).max()
    allocation, rng = random_allocation(model.limits, 1), np.random.default_rng(2)
    channels, beams = channels_and_beams(network, rng)
    joint = transmission == "joint"
    symbols = np.exp(2j * np.pi * rng.random((DRAWS, 1 if joint else 2, 4)))

    sent = (np.sqrt(allocation.p_ul_mw) * symbols).sum(1)
    at_aps = np.einsum("nlkm,nk->nlm", channels, sent) + gaussian(rng, DRAWS, 2, 3)
    combined = np.einsum("nlkm,nlm->nlk", beams.conj(), at_aps)
    if joint:  # the best weights for the APs' outputs are those of least squares
        weights = [np.linalg.lstsq(combined[..., k], symbols[:, 0, k])[0] for k in range(4)]
        combined = np.einsum("nlk,kl->nk", combined, np.array(weights))[:, None]
    radiated = np.einsum("nlkm,nlk->nlm", beams, np.sqrt(allocation.p_dl_mw) * symbols)
    at_ues = np.einsum("nlkm,nlm->nk", channels.conj(), radiated) + gaussian(rng, DRAWS, 4)

    result = model.evaluate(allocation)
    for received, share, ours in (
        (combined, allocation.w_ul, result.se_ul),
        (at_ues[:, None], allocation.w_dl, result.se_dl),
    ):
        expected = (share * (1 - 2 / 200) * np.log2(1 + sinr(received, symbols))).sum(0)
        np.testing.assert_allclose(ours, expected, rtol=0.02, atol=0.003)
