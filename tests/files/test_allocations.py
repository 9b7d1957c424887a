import csv
import io

import numpy as np
import openpyxl
import pytest
from scipy.io import loadmat, savemat

from cf_ax.errors import CfAxWarning, InputError
from cf_ax.files.allocations.exchange import (
    Exported,
    allocation_csv,
    read_allocation,
    write_allocations,
)
from cf_ax.radio.network import Network
from tests.support import REFERENCE, model_of

pytestmark = pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")

SUFFIXES = [".npz", ".mat", ".csv", ".tsv", ".xlsx"]
AP_NAMES = ["=1+1", 'Tür "Süd", 2;b', "007"]
UE_NAMES = ["@home", "<b>x</b>", "-5", "屋上\nA"]


def model(aps=3, ues=4, transmission="joint"):
    gain = 10 ** np.random.default_rng(0).uniform(-12, -9, (aps, ues))
    links = np.ones((aps, ues))
    if (aps, ues) == (3, 4):
        links[0, 1] = links[:, 2] = 0
    network = Network.from_arrays(
        gain, antennas=2, connectivity=links, ap_names=AP_NAMES[:aps], ue_names=UE_NAMES[:ues]
    )
    return model_of(network, transmission=transmission)


def random_allocation(limits, seed):
    rng = np.random.default_rng(seed)
    streams, share = limits.streams, rng.random(limits.streams.shape)
    p_ul_mw, p_dl_mw = (200 * rng.random(mask.shape) * mask for mask in (streams, limits.links))
    return limits.allocation(p_ul_mw, p_dl_mw, share, 0.9 * (1 - share))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("transmission", ["joint", "per-link"])
@pytest.mark.parametrize("shape", [(3, 4), (3, 3), (1, 3), (3, 1), (1, 1)])
@pytest.mark.parametrize("trials", [[None], [7], [4, 0, 9]])
def test_an_export_reads_back_to_the_same_metrics(tmp_path, suffix, transmission, shape, trials):
    radio, path = model(*shape, transmission), tmp_path / f"out{suffix}"
    items = [
        Exported(trial, random_allocation(radio.limits, seed), {"total_se": 1.5, "w_ul": 2})
        for seed, trial in enumerate(trials)
    ]
    write_allocations(path, radio.network, radio.limits, items, stacked=trials != [None])
    read = read_allocation(path, radio.network, radio.limits, trials[-1])
    assert radio.evaluate(read).metrics == radio.evaluate(items[-1].allocation).metrics


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_front_needs_a_trial(tmp_path, suffix):
    radio, path = model(), tmp_path / f"front{suffix}"
    items = [Exported(trial, radio.limits.equal_power(), {}) for trial in (3, 11)]
    write_allocations(path, radio.network, radio.limits, items, stacked=True)
    with pytest.raises(InputError, match=r"front.*Choose a trial: 3, 11"):
        read_allocation(path, radio.network, radio.limits)
    with pytest.raises(InputError, match="no trial 4, only 3, 11"):
        read_allocation(path, radio.network, radio.limits, 4)


def test_exports_are_plain_and_names_stay_text(tmp_path):
    radio = model()
    allocation = random_allocation(radio.limits, 1)
    for suffix in SUFFIXES:
        item = Exported(5, allocation, {"total_se": 1.25})
        write_allocations(tmp_path / f"a{suffix}", radio.network, radio.limits, [item])
    with np.load(tmp_path / "a.npz", allow_pickle=False) as archive:
        assert np.array_equal(archive["p_dl_mw"], allocation.p_dl_mw)
        assert archive["p_ul_mw"].shape == (4,)
        assert (archive["ap_names"].tolist(), archive["total_se"]) == (AP_NAMES, 1.25)
    assert loadmat(tmp_path / "a.mat", simplify_cells=True)["ue_names"].tolist() == UE_NAMES
    workbook = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert [(c.value, c.data_type) for c in workbook["allocation"][2][1:3]] == [
        ("=1+1", "s"),
        ("@home", "s"),
    ]
    assert list(workbook["metrics"].values) == [("trial", "total_se"), (5, 1.25)]
    rows = list(csv.reader(io.StringIO(allocation_csv(radio.network, radio.limits, allocation))))
    assert rows[1][:2] == ["'=1+1", "'@home"]
    assert len(rows) == 1 + radio.limits.links.sum()


