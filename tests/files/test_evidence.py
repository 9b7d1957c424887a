"""Which axis is which, when a file says so in more than one way."""

import re
import warnings

import numpy as np
import pytest

from cf_ax.errors import CfAxWarning, InputError
from tests.files.support import GAIN, GAIN_DB, assert_gain, rayleigh, table

pytestmark = pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")

SIZES = {"L": 6, "K": 4, "N": 2}
SAMPLES = np.sqrt(GAIN)[..., None] * rayleigh(30, 6, 4, 2)
R = 1e10 * GAIN * np.array([[1, 0.5j], [-0.5j, 1]])[..., None, None]


@pytest.mark.parametrize(
    ("arrays", "keys"),
    [
        ({"gainOverNoisedB": GAIN_DB.T + 100, "N": 2, "numUEs": 4}, {}),
        ({"gainOverNoisedB": GAIN_DB.T + 100, "D": np.ones((4, 6)), **SIZES}, {}),
        ({"gainOverNoisedB": GAIN_DB.T + 100, "N": 2}, {"aps": 6}),
        ({"R": R.swapaxes(2, 3), "gainOverNoisedB": GAIN_DB.T + 100, **SIZES}, {}),
    ],
)
def test_counts_overturn_the_textbook_and_say_so(load, arrays, keys):
    with pytest.warns(CfAxWarning, match="would usually be .* contradicts") as told:
        assert_gain(load("a.mat", arrays, **keys), 1e10 * GAIN)
    axes = re.search("axes = '(.*?)'", str(told[0].message))[1]
    assert_gain(load("a.mat", arrays, axes=axes), 1e10 * GAIN)


@pytest.mark.parametrize(
    ("arrays", "keys"),
    [
        ({"beta": GAIN, "L": 6, "K": 9}, {}),
        ({"beta": GAIN, "L": 4, "K": 6}, {"axes": "ap,ue"}),
        ({"gain": GAIN, "L": 4, "K": 6}, {}),
    ],
)
def test_a_contradiction_is_never_silent(load, arrays, keys):
    with pytest.warns(CfAxWarning, match="although the file has .*K = "):
        assert_gain(load("a.npz", arrays, antennas=1, **keys))
    assert_gain(load("a.npz", arrays, antennas=1, ignore="L,K", aps=6, **keys))


def test_labels_that_contradict_the_key(load):
    text = table(["", "UE1", "UE2"], ["AP1", -90, -100])
    with pytest.warns(CfAxWarning, match="the labels say 'ap,ue'"):
        assert load("a.csv", text, antennas=1, axes="ue,ap").aps == 2


def test_letters_that_mean_something_else(load):
    assert_gain(load("a.mat", {"BETAA": GAIN, "M": 6, "K": 4, "L": 140.7, "D": 1}, antennas=1))
    network = load("a.mat", {"H": SAMPLES, "N": 30, "K": 4, "M": 2})
    assert (network.aps, network.antennas) == (6, 2)


def test_set_ups_in_the_middle(load):
    arrays = {"beta": np.stack([2 * GAIN, GAIN, 3 * GAIN], 1), "L": 6, "K": 4}
    with pytest.warns(CfAxWarning, match="axes = 'ap,setup,ue'"):
        assert_gain(load("a.npz", arrays, antennas=1, setup=1))


@pytest.mark.parametrize(
    ("order", "shape", "beside", "keys"),
    [
        ((1, 3, 0, 2), (12, 30, 4), {"K": 4, "N": 2, "nbrOfRealizations": 30}, {}),
        ((1, 3, 2, 0), (12, 4, 30), SIZES, {}),
        ((0, 1, 3, 2), (30, 12, 4), {}, {"aps": 6, "ues": 4, "antennas": 2}),
        ((0, 2, 1, 3), (30, 4, 12), {"M": 6, "K": 4, "N": 2}, {}),
        ((1, 3, 0, 2), (12, 30, 4), {}, {"axes": "AP * antenna, samples, UE", "antennas": 2}),
        ((3, 1, 0, 2), (12, 30, 4), {"L": 6}, {"axes": "antenna*ap,sample,ue"}),
    ],
)
def test_stacked_samples(load, order, shape, beside, keys):
    arrays = {"H": SAMPLES.transpose(order).reshape(shape), **beside}
    assert np.array_equal(load("a.mat", arrays, fading="samples", **keys).samples, SAMPLES)


def test_stacked_samples_in_several_set_ups(load):
    stacked = SAMPLES.transpose(1, 3, 0, 2).reshape(12, 30, 4)
    arrays = {"H": np.stack([0 * stacked] * 4 + [stacked], -1), "nbrOfSetups": 5, **SIZES}
    keys = {"fading": "samples", "setup": 4}
    with pytest.warns(CfAxWarning, match=r"axes = 'ap\*antenna,sample,ue,setup'"):
        assert np.array_equal(load("a.npz", arrays, **keys).samples, SAMPLES)
    with pytest.raises(InputError, match="Set aps or antennas"):
        load("a.npz", {"H": stacked}, axes="ap*antenna,sample,ue")


def test_stacked_covariances(load):
    whole = np.einsum("mnlk,lj->lmjnk", 1e-10 * R, np.eye(6)).reshape(12, 12, 4)
    network = load("a.npz", {"covariance": whole, "L": 6, "K": 4})
    np.testing.assert_allclose(network.covariance, 1e-10 * R.transpose(2, 3, 0, 1))
    whole[0, 5, 0] = whole[5, 0, 0] = 1e-13
    with pytest.warns(CfAxWarning, match="correlates different APs"):
        load("a.npz", {"covariance": whole, "L": 6, "K": 4})


def test_real_and_imaginary_parts(load):
    keys = {"fading": "samples", "ues": 4, "antennas": 2}
    apart = load("a.npz", {"H_real": SAMPLES.real, "H_imag": SAMPLES.imag}, **keys)
    last = {"H": np.stack([SAMPLES.real, SAMPLES.imag], -1)}
    together = load("a.npz", last, axes="sample,ap,ue,antenna,complex", **keys)
    assert np.array_equal(apart.samples, SAMPLES)
    assert np.array_equal(together.samples, SAMPLES)


@pytest.mark.parametrize(
    ("arrays", "keys"),
    [
        ({"H": SAMPLES.transpose(1, 3, 0, 2).reshape(12, 30, 4), "L": 6, "K": 4}, {}),
        ({"H": SAMPLES.transpose(2, 3, 1, 0), "L": 6, "K": 4}, {}),
        ({"beta": np.stack([GAIN] * 3), "K": 4}, {"setup": 0, "antennas": 1}),
    ],
)
def test_only_orders_that_work_are_offered(load, arrays, keys):
    with pytest.raises(InputError, match="does not fit the axes") as error:
        load("a.npz", arrays, axes="ap,ue", **keys)
    offered = re.findall("'(.*?)'", str(error.value).partition("Set axes")[2])
    assert offered
    for axes in offered:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(full rank|Rayleigh|look like paths)")
            assert load("a.npz", arrays, axes=axes, **keys).ues == 4
