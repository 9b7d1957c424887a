"""A file's set-ups as drops."""

import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest

from cf_ax.errors import CfAxWarning, InputError
from cf_ax.files.formats import spreadsheets
from cf_ax.files.networks.inspection import inspect_file
from cf_ax.files.networks.reading import network_from_arrays, read_setups
from cf_ax.files.read_options import ReadOptions
from tests.files.support import GAIN, GAIN_DB, assert_gain, read, saved, table

pytestmark = pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")

MANY = GAIN * np.arange(1, 6)[:, None, None]
UE_M = np.random.default_rng(0).uniform(0, 500, (5, 4, 2))
PAIRS = table(
    ["drop", "ap", "ue", "gain"], *((*index, gain) for index, gain in np.ndenumerate(MANY))
)
FILES = {
    "a.npy": (MANY, {"axes": "setup,ap,ue"}),
    "a.npz": ({"beta": np.asfortranarray(MANY), "ue_pos": UE_M, "L": 6}, {}),
    "a.mat": ({"beta": MANY.transpose(1, 2, 0), "L": 6, "K": 4}, {}),
    "a.csv": (PAIRS, {"deployment": "three-slope"}),
    "placed.npz": ({"ap_pos": UE_M[0, :3] + 9, "ue_pos": UE_M}, {}),
}


def every(path, **keys):
    return read_setups(path, ReadOptions(setup="all", **keys))


@pytest.mark.parametrize("name", FILES)
def test_each_of_all_is_the_one_by_number(tmp_path, name):
    path, keys = saved(tmp_path / name, FILES[name][0]), FILES[name][1] | {"antennas": 2}
    drops = every(path, **keys)
    assert len(drops) == 5
    for setup, drop in enumerate(pickle.loads(pickle.dumps(drops))):
        assert drop.same_as(read(path, setup=setup, **keys))
        if name != "placed.npz":
            assert_gain(drop, MANY[setup])
    assert drops[-1].same_as(drops[3:][1])
    assert read(path, setup="all", **keys).same_as(drops[0])
    assert len(read_setups(path, ReadOptions(setup=3, **keys))) == 1
    assert "5 set-ups" in inspect_file(path, ReadOptions(setup="all", **keys))[0]


def test_each_set_up_has_its_own_shadowing(tmp_path):
    path = saved(tmp_path / "a.npz", {"ap_pos": [[0, 0]], "ue_pos": UE_M[[0, 0]]})
    first, second = every(path, antennas=1)
    assert first.same_as(network_from_arrays(ap_pos=[[0, 0]], ue_pos=UE_M[0], antennas=1))
    assert (first.gain != second.gain).all()


def test_a_warning_comes_once_from_whichever_set_up(tmp_path):
    gain_db = np.stack([GAIN_DB] * 4)
    gain_db[2, 0, 0] = gain_db[3, 1, 1] = 0
    path = saved(tmp_path / "a.npz", {"gain_db": gain_db, "sigma2": 1e-12})
    with pytest.warns(CfAxWarning) as told:
        list(every(path, antennas=1, axes="setup,ap,ue"))
    texts = [str(warning.message) for warning in told]
    assert sum("sigma2" in text for text in texts) == 1
    assert ["set-up 2" in text for text in texts if "lossless" in text] == [True]


def test_a_bad_set_up_is_named(tmp_path):
    path = saved(tmp_path / "a.npy", MANY * [[[1]], [[1]], [[np.nan]], [[1]], [[1]]])
    with pytest.raises(InputError, match=r"set-up 2: .* is NaN"):
        list(every(path, antennas=1, axes="setup,ap,ue"))
    with pytest.raises(InputError, match="gives one network"):
        network_from_arrays(beta=MANY, setup="all")


def test_one_set_up_is_in_memory_at_a_time(tmp_path):
    gain = np.full((2000, 50, 20), 1e-10)
    path = saved(tmp_path / "a.npz", {"beta": gain})
    tracemalloc.start()
    every(path, antennas=1, axes="setup,ap,ue")[1999]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < gain.nbytes / 3


def test_a_file_is_parsed_once(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "a.npz", beta=MANY)
    packed = every(tmp_path / "a.npz", antennas=1, axes="setup,ap,ue")
    typed = every(saved(tmp_path / "a.csv", PAIRS), antennas=1)
    monkeypatch.delattr(zipfile.ZipFile, "open")
    monkeypatch.delattr(spreadsheets, "read_sheets")
    assert_gain(packed[4], typed[4].gain)


def test_a_flipped_bit_in_another_set_up_is_noticed(tmp_path):
    path = saved(tmp_path / "a.npz", {"beta": np.tile(MANY, (20, 1, 1))})
    data = bytearray(path.read_bytes())
    data[-500] ^= 1
    with pytest.raises(InputError, match="damaged"):
        read(saved(path, bytes(data)), antennas=1, axes="setup,ap,ue", setup=0)


def test_ues_are_cut_into_drops(inputs):
    path, keys = inputs / "sionna_cfr.npy", {"fading": "samples"}
    with pytest.warns(CfAxWarning, match="last 1 of 5 UEs"):
        drops = every(path, ues_per_drop=2, **keys)
    assert np.array_equal(drops[1].samples, read(path, **keys).samples[:, :, 2:4])
    assert len(drops) == 2
    with pytest.raises(InputError, match="only 5 UEs"):
        every(path, ues_per_drop=6)


def test_more_ues_than_one_network_may_have(tmp_path):
    gain, ue_m = np.tile(MANY[:2], 200), np.arange(1600.0).reshape(800, 2)
    arrays = {"beta": gain, "ue_pos": ue_m, "ue_names": [f"u{i}" for i in range(800)], "L": 6}
    drops = every(saved(tmp_path / "a.npz", arrays), antennas=1, ues_per_drop=4)
    assert len(drops) == 400
    assert_gain(drops[201], MANY[1])
    assert (drops[201].ue_names[0], drops[201].ue_positions_m[0, 0]) == ("u4", 8)