def test_a_reference_file_is_also_an_allocation():
    path = REFERENCE / "joint_1.npz"
    radio = model_of(path, p_dl_max_mw=1e4)
    read = read_allocation(path, radio.network, radio.limits)
    assert np.array_equal(read.p_dl_mw, np.load(path)["p_dl_mw"])
    assert read.w_ul.tolist() == [0.5] * 6


@pytest.mark.parametrize("shape", [(1, 3), (3, 1)])
def test_matlab_vectors_and_scalars_spread(tmp_path, shape):
    radio, path = model(2, 3), tmp_path / "a.mat"
    savemat(path, {"p_ul_mw": np.reshape([1, 2, 3], shape), "p_dl_mw": 4, "notes": {"a": "b"}})
    read = read_allocation(path, radio.network, radio.limits)
    assert (read.p_ul_mw.tolist(), read.p_dl_mw.tolist()) == ([1, 2, 3], [[4] * 3] * 2)


def test_arrays_are_matched_by_name(tmp_path):
    radio, path = model(2, 3), tmp_path / "a.npz"
    powers = {"p_ul_mw": [1, 2, 3], "p_dl_mw": [[1, 2, 3], [4, 5, 6]]}
    np.savez(path, **powers, ap_names=AP_NAMES[1::-1], ue_names=np.roll(UE_NAMES[:3], 1))
    read = read_allocation(path, radio.network, radio.limits)
    assert (read.p_ul_mw.tolist(), read.p_dl_mw.tolist()) == ([2, 3, 1], [[5, 6, 4], [2, 3, 1]])
    np.savez(path, **powers, ap_names=["a", "b"])
    with pytest.warns(CfAxWarning, match="matched by their order"):
        read_allocation(path, radio.network, radio.limits)


def read_rows(tmp_path, text):
    radio = model_of(Network.from_arrays(np.full((2, 2), 1e-10), antennas=1))
    (tmp_path / "a.csv").write_text(text)
    return read_allocation(tmp_path / "a.csv", radio.network, radio.limits)


def test_typed_rows_in_any_order(tmp_path):
    text = "Plan\n\nUE;AP;P_DL (mW);P_UL (mW)\nue1;AP1;4,5;20\nUE0;ap1;3;10\nUE1;AP0;2;\n"
    with pytest.warns(CfAxWarning, match="no row for 1 of 4 links"):
        read = read_rows(tmp_path, text)
    assert (read.p_ul_mw.tolist(), read.p_dl_mw.tolist()) == ([10, 20], [[0, 2], [3, 4.5]])


def test_rows_per_ue_or_one_for_all(tmp_path):
    read = read_rows(tmp_path, "ue,p_ul_mw,p_dl_mw\nUE1,1,2\nUE0,3,4\n")
    assert read.p_dl_mw.tolist() == [[4, 2], [4, 2]]
    assert read_rows(tmp_path, "p_ul_mw,p_dl_mw,w_ul\n1,2,0.25\n").w_dl.tolist() == [0.75] * 2


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("AP0,UE7,1,1", "line 2, column 2: the network has no UE named 'UE7'"),
        ("AP0,UE0,1,1\nAP0,UE0,1,1", "line 3 repeats the link of line 2"),
        ("AP0,UE0,1,1\nAP1,UE0,2,1", "line 3, column 3 is 2, but an earlier row"),
        ("AP0,UE0,1,NaN", "line 2, column 4 is NaN"),
        ("AP0,UE0,1,", "line 2, column 4 is empty"),
        ("AP0,UE0,-1,1", "line 2, column 3 is -1"),
        ("AP0,UE0,1,1\nAP0,UE1,1", "line 3 has 3 cells"),
        ("AP0,UE0,201,1", "over the limit p_ul_max_mw"),
    ],
)
def test_bad_rows_name_the_file_and_place(tmp_path, rows, message):
    with pytest.raises(InputError, match=rf"a\.csv: .*{message}"):
        read_rows(tmp_path, f"ap,ue,p_ul_mw,p_dl_mw\n{rows}\n")
