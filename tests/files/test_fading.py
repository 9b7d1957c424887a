"""A file's mean and samples, the `fading` key, and channels that follow from positions."""

import numpy as np
import pytest

from cf_ax.errors import CfAxWarning, InputError
from cf_ax.files.allocations.exchange import Exported, read_allocation, write_allocations
from cf_ax.files.networks.reading import network_from_arrays
from cf_ax.files.networks.saved import load_saved_network, save_network
from tests.files.support import GAIN, assert_gain, rayleigh, read
from tests.support import REFERENCE, model_of

pytestmark = pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")

ETOILE = REFERENCE.parent / "networks/etoile.npz"
MEAN = np.sqrt(GAIN)[..., None] * rayleigh(6, 4, 2)
COVARIANCE = GAIN[..., None, None] * np.eye(2)
SCATTERED = np.sqrt(GAIN)[..., None] * rayleigh(400, 6, 4, 2, seed=1)
STACKED = MEAN.swapaxes(1, 2).reshape(12, 4)


@pytest.mark.parametrize("channel", [{"cov": COVARIANCE}, {"beta": GAIN}])
@pytest.mark.parametrize(
    ("name", "values"),
    [("mean", MEAN), ("h_LOS", MEAN.transpose(2, 0, 1)), ("HMean", STACKED), ("g_bar", STACKED.T)],
)
def test_a_mean_by_its_usual_names(load, channel, name, values):
    network = load("a.mat", {**channel, name: values, "K": 4})
    assert np.array_equal(network.mean, MEAN)
    np.testing.assert_allclose(network.covariance, COVARIANCE)


def test_a_mean_for_each_set_up(load):
    book = 1e10 * COVARIANCE.transpose(2, 3, 0, 1)
    arrays = {
        "R": np.stack([book] * 3, -1),
        "HMean_Withoutphase": 1e5 * STACKED[..., None] * [0, 0, 1],
    }
    network = load("a.mat", arrays, setup=2)
    np.testing.assert_allclose(network.mean, 1e5 * MEAN)
    assert network.los_phase == "random"
    assert load("a.mat", arrays, setup=2, los_phase="fixed").los_phase == "fixed"


def test_doubtful_means(load):
    with pytest.raises(InputError, match="is no mean for a channel of"):
        load("a.npz", {"covariance": COVARIANCE, "mean": rayleigh(6, 4, 3)})
    with pytest.warns(CfAxWarning, match="must have the path loss"):
        load("a.npz", {"covariance": COVARIANCE, "mean": 1e-5 * MEAN})
    with pytest.warns(CfAxWarning, match="V looks like a line-of-sight mean"):
        load("a.npz", {"covariance": COVARIANCE, "V": MEAN})
    assert load("a.npz", {"covariance": COVARIANCE, "V": MEAN}, roles="V=mean").fading == "rician"


@pytest.mark.parametrize("channel", [{"covariance": COVARIANCE}, {"gain": GAIN}])
def test_rayleigh_folds_the_mean_in(channel):
    network = network_from_arrays(**channel, mean=MEAN, fading="rayleigh")
    assert network.mean is None
    whole = COVARIANCE + np.einsum("lkm,lkn->lkmn", MEAN, MEAN.conj())
    np.testing.assert_allclose(network.covariance, whole, rtol=1e-12, atol=1e-28)


def test_rician_from_samples():
    network = network_from_arrays(samples=SCATTERED + MEAN, fading="rician")
    assert abs((network.mean - MEAN) / np.sqrt(GAIN)[..., None]).max() < 0.2
    assert abs((network.covariance - COVARIANCE) / GAIN[..., None, None]).max() < 0.2


def test_a_fading_that_the_file_cannot_give():
    for fading, needs in (("rician", "needs a mean"), ("samples", "needs channel samples")):
        with pytest.raises(InputError, match=needs):
            network_from_arrays(covariance=COVARIANCE, fading=fading)
    with pytest.warns(CfAxWarning, match="los_phase has no effect"):
        network_from_arrays(covariance=COVARIANCE, los_phase="random")


def test_samples_that_are_not_rayleigh():
    with pytest.warns(CfAxWarning, match="fading = 'samples'"):
        assert read(ETOILE).fading == "rayleigh"
    assert read(ETOILE, fading="rayleigh").samples is None
    assert np.array_equal(read(ETOILE, fading="samples").samples, np.load(ETOILE)["samples"])
    assert network_from_arrays(samples=SCATTERED).fading == "rayleigh"


@pytest.mark.parametrize(
    "arrays",
    [
        {"gain": GAIN, "antennas": 2, "ap_names": list("abcdef")},
        {"covariance": COVARIANCE, "mean": MEAN, "los_phase": "random"},
        {"gain": GAIN, "mean": MEAN[..., :1]},
        {"samples": SCATTERED[:9], "fading": "samples"},
    ],
)
def test_saved_networks_and_their_exports(tmp_path, arrays):
    network, path = network_from_arrays(**arrays), tmp_path / "network.npz"
    with path.open("wb") as file:
        save_network(network, file)
    assert load_saved_network(path).same_as(network)
    assert read(path).same_as(network)
    limits = model_of(network).limits
    item = Exported(None, limits.equal_power(), {})
    write_allocations(tmp_path / "a.csv", network, limits, [item])
    back = read_allocation(tmp_path / "a.csv", network, limits)
    assert np.array_equal(back.p_dl_mw, item.allocation.p_dl_mw)


def test_positions_and_shadowing_give_the_textbooks_drop():
    drop = np.load(REFERENCE / "textbook_drop.npz")
    given = {name: drop[name] for name in ("ap_positions_m", "ue_positions_m", "shadow_db")}
    network = network_from_arrays(**given, deployment="textbook", tau_p=3)
    error = abs(network.covariance - drop["covariance"]) / network.gain[..., None, None]
    assert error.max() < 1e-4
    assert np.array_equal(network.pilots, drop["pilots"])
    assert np.array_equal(network.connectivity, drop["connectivity"])
    rician = network_from_arrays(**given, deployment="textbook", fading="rician")
    assert rician.mean is not None
    assert_gain(rician, network.gain)


def test_a_site_larger_than_the_textbooks_square():
    with pytest.warns(CfAxWarning, match="wrap_around = false"):
        network_from_arrays(ap_xy=[[0, 0]], ue_xy=[[1500, 0]], deployment="textbook")
