"""Sionna RT's output, as people save it."""

import numpy as np
import pytest

from cf_ax.errors import CfAxWarning, InputError
from tests.files.inputs import CFR, TAU, A
from tests.files.support import assert_gain, read

pytestmark = pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")

SAMPLES = CFR[:, 0, :, :, 0].transpose(3, 1, 0, 2)
PATH_GAIN = (abs(A.astype(complex)) ** 2).sum(axis=4).mean(axis=(1, 3, 4)).T
TRACED_GAIN = (abs(SAMPLES) ** 2).mean(axis=(0, 3))
SQUEEZED = A[:, 0, ..., 0]
AS_IS = {"fading": "samples"}


@pytest.mark.parametrize("name", ["cfr", "cfr_uplink", "cfr_drjit"])
def test_frequency_responses(inputs, name):
    network = read(inputs / f"sionna_{name}.npy", **AS_IS)
    assert np.array_equal(network.samples, SAMPLES)
    assert network.connectivity.sum() == 14
    with pytest.warns(CfAxWarning, match="fading = 'samples'"):
        assert read(inputs / f"sionna_{name}.npy").fading == "rayleigh"


def test_a_normalised_response(inputs):
    with pytest.raises(InputError, match="normalize=False"):
        read(inputs / "sionna_cfr_normalized.npy")


def test_paths_add_up(inputs):
    network = read(inputs / "sionna_cir.npz", bandwidth_hz=40e6, **AS_IS)
    response = A[2, 0, 1, :, :, 0] @ np.exp(-2j * np.pi * -10e6 * TAU[2, 1].astype(float))
    np.testing.assert_allclose(network.samples[32, 1, 2], response, rtol=1e-9)
    assert_gain(read(inputs / "sionna_cir.npz", **AS_IS), TRACED_GAIN, rtol=0.1)


@pytest.mark.parametrize(
    ("name", "content", "keys"),
    [
        ("a.mat", {"h_freq": CFR, "frequencies": np.arange(32)}, {}),
        ("a.npz", {"arr_0": CFR.real, "arr_1": CFR.imag}, {}),
        ("a.npy", np.stack([2 * CFR, CFR]), {"setup": 1}),
        ("a.npy", CFR.reshape(5, 1, 3, 4, 8, 4), {}),
        ("a.npy", CFR, {"axes": "ue,antenna,ap,antenna,time,frequency"}),
        ("a.npy", CFR.squeeze(), {"axes": "ue,ap,antenna,frequency"}),
    ],
)
def test_other_ways_to_save_responses(load, name, content, keys):
    assert np.array_equal(load(name, content, **AS_IS, **keys).samples, SAMPLES)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ({"arr_0": A, "arr_1": TAU}, {}),
        ({"a": np.stack([A.real, A.imag]), "tau": TAU}, {}),
        ({"a": np.stack([A.real, A.imag])[..., 0], "tau": TAU}, {}),
        ({"a_real": A.real, "a_imag": A.imag, "delays": TAU}, {}),
        ({"a": A[..., 0], "tau": TAU, "theta_t": TAU}, {}),
        ({"a": A.transpose(2, 3, 0, 1, 4, 5), "tau": TAU.swapaxes(0, 1)}, {}),
        ({"a": A, "tau": np.broadcast_to(TAU[:, None, :, None], A.shape[:5])}, {}),
        ({"a": SQUEEZED, "tau": TAU}, {}),
        ({"a": SQUEEZED.transpose(1, 2, 0, 3), "tau": TAU.swapaxes(0, 1)}, {}),
        ({"a": SQUEEZED, "tau": TAU}, {"axes": "ue,ap,antenna,path"}),
    ],
)
def test_other_ways_to_save_paths(inputs, load, content, keys):
    expected = read(inputs / "sionna_cir.npz", **AS_IS).samples
    np.testing.assert_allclose(load("b.npz", content, **AS_IS, **keys).samples, expected)


@pytest.mark.parametrize(
    ("content", "axes"),
    [
        ({"a": SQUEEZED, "tau": TAU}, "ue,ap,antenna,sample"),
        ({"a": SQUEEZED}, "ue,ap,antenna,sample"),
        ({"a": A, "tau": TAU}, "ue,antenna,ap,antenna,sample,sample"),
        ({"x": A}, None),
        (
            {"taps": A.swapaxes(4, 5) + 1e-12 * (PATH_GAIN.T > 0)[:, None, :, None, None, None]},
            None,
        ),
    ],
)
def test_paths_are_never_averaged_in_silence(load, content, axes):
    with pytest.warns(CfAxWarning, match="added.*Set axes = '.*path"):
        network = load("b.npz", content, axes=axes, **AS_IS)
    # Paths with delays interfere within the band.
    assert_gain(network, TRACED_GAIN if "tau" in content else PATH_GAIN, rtol=0.1)


def test_paths_without_delays(load):
    with pytest.warns(CfAxWarning, match="13 dB too low.*axes = 'ue,ap,antenna,path'"):
        load("b.npz", {"H": SQUEEZED}, axes="ue,ap,antenna,sample", **AS_IS)
    assert_gain(load("b.npz", {"H": SQUEEZED}, axes="ue,ap,antenna,path", **AS_IS), PATH_GAIN)
    with pytest.raises(InputError, match="no delay in seconds"):
        load("b.npz", {"a": A, "tau": 1e9 * TAU})


def test_which_end_has_the_aps(load):
    single = CFR[:, :, :, :1]
    with pytest.warns(CfAxWarning, match="nothing says which axis"):
        assert load("a.npy", single, **AS_IS).aps == 3
    assert load("a.npy", single, aps=5, **AS_IS).ues == 3
    with pytest.warns(CfAxWarning, match="the UEs have 2 antennas"):
        network = load("a.npy", np.concatenate([CFR, 2 * CFR], axis=1), **AS_IS)
    assert np.array_equal(network.samples, SAMPLES)


def test_the_first_path_is_no_mean(inputs):
    with pytest.warns(CfAxWarning, match="delay of 0"):
        read(inputs / "sionna_cfr.npy", fading="rician")
