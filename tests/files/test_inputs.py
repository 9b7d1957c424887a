"""The right reading of each of `INPUTS`. Sionna's are in test_ray_tracing.py."""

import numpy as np
import pytest
from scipy.io import loadmat

from cf_ax.errors import CfAxWarning, InputError
from cf_ax.files.networks.reading import read_setups
from cf_ax.files.read_options import ReadOptions
from tests.files.inputs import OVER_NOISE
from tests.files.support import assert_gain, read

pytestmark = pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")

MATRIX = {"antennas": 2, "axes": "ap,ue"}


def test_transposed(inputs):
    with pytest.warns(CfAxWarning, match=r"contradicts K = 4, L = 6.*axes = 'ue,ap'"):
        assert_gain(read(inputs / "transposed.mat"), OVER_NOISE)
    assert_gain(read(inputs / "transposed.mat", axes="ue,ap"), OVER_NOISE)


def test_watts(inputs):
    with pytest.warns(CfAxWarning, match=r"watts.*pilot_power_mw = 100, and noise_mw = 1000"):
        read(inputs / "watts.mat")
    network = read(inputs / "watts.mat", pilot_power_mw=100, noise_mw=1000)
    np.testing.assert_allclose(network.gain / network.noise_mw, OVER_NOISE)


def test_own_scalars(inputs):
    keys = {"antennas": 1, "axes": "ap,ue"}
    with pytest.warns(CfAxWarning) as told:
        read(inputs / "own_scalars.mat", **keys)
    pairs = [("tau = 6", "tau_p"), ("noise_p", "noise_mw"), ("power_f", "pilot_power_mw")]
    for warning, words in zip(told, pairs, strict=True):
        assert all(word in str(warning.message) for word in words)
    roles = {"tau": "tau_p", "noise_p": "noise_w", "power_f": "pilot_power_w"}
    network = read(inputs / "own_scalars.mat", roles=roles, **keys)
    assert_gain(network)
    assert (network.tau_p, network.pilot_power_mw) == (6, 100)
    assert network.noise_mw == pytest.approx(10**-9.2, rel=1e-9)


def test_two_candidates(inputs):
    with pytest.warns(CfAxWarning, match=r"beta_matrix looks like a channel.*Set variable"):
        read(inputs / "two_candidates.mat", **MATRIX)
    assert_gain(read(inputs / "two_candidates.mat", variable="beta_matrix", **MATRIX))


def test_distances(inputs):
    with pytest.raises(InputError, match="holds distances, not gains"):
        read(inputs / "distances.mat", **MATRIX)


def test_line_of_sight(inputs):
    network, stored = read(inputs / "line_of_sight.mat"), loadmat(inputs / "line_of_sight.mat")
    assert_gain(network, 6 * OVER_NOISE)
    assert network.mean[4, 3].tolist() == stored["HMean"][8:10, 3].tolist()


def test_stacked(inputs):
    samples = read(inputs / "stacked.mat", fading="samples").samples
    assert samples.shape == (40, 6, 4, 2)
    assert samples[7, 4, 3].tolist() == loadmat(inputs / "stacked.mat")["H"][8:10, 7, 3].tolist()
    assert_gain(read(inputs / "stacked.mat"), rtol=0.5)


def test_received_power(inputs):
    with pytest.raises(InputError, match=r"'rsrp' is a received power.*transmit_power_dbm"):
        read(inputs / "received_power.csv", antennas=2)
    assert_gain(read(inputs / "received_power.csv", antennas=2, transmit_power_dbm=23))


def test_near_names(inputs):
    with pytest.warns(CfAxWarning, match=r"'UE1.' was taken for 'UE1'"):
        assert_gain(read(inputs / "near_names.csv", antennas=2))


def test_labels_last(inputs):
    assert_gain(read(inputs / "labels_last.csv", antennas=2))


def test_gbk(inputs):
    with pytest.warns(CfAxWarning, match="read as gb18030"):
        network = read(inputs / "gbk.csv", antennas=2)
    assert network.ap_names == tuple(f"基站{ap}" for ap in range(6))


@pytest.mark.parametrize(
    ("name", "plain", "ues"),
    [("aps_small_units", "aps", "ues"), ("aps_prefixed", "aps_degrees", "ues_degrees")],
)
def test_headings_of_positions(inputs, name, plain, ues):
    keys = {"antennas": 2, "ue_file": str(inputs / f"{ues}.csv")}
    assert_gain(read(inputs / f"{name}.csv", **keys), read(inputs / f"{plain}.csv", **keys).gain)


def test_ue_trace(inputs):
    keys = {"antennas": 2, "ue_file": str(inputs / "ue_trace.csv")}
    with pytest.raises(InputError, match=r"3 set-ups. Set setup"):
        read(inputs / "aps.csv", **keys)
    drops = read_setups(inputs / "aps.csv", ReadOptions(setup="all", **keys))
    assert [drop.ue_positions_m[0].tolist() for drop in drops] == [[60, 35], [61, 36], [62, 37]]
    assert {drop.ues for drop in drops} == {4}
