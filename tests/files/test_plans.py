"""A random network in a random layout reads back by its plan, and by the plan that is printed."""

import tomllib

import numpy as np
import pytest

from cf_ax.errors import InputError
from cf_ax.files.networks.inspection import inspect_file
from cf_ax.files.read_options import ReadOptions
from tests.files.support import GAIN, GAIN_DB, assert_gain, rayleigh, read, saved, table

pytestmark = [
    pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning"),
    pytest.mark.filterwarnings(
        "ignore:.*(samples cannot give|look like paths|like distances|usually)"
    ),
]

AXES = {
    "gain": ["ap", "ue"],
    "covariance": ["ap", "ue", "antenna", "antenna"],
    "samples": ["sample", "ap", "ue", "antenna"],
}


def read_by_both_plans(path, keys):
    network = read(path, **keys)
    printed = tomllib.loads(inspect_file(path, ReadOptions(**keys))[0].partition("\n\n")[2])
    assert read(printed["network"].pop("file"), **printed["network"]).same_as(network)
    return network


def in_some_unit(gain, rng):
    """The values, and the keys that say what they are."""
    kind, unit = rng.choice(["gain", "path-loss", "received"]), rng.choice(["db", "linear"])
    values = {"gain": gain, "path-loss": 1 / gain, "received": 100 * gain}[kind]
    keys = {"kind": kind, "unit": unit}
    if kind == "received":
        keys, values = {"transmit_power_dbm": 20, "unit": "db"}, 100 * gain
    return 10 * np.log10(values) if keys["unit"] == "db" else values, keys


