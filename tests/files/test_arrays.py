import io
import pickle
import zipfile

import numpy as np
import pytest

from cf_ax.errors import CfAxWarning, InputError
from cf_ax.files.networks.reading import network_from_arrays, read_network
from cf_ax.files.networks.saved import save_network
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio.network import Network
from tests.support import draw_network, model_of

pytestmark = pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")

RNG = np.random.default_rng(0)
BETA = 10 ** RNG.uniform(-12, -9, (3, 5, 4))
LINKS = RNG.random((3, 5, 4)) < 0.7
AP_M, UE_M = RNG.uniform(0, 500, (3, 5, 3)), RNG.uniform(0, 500, (3, 4, 3))
GAIN = BETA[1]
FACTORS = 1e-5 * (RNG.normal(size=(5, 4, 3, 2)) + 1j * RNG.normal(size=(5, 4, 3, 2)))
RANK_TWO = FACTORS @ FACTORS.conj().swapaxes(2, 3)


@pytest.fixture
def read(tmp_path):
    def save_and_read(arrays, **keys):
        np.savez(tmp_path / "site.npz", **arrays)
        return read_network(tmp_path / "site.npz", ReadOptions(**keys))

    return save_and_read


def changed(array, index, value):
    copy = array.copy()
    copy[index] = value
    return copy


@pytest.mark.parametrize(
    "network",
    [
        draw_network(3, 3, 8, 500, 0, tau_p=2, serving_aps=2),
        draw_network(2, 3, 1, 500, 0, ap_names=[" a ", "=屋"]),
        draw_network(1, 1, 1, 500, 0),
        Network.from_arrays([[5.0, 0], [120, 1e-300]], antennas=2, pilots=[2, 1], tau_p=7),
        Network.from_arrays(covariance=RANK_TWO.astype(np.complex64)),
        Network.from_arrays(covariance=-np.ones((2, 2, 1, 1)) * -np.eye(2), noise_mw=1e-30),
        Network.from_arrays(covariance=[[[[1.0]]]], ap_positions_m=[[0, 1, 2]]),
    ],
)
def test_a_saved_network_reads_back_bit_for_bit(tmp_path, network):
    with (tmp_path / "network.npz").open("wb") as file:
        save_network(network, file)
    for name, value in vars(read_network(tmp_path / "network.npz")).items():
        original = getattr(network, name)
        assert type(value) is type(original), name
        if isinstance(value, np.ndarray):
            value, original = ((a.shape, a.dtype, a.tobytes()) for a in (value, original))
        assert value == original, name


def test_own_keys_are_never_ambiguous(read):
    arrays = {"gain": GAIN[:4], "connectivity": LINKS[1, :4], "antennas": 2, "pilots": [1, 1, 2, 2]}
    network = read(arrays | {"R": np.ones((2, 2, 4, 4)), "K": 9, "notes": np.array([{}])})
    assert np.array_equal(network.gain, GAIN[:4])
    assert np.array_equal(network.connectivity, LINKS[1, :4])
    assert network.pilots.tolist() == [1, 1, 2, 2]


def test_keys_override_the_file(read):
    arrays = {"gain": GAIN, "antennas": 2, "tau_c": 100, "noise_mw": 1e-9, "pilots": [0, 1, 2, 2]}
    network = read(arrays, antennas=8, tau_c=50, noise_mw=1e-10, tau_p=4)
    assert (network.antennas, network.tau_c, network.noise_mw, network.tau_p) == (8, 50, 1e-10, 4)
    assert network.pilots.tolist() == [0, 1, 2, 2]
    with pytest.warns(CfAxWarning, match="assigned anew"):
        assert set(read(arrays, tau_p=2).pilots) == {0, 1}
    assert read(arrays, ignore="pilots").tau_p == 4


def test_positions_settle_the_axes_of_a_users_archive(read):
    arrays = {"beta": BETA, "connectivity": LINKS.swapaxes(1, 2), "ap_pos": AP_M, "ue_pos": UE_M}
    for beta in (BETA, BETA.swapaxes(1, 2), BETA.transpose(1, 2, 0)):
        network = read(arrays | {"beta": beta}, setup=1, antennas=2)
        assert np.array_equal(network.gain, GAIN)
        assert np.array_equal(network.connectivity, LINKS[1])
        assert np.array_equal(network.ap_positions_m, AP_M[1])
        assert np.array_equal(network.ue_positions_m, UE_M[1])


