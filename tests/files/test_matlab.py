import shutil
import struct
import subprocess

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat

from cf_ax.errors import CfAxWarning, InputError
from cf_ax.files.allocations.exchange import Exported, read_allocation, write_allocations
from cf_ax.files.formats.writers import write_arrays, write_for_program
from cf_ax.files.networks.reading import read_network
from cf_ax.files.read_options import ReadOptions
from tests.support import REFERENCE, model_of

pytestmark = pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")

BOOK_FILE = REFERENCE / "joint_1_book.mat"
BOOK = {name: value for name, value in loadmat(BOOK_FILE).items() if not name.startswith("__")}
TRUTH = dict(np.load(REFERENCE / "joint_1.npz"))


def save_v73(path, variables):
    """MATLAB's HDF5 layout: reversed axes, compound complex numbers, cells of references."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, matlab_class = group.create_group(name), "struct"
            for key, field in value.items():
                put(node, key, field)
        elif sparse.issparse(value):
            node, matlab_class = group.create_group(name), "double"
            node.update(data=value.data, ir=value.indices, jc=value.indptr)
            node.attrs["MATLAB_sparse"] = value.shape[0]
        elif isinstance(value, str):
            codes = np.frombuffer(value.encode("utf-16-le"), "<u2")
            node, matlab_class = group.create_dataset(name, data=codes[:, None]), "char"
        elif np.asarray(value).dtype == object:
            store = group.file.require_group("#refs#")
            links = [[put(store, f"{name}{i}", text).ref] for i, text in enumerate(value)]
            node, matlab_class = (
                group.create_dataset(name, data=links, dtype=h5py.ref_dtype),
                "cell",
            )
        else:
            data = np.atleast_2d(value).T
            if np.iscomplexobj(data):
                data = np.rec.fromarrays([data.real, data.imag], names="real,imag")
            node, matlab_class = group.create_dataset(name, data=data), "double"
        node.attrs["MATLAB_class"] = np.bytes_(matlab_class)
        return node

    with h5py.File(path, "w", userblock_size=512) as root:
        for name, value in variables.items():
            put(root, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "v6": savemat,
    "v7": lambda path, variables: savemat(path, variables, do_compression=True),
    "v7.3": save_v73,
}


@pytest.fixture(params=SAVERS)
def read(request, tmp_path):
    def save_and_read(variables, cut=1.0, **keys):
        path = tmp_path / "site.mat"
        SAVERS[request.param](path, variables)
        path.write_bytes(path.read_bytes()[: int(cut * path.stat().st_size)])
        return read_network(path, ReadOptions(**keys))

    return save_and_read


def assert_is_joint_1(network):
    np.testing.assert_allclose(network.covariance, TRUTH["covariance"], rtol=1e-12, atol=1e-18)
    assert network.pilots.tolist() == TRUTH["pilots"].tolist()
    assert np.array_equal(network.connectivity, TRUTH["connectivity"])
    assert (network.noise_mw, network.tau_p) == (1, 3)


def test_the_textbook_file_gives_the_textbook_se():
    radio = model_of(read_network(BOOK_FILE, ReadOptions(pilot_power_mw=100)), p_dl_max_mw=1e4)
    result = radio.evaluate(radio.limits.allocation(TRUTH["p_ul_mw"], TRUTH["p_dl_mw"]))
    np.testing.assert_allclose(2 * result.se_ul, TRUTH["se_ul_mr"], rtol=1e-9)
    np.testing.assert_allclose(2 * result.se_dl, TRUTH["se_dl_mr"], rtol=1e-9)


def test_a_whole_workspace(read):
    names = np.array([f"Tür {i}" for i in range(8)], dtype=object)
    clutter = {"L": 8, "K": 6, "N": 4, "p": 100, "l": 3, "noiseVariancedBm": -94, "beta": 3.76}
    clutter |= {"gain": 2, "SE": np.ones((6, 9)), "opts": {"a": 1}, "title": "x", "APnames": names}
    network = read(BOOK | clutter | {"D": sparse.csc_array(BOOK["D"])})
    assert_is_joint_1(network)
    assert (network.pilot_power_mw, network.ap_names) == (100, tuple(names))
    assert (network.ue_positions_m @ [1, 1j]).tolist() == BOOK["UEpositions"].ravel().tolist()


def test_set_ups_on_the_last_axis(read):
    many = {name: np.stack([np.flip(BOOK[name], -1), BOOK[name]] * 3, -1) for name in BOOK}
    many["pilotIndex"] = np.hstack([BOOK["pilotIndex"][::-1], BOOK["pilotIndex"]] * 3)
    many |= {name: BOOK[name] for name in ("APpositions", "UEpositions")}
    with pytest.raises(InputError, match=r"site\.mat: R holds 6 set-ups. Set setup .* 0 to 5"):
        read(many)
    with pytest.raises(InputError, match="setup is 6"):
        read(many, setup=6)
    network = read(many, setup=3)
    assert_is_joint_1(network)
    assert network.ap_positions_m is None
    assert read(many, setup=5).ap_positions_m.shape == (8, 2)


@pytest.mark.parametrize(
    ("aps", "ues", "antennas", "stored"),
    [
        (8, 1, 4, (4, 4, 8)),
        (1, 1, 4, (4, 4)),
        (1, 6, 4, (4, 4, 1, 6)),
        (1, 6, 4, (4, 4, 6)),
        (8, 6, 1, (1, 1, 8, 6)),
        (8, 6, 1, (8, 6)),
        (4, 4, 1, (4, 4)),
        (4, 4, 4, (4, 4, 4, 4)),
    ],
)
def test_singleton_and_equal_axes(read, aps, ues, antennas, stored):
    variables = {name: BOOK[name][:aps, :ues] for name in ("D", "gainOverNoisedB")}
    network = read(variables | {"R": BOOK["R"][:antennas, :antennas, :aps, :ues].reshape(stored)})
    expected = TRUTH["covariance"][:aps, :ues, :antennas, :antennas]
    np.testing.assert_allclose(network.covariance, expected, rtol=1e-12)
    assert np.array_equal(network.connectivity, TRUTH["connectivity"][:aps, :ues])


def test_structs(read):
    assert_is_joint_1(read({"net": BOOK, "other": {"x": 1}}))
    both = {"old": BOOK | {"R": 2 * BOOK["R"]}, "new": BOOK}
    with pytest.raises(InputError, match=r"each hold a channel. Set variable"):
        read(both)
    assert_is_joint_1(read(both, variable="new"))
    assert_is_joint_1(read({"run": both}, variable="run.new.R"))


def test_gains_alone_or_beside_normalised_covariances(read):
    gain = 10 ** (BOOK["gainOverNoisedB"] / 10)
    assert_is_joint_1(read(BOOK | {"R": BOOK["R"] / gain}))
    network = read({"gainOverNoisedB": BOOK["gainOverNoisedB"][:6], "N": 2, "R": 500})
    np.testing.assert_allclose(network.gain, gain[:6])
    assert (network.antennas, network.noise_mw) == (2, 1)
    with pytest.warns(CfAxWarning, match="gainOverNoisedB disagrees"):
        read(BOOK | {"gainOverNoisedB": BOOK["gainOverNoisedB"] + 3})


def test_an_r_that_is_not_over_noise(read):
    assert read({"R": 1e-10 * BOOK["R"], "noiseVariancedBm": -100}).noise_mw == 1e-10


def test_faults_name_the_file_and_place(read):
    dented = BOOK["R"].copy()
    dented[0, 1, 5, 2] = np.nan
    with pytest.raises(InputError, match=r"site\.mat: R at AP 5, UE 2, antenna 0, antenna 1 .*NaN"):
        read(BOOK | {"R": dented})
    with pytest.raises(InputError, match=r"site\.mat: D has shape \(6, 8\).*8 APs x 6 UEs"):
        read(BOOK | {"D": BOOK["D"].T})
    assert_is_joint_1(read(BOOK | {"D": BOOK["D"].T}, connectivity_axes="ue,ap"))
    for cut in (0.001, 0.1, 0.6, 0.99):
        with pytest.raises(InputError, match=r"site\.mat: .*truncated"):
            read(BOOK, cut)


def test_objects_in_the_workspace_are_passed_over(tmp_path):
    def text(word):
        return struct.pack("<II", 1, len(word)) + word.ljust(8, b"\0")

    opaque = struct.pack("<IIII", 6, 8, 17, 0) + text(b"apNames") + text(b"MCOS") + text(b"string")
    opaque += struct.pack("<II", 14, 0)
    data = BOOK_FILE.read_bytes()
    path = tmp_path / "site.mat"
    path.write_bytes(data[:128] + struct.pack("<II", 14, len(opaque)) + opaque + data[128:])
    with pytest.warns(CfAxWarning, match="apNames is ignored"):
        assert_is_joint_1(read_network(path))


def test_size_is_refused_from_the_header(tmp_path):
    path = tmp_path / "huge.mat"
    save_v73(path, {})
    with h5py.File(path, "r+") as root:
        root.create_dataset("R", shape=(500, 1000, 1000, 1000), dtype="f8", chunks=(1, 1, 8, 8))
    with pytest.raises(InputError, match=r"huge\.mat: .*too large"):
        read_network(path)


@pytest.mark.skipif(not shutil.which("octave"), reason="needs GNU Octave")
def test_there_and_back_through_octave(tmp_path):
    radio = model_of(BOOK_FILE)
    item = Exported(3, radio.limits.equal_power(), {"total_se": 1.0})
    write_allocations(tmp_path / "out.mat", radio.network, radio.limits, [item])
    words = ["größe", "基站", "", "ab", "a📡"]
    write_for_program(tmp_path / "given.mat", {"choice": words[0], "names": words})
    write_arrays(tmp_path / "table.mat", {"column": np.array(words)})
    script = (
        "g = load('given.mat'); t = load('table.mat'); f = fopen('seen.txt', 'w');"
        "fwrite(f, strjoin([{g.choice}; cellstr(g.names); t.column]', ',')); fclose(f);"
        f"load('{BOOK_FILE}'); D = logical(D); s(2).a = {{1, 'x'}}; save('-v7', 'all.mat');"
        "save('text.mat', 'R'); a = load('out.mat'); a.p_ul_mw = a.p_ul_mw' / 2;"
        "assert(a.ue_names{2}, 'UE1'); save('-v7', 'back.mat', '-struct', 'a')"
    )
    command = ["octave", "--no-gui", "--norc", "--no-history", "--quiet", "--eval", script]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "seen.txt").read_text("utf-8").split(",") == [words[0], *words, *words]
    assert_is_joint_1(read_network(tmp_path / "all.mat"))
    back = read_allocation(tmp_path / "back.mat", radio.network, radio.limits)
    assert back.p_ul_mw.tolist() == [100] * 6
    with pytest.raises(InputError, match="Octave's own formats"):
        read_network(tmp_path / "text.mat")