@pytest.mark.parametrize("seed", range(60))
def test_arrays(tmp_path, seed):
    rng, kind = np.random.default_rng(seed), list(AXES)[seed % 3]
    setups, aps, ues, antennas = rng.integers(1, 5, 4).tolist()
    setup = int(rng.integers(setups))
    truth = gain = 10 ** rng.uniform(-12, -9, (setups, aps, ues))
    if kind == "gain":
        values, keys = in_some_unit(gain, rng)
    else:
        draws = np.sqrt(gain)[:, None, ..., None] * rayleigh(
            setups, 9, aps, ues, antennas, seed=seed
        )
        covariance = np.einsum("dslkm,dslkn->dlkmn", draws, draws.conj())
        truth = values = draws if kind == "samples" else covariance
        keys = {"kind": kind, "fading": "samples" if kind == "samples" else None}
    order = rng.permutation(values.ndim)
    if kind == "covariance":  # a row comes before its column
        order[order >= 3] = 3, 4
    names, values = [["setup", *AXES[kind]][axis] for axis in order], values.transpose(order)
    form = rng.choice(["whole", "slice", "halves", "interleaved"][: 2 if kind == "gain" else 4])
    variable, content = {
        "whole": ("v7", {"v7": values}),
        "slice": (
            "v7[1:, ..., 1]",
            {"v7": np.stack([np.insert(values, 0, 7, 0)] * 2, -1) * [9, 1]},
        ),
        "halves": ("u + j w", {"u": values.real, "w": values.imag}),
        "interleaved": (
            "v7[..., 0] + j v7[..., 1]",
            {"v7": np.stack([values.real, values.imag], -1)},
        ),
    }[form]
    ue_m, pilots = rng.uniform(0, 500, (ues, 2)), rng.integers(3, size=ues)
    content |= {"users": np.c_[pilots + 1, ue_m / 1000], "n": -90.0}
    roles = {"users[:, 0]": "pilots", "users[:, 1:]": "ue_pos_km", "n": "noise_dbm"}
    keys |= {
        "variable": variable,
        "axes": names,
        "roles": roles,
        "setup": setup,
        "antennas": antennas,
    }
    path = saved(tmp_path / f"a.{rng.choice(['npz', 'mat'])}", content)
    network = read_by_both_plans(path, keys)
    np.testing.assert_allclose(getattr(network, kind), truth[setup], rtol=1e-9)
    np.testing.assert_allclose(network.ue_positions_m, ue_m)
    assert (network.pilots.tolist(), network.noise_mw) == (pilots.tolist(), 1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_rows_of_pairs(tmp_path, seed):
    rng, is_complex = np.random.default_rng(seed), seed % 3 == 0
    shape = (2, *((3, *rng.integers(1, 4, 3)) if is_complex else rng.integers(1, 5, 2)))
    axes = ["setup", *AXES["samples" if is_complex else "gain"]]
    if is_complex:
        truth = 1e-5 * rayleigh(*shape, seed=seed)
        columns, keys = {"Wert": truth.real, "Rest": truth.imag}, {"fading": "samples"}
    else:
        truth = 10 ** rng.uniform(-12, -9, shape)
        values, keys = in_some_unit(truth, rng)
        columns, keys = {"Wert": values}, keys | {"antennas": 2}
    roles = dict(
        zip(rng.permutation(["Eins", "Zwei", "Drei", "Vier", "Acht"]).tolist(), axes, strict=False)
    )
    columns |= dict(zip(roles, np.indices(shape), strict=True)) | {"Notiz": np.full(shape, "gut")}
    head = rng.permutation(list(columns))
    rows = [[columns[name].flat[i] for name in head] for i in rng.permutation(truth.size)]
    text = table(head, *rows)
    text = text.replace(",", ";").replace(".", ",") if rng.integers(2) else text
    keys |= {"variable": "Wert + j Rest" if is_complex else "Wert", "roles": roles, "setup": 1}
    network = read_by_both_plans(saved(tmp_path / "a.csv", text), keys)
    np.testing.assert_allclose(network.samples if is_complex else network.gain, truth[1], rtol=1e-9)


@pytest.mark.parametrize("seed", range(20))
def test_matrices(tmp_path, seed):
    rng = np.random.default_rng(seed)
    gain = 10 ** rng.uniform(-12, -9, rng.integers(2, 6, 2))
    (values, keys), axes = in_some_unit(gain, rng), rng.choice(["ap,ue", "ue,ap"])
    rows = (values if axes == "ap,ue" else values.T).tolist()
    if seed % 2:
        rows, keys = [[9, 9, *row] for row in rows], keys | {"variable": "table[:, 2:]"}
    if rng.integers(2):
        rows = [[f"c{i}" for i in range(len(rows[0]))], *rows]
    path = saved(tmp_path / "a.csv", table(*rows))
    assert_gain(read_by_both_plans(path, keys | {"axes": axes, "antennas": 1}), gain)


@pytest.mark.parametrize("seed", range(10))
def test_positions(tmp_path, seed):
    rng = np.random.default_rng(seed)
    ue_m = rng.uniform(0, 500, (rng.integers(1, 5), 3))
    unit, metres = [("m", 1), ("km", 1000), ("ft", 0.3048)][seed % 3]
    roles = {"Ost": f"x_{unit}", "Nord": f"y_{unit}", "Oben": f"height_{unit}"}
    order = rng.permutation(3)
    ues = saved(tmp_path / "u.csv", table(np.array(list(roles))[order], *ue_m[:, order] / metres))
    keys = {"ue_file": str(ues), "roles": roles, "antennas": 1}
    network = read_by_both_plans(saved(tmp_path / "a.csv", "x,y\n-50,0\n"), keys)
    np.testing.assert_allclose(network.ue_positions_m, ue_m)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("transposed.mat", {}),
        ("line_of_sight.mat", {}),
        ("stacked.mat", {"fading": "samples"}),
        ("sionna_cir.npz", {"fading": "samples"}),
        ("sionna_cfr_drjit.npy", {"fading": "samples"}),
        ("labels_last.csv", {"antennas": 2}),
    ],
)
def test_a_guessed_plan_can_be_pasted(inputs, name, keys):
    read_by_both_plans(inputs / name, keys)


def test_losses_that_scale_covariances_stay_losses(load):
    content = {"cov": np.ones((6, 4, 1, 1)) * np.eye(2), "path_loss_db": -GAIN_DB, "K": 4, "L": 6}
    assert_gain(load("a.npz", content, kind="covariance"))


@pytest.mark.parametrize("part", ["[:, 4]", "[0, 0, 0]", "[a]", "[::0]", "[]"])
def test_a_part_that_is_not_there(load, part):
    with pytest.raises(InputError, match=r"is not a part of beta \(6, 4\). Count from 0"):
        load("a.npz", {"beta": GAIN}, variable=f"beta{part}")


def test_samples_with_a_row_missing(load):
    text = "ap,ue,antenna,re,im\na,u,0,1e-5,0\na,u,1,0,1e-5\nb,u,0,1e-5,0\n"
    with pytest.raises(InputError, match=r"Set variable = 're \+ j im'"):
        load("a.csv", text)
    with pytest.raises(InputError, match="'b', 'u' lacks a row"):
        load("a.csv", text, variable="re + j im")