def test_a_square_array_needs_its_axes(read):
    arrays = {"beta": BETA[:, :4], "mask": LINKS[:, :4].swapaxes(1, 2)}
    keys = {"setup": 1, "antennas": 2, "connectivity_variable": "mask"}
    with pytest.raises(InputError, match=r"square.*axes = 'setup,ap,ue' or 'setup,ue,ap'"):
        read(arrays, **keys)
    with pytest.raises(InputError, match="Set connectivity_axes"):
        read(arrays, axes="setup,ap,ue", **keys)
    network = read(arrays, axes="(Set-up, AP, UE)", connectivity_axes=["setup", "ue", "ap"], **keys)
    assert np.array_equal(network.gain, GAIN[:4])
    assert np.array_equal(network.connectivity, LINKS[1, :4])


def test_an_assumed_order_is_never_silent(read, tmp_path):
    np.save(tmp_path / "drop.npy", GAIN.T)
    with pytest.warns(CfAxWarning, match=r"drop\.npy: .*read as 4 APs x 5 UEs"):
        read_network(tmp_path / "drop.npy", ReadOptions(antennas=1))
    network = read_network(tmp_path / "drop.npy", ReadOptions(antennas=1, aps=5))
    assert np.array_equal(network.gain, GAIN)
    with pytest.raises(InputError, match="can be read in 4 ways"):
        read({"beta": BETA})


@pytest.mark.parametrize(
    ("name", "values", "keys"),
    [
        ("beta", 10 * np.log10(GAIN), {}),
        ("gain_dB", 10 * np.log10(GAIN), {}),
        ("pathloss", -10 * np.log10(GAIN), {}),
        ("pathloss", 1 / GAIN, {}),
        ("mine", GAIN, {}),
        ("mine", -10 * np.log10(GAIN), {"kind": "Path loss"}),
        ("gain", 10 * np.log10(GAIN), {"unit": "dB"}),
    ],
)
def test_units(read, name, values, keys):
    np.testing.assert_allclose(read({name: values}, antennas=1, ues=4, **keys).gain, GAIN)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"beta": GAIN * 1e11}, "dB or linear. Set unit"),
        ({"beta_db": GAIN}, "says dB, but the values look linear"),
        ({"rx_dbm": 10 * np.log10(GAIN)}, "a power and not a gain"),
        ({"a": GAIN, "b": GAIN}, r"any of a \(5, 4\), b \(5, 4\). Set variable"),
        ({"x": 1, "y": [1, 2]}, "no gain, covariance or samples found, only x, y"),
        ({"mine": RANK_TWO}, "kind = 'covariance' or 'samples'"),
        ({"gain": changed(GAIN, (2, 3), np.nan)}, "gain at AP 2, UE 3 .* is NaN"),
        ({"gain": changed(GAIN, (2, 3), np.inf)}, "gain at AP 2, UE 3 .* infinite"),
        ({"beta": changed(GAIN, (2, 3), -1e-9).T}, "beta at AP 2, UE 3 .* negative"),
        ({"gain": GAIN * 1j}, "complex"),
        ({"gain": GAIN.astype(str)}, "must hold numbers"),
        ({"gain": GAIN.astype(object)}, "Pickles .* never loaded"),
        ({"gain": GAIN[:0]}, "empty"),
        ({"gain": GAIN[0]}, r"shape \(4,\)"),
        ({"gain": GAIN, "connectivity": LINKS[0].T}, r"connectivity has shape \(4, 5\)"),
        ({"gain": GAIN, "pilots": [0, 1]}, r"pilots has shape \(2,\)"),
        ({"gain": GAIN, "noise_mw": [1, 2]}, "noise_mw .* one number"),
        ({"covariance": changed(RANK_TWO, (1, 2, 0, 1), 1)}, "AP 1, UE 2.* not Hermitian"),
        ({"covariance": changed(RANK_TWO, (1, 2), -np.eye(3))}, "AP 1, UE 2.* semi-definite"),
    ],
)
def test_doubtful_and_bad_arrays_are_refused(read, arrays, message):
    with pytest.raises(InputError, match=rf"site\.npz: .*{message}"):
        read(arrays, antennas=3, aps=5)


def test_implausible_values_warn(read):
    with pytest.warns(CfAxWarning, match=r"implausibly high.*noise_mw = 1"):
        read({"gain": GAIN * 1e9, "antennas": 1})
    with pytest.warns(CfAxWarning, match="implausibly low"):
        read({"gain": GAIN, "antennas": 1, "noise_mw": 1})


def test_covariances_from_samples():
    rng = np.random.default_rng(1)
    white = (rng.normal(size=(4000, 5, 4, 2)) + 1j * rng.normal(size=(4000, 5, 4, 2))) / 2**0.5
    samples = np.einsum("lkmr,nlkr->nlkm", FACTORS, white)
    estimate = network_from_arrays(samples=samples).covariance
    assert np.linalg.norm(estimate - RANK_TWO) < 0.04 * np.linalg.norm(RANK_TWO)
    reverse = network_from_arrays(H=samples.T, axes="antenna,ue,ap,sample").covariance
    np.testing.assert_allclose(reverse, estimate)
    with pytest.warns(CfAxWarning, match="2 samples cannot give 3 antennas"):
        network_from_arrays(samples=samples[:2])
    with pytest.warns(CfAxWarning, match="line of sight"):
        network_from_arrays(samples=samples[:200] + 1e-4)


@pytest.mark.parametrize("channel", [{"covariance": RANK_TWO}, {"gain": GAIN, "antennas": 1}])
def test_idle_aps_and_unserved_ues_evaluate(channel):
    links = np.outer([1, 1, 0, 1, 1], [1, 0, 1, 1])
    radio = model_of(network_from_arrays(**channel, connectivity=links))
    result = radio.evaluate(radio.limits.equal_power())
    assert (result.se_dl > 0).tolist() == (result.se_ul > 0).tolist() == [True, False, True, True]


def test_the_constructor_takes_what_a_file_does():
    network = network_from_arrays(
        beta=BETA.tolist(), axes="setup,ap,ue", setup=np.int64(1), antennas=np.array([[2.0]])
    )
    assert np.array_equal(network.gain, GAIN)
    placed = network_from_arrays(ap_xy=[[0, 0]], ue_xy=[[600, 800]], antennas=1, shadowing_db=0)
    assert 10 * np.log10(placed.gain.item()) == pytest.approx(-148.1)
    with pytest.warns(CfAxWarning, match="not used: nose"):
        network_from_arrays(gain=GAIN, antennas=1, nose=3)
    for keys in ({"antennas": True}, {"antennas": 2.5}, {"axes": "ap,ap"}, {"encoding": "hex"}):
        with pytest.raises(InputError, match=next(iter(keys))):
            network_from_arrays(gain=GAIN, **keys)


@pytest.mark.parametrize(
    ("name", "shape"),
    [("gain", (10**5, 10**5)), ("covariance", (400, 200, 512, 512)), ("beta", (10**8, 5, 4))],
)
def test_size_is_refused_from_the_header(tmp_path, name, shape):
    header = io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr(f"{name}.npy", header.getvalue())
    options = ReadOptions(axes="setup,ap,ue", setup=0) if name == "beta" else None
    with pytest.raises(InputError, match=r"huge\.npz: .*too large.*limit"):
        read_network(tmp_path / "huge.npz", options)


@pytest.mark.parametrize(("suffix", "save"), [(".npy", np.save), (".npz", np.savez_compressed)])
def test_damaged_files(tmp_path, suffix, save):
    path = tmp_path / f"bad{suffix}"
    with pytest.raises(InputError, match=r"bad\.np.: No such file"):
        read_network(path)
    save(path, GAIN)
    whole = path.read_bytes()
    for data in [pickle.dumps(GAIN), *(whole[:length] for length in range(0, len(whole), 23))]:
        path.write_bytes(data)
        with pytest.raises(InputError, match=r"bad\.np.: .*(truncated|empty|pickle)"):
            read_network(path, ReadOptions(antennas=1, aps=5))
