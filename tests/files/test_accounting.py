"""What a file holds besides its channel, what quantity that is, and the keys that say so."""

import numpy as np
import pytest

from cf_ax.errors import CfAxWarning, InputError
from cf_ax.files.networks.inspection import inspect_file
from cf_ax.files.networks.reading import network_from_arrays
from cf_ax.files.read_options import ReadOptions
from tests.files.support import GAIN, GAIN_DB, assert_gain, pair_table, rayleigh, saved, table

pytestmark = pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")

KEYS = {"antennas": 2, "axes": "ap,ue"}
OTHER_DB = GAIN_DB + np.random.default_rng(0).normal(0, 8, GAIN.shape)
DISTANCE_M = 10 ** ((-30 - GAIN_DB) / 36)
UES = ["AP", "UE0", "UE1", "UE2", "UE3"]
ROWS = [[f"AP{ap}", *row] for ap, row in enumerate(GAIN_DB)]


@pytest.mark.parametrize(
    ("name", "value", "key"),
    [
        ("sigma2", 4e-13, "noise_mw"),
        ("N0_dBm", -94, "noise_mw"),
        ("noiseFigure", 9, "noise_mw"),
        ("thermal_noise", np.full(6, 1e-12), "noise_mw"),
        ("Pmax", 0.1, "pilot_power_mw"),
        ("rho_p", 1e11, "pilot_power_mw"),
        ("tx_power_dbm", 20, "pilot_power_mw"),
        ("Pmax_UE", 0.1, "'Pmax_UE' = 'pilot_power_w'"),
        ("P_ap", 20, "pilot_power_mw"),
        ("sigma_sq_z", 4e-13, "'sigma_sq_z' = 'noise_w'"),
        ("sigma2", -94, "'sigma2' = 'noise_dbm'"),
        ("Np", 3, "tau_p = 3"),
        ("G", 10 ** (OTHER_DB / 10), "variable"),
        ("num_pilots", 3, "tau_p = 3"),
        ("coherence_block", 300, "tau_c = 300"),
        ("params", {"noise": 1e-12}, "noise_mw"),
        ("pathloss_shadowed", -OTHER_DB, "variable"),
        ("RSRP", OTHER_DB, "variable"),
        ("H", 1e-5 * rayleigh(20, 6, 4, 2), "variable"),
        ("R_AP", np.ones((2, 2, 6, 4)), "variable"),
        ("G_los_part1", rayleigh(12, 4), "roles"),
        ("ricianFactor", np.ones((6, 4)), "fading"),
    ],
)
def test_a_variable_that_is_passed_over(load, name, value, key):
    with pytest.warns(CfAxWarning, match=f"{name}.* looks like .*{key}"):
        assert_gain(load("a.mat", {"beta": GAIN, name: value}, **KEYS))
    assert_gain(load("a.mat", {"beta": GAIN, name: value}, ignore=name, **KEYS))


def test_shadowing_beside_path_losses(load):
    shadowing = {"shadowing": OTHER_DB - GAIN_DB}
    with pytest.warns(CfAxWarning, match="shadowing looks like shadowing"):
        load("a.mat", {"PL": -GAIN_DB, **shadowing}, **KEYS)
    assert_gain(load("a.mat", {"beta": GAIN, **shadowing}, **KEYS))


@pytest.mark.parametrize("count", ["No_APs", "AP_num", "numberOfAPs"])
def test_a_count_under_another_spelling_contradicts_the_axes(load, count):
    with pytest.warns(CfAxWarning, match=f"although the file has {count} = 6"):
        load("a.mat", {"beta": GAIN.T, count: 6}, **KEYS)


@pytest.mark.parametrize("name", ["d", "d_mk", "d3D", "range_km"])
def test_distances_under_a_short_name(load, name):
    with pytest.raises(InputError, match="holds distances"):
        load("a.mat", {name: DISTANCE_M / 1000}, **KEYS)


def test_east_asian_headings_tell_the_quantity(load):
    assert_gain(load("a.csv", pair_table("ap,ue,路径损耗(dB)", lambda *a: (-a[2],)), antennas=2))
    with pytest.raises(InputError, match="transmit_power_dbm"):
        load("a.csv", pair_table("ap,ue,受信電力", lambda *a: (a[2] + 23,)), antennas=2)


def test_a_clean_workspace_gives_no_warning(load):
    same = {"beta_normalised": GAIN * 1e10, "loss_matrix": -GAIN_DB, "rx_power": GAIN_DB + 20}
    results = {"SE": np.ones((4, 9)), "p_ul_mw": np.ones(4), "mean": 3.2, "LOS": GAIN > 1e-10}
    settled = {"sigma2": 1e-12, "tau": 4, "Pmax": 0.2, "distances": DISTANCE_M, "kappa": 0.5}
    assert_gain(load("a.mat", {"beta": GAIN, **same, **results, **settled}, noise_mw=1e-9, **KEYS))
    book = {"R": 1e10 * GAIN * np.eye(2)[..., None, None], "p": 100, "rho_tot": 200}
    book |= {"H": rayleigh(12, 9, 4), "Hhat": rayleigh(12, 9, 4), "noiseFigure": 7}
    assert_gain(load("a.mat", book | {"B": book["R"]}), 1e10 * GAIN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (pair_table("ap,ue,gain_db,sigma2", lambda *a: (a[2], 1e-12)), "sigma2.*noise_mw"),
        (
            pair_table("ap,ue,gain_db,UE power", lambda *a: (a[2], a[1] + 9)),
            "UE power.*pilot_power",
        ),
        (pair_table("ap,ue,gain_db,rssi", lambda *a: (a[2], OTHER_DB[a[:2]])), "rssi.*variable"),
        (pair_table("ap,ue,gain_db,time", lambda *a: (a[2], a[0] * a[1])), "time index.*'setup'"),
        ("Noise,-92\n" + table(UES, *ROWS), "Noise = -92.*noise_mw"),
        (table([*UES, "Tx power"], *([*row, 23] for row in ROWS)), "Tx power = 23"),
    ],
)
def test_a_column_that_is_passed_over(load, text, message):
    with pytest.warns(CfAxWarning, match=message):
        assert_gain(load("a.csv", text, antennas=2))


def test_inspect_lists_what_was_used_and_what_was_not(tmp_path):
    path = saved(tmp_path / "a.mat", {"beta": GAIN, "K": 4, "s": 1e-12, "SE": [1, 2], "old": 1})
    text = inspect_file(path, ReadOptions(antennas=1, roles="s=noise_w", ignore="old"))[0]
    assert "Used       K (ues), beta (channel), s (noise_w)\nNot used   SE, old\n" in text


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("d_2D_dist", DISTANCE_M, "holds distances"),
        ("distance_km", DISTANCE_M / 1000, "holds distances"),
        ("Pr", GAIN_DB + 20, "received power.*transmit_power_dbm"),
        ("RSSI", GAIN_DB + 20, "received power.*transmit_power_dbm"),
        ("rxPower_W", GAIN / 10, "received power.*transmit_power_dbm"),
        ("snr_db", GAIN_DB + 114, "SNRs.*transmit_power_dbm"),
        ("SINR", GAIN_DB + 100, "interference"),
    ],
)
def test_other_quantities_are_no_gains(load, name, values, message):
    for file, content in [
        ("a.npz", {name: values}),
        (f"{name}.csv", table(*values)),
        ("a.csv", pair_table(f"ap,ue,{name}", lambda ap, ue, _: [values[ap, ue]])),
    ]:
        with pytest.raises(InputError, match=message):
            load(file, content, **KEYS)


def test_received_powers_in_any_unit(load):
    for name, values in {
        "P_rx_dBm": GAIN_DB + 20,
        "rx_power_w": GAIN / 10,
        "x": GAIN_DB + 20,
    }.items():
        assert_gain(load("a.npz", {name: values}, transmit_power_dbm=20, **KEYS))
    assert_gain(load("a.npz", {"rsrp": GAIN_DB + 20, "tx_power_dbm": 20}, **KEYS))
    network = load("a.npz", {"snr_db": GAIN_DB + 114}, transmit_power_dbm=20, **KEYS)
    np.testing.assert_allclose(network.gain / network.noise_mw, GAIN / 10**-9.4)
    text = pair_table("ap,ue,dist,RSRP (dBm),Tx power (dBm)", lambda ap, _, db: (9, db + ap, ap))
    assert_gain(load("a.csv", text, antennas=2))
    with pytest.raises(InputError, match="these are path losses"):
        load("a.npz", {"PL": -GAIN_DB}, transmit_power_dbm=20, **KEYS)


def test_roles_of_variables(load):
    arrays = {
        "A": -GAIN_DB,
        "beta": GAIN / 2,
        "cfg": {"n": -90},
        "noise_mw": 5,
        "seq": [2, 1, 2, 1],
    }
    arrays |= {"where": np.full((6, 2), 0.25)}
    roles = {"A": "path_loss_db", "cfg.n": "noise_dbm", "seq": "pilots", "where": "ap_pos_km"}
    network = load("a.mat", arrays, roles=roles, antennas=2)
    assert_gain(network)
    assert (network.noise_mw, network.pilots.tolist()) == (1e-9, [1, 0, 1, 0])
    assert network.ap_positions_m[0].tolist() == [250, 250]


def test_roles_of_columns(load):
    text = pair_table(
        "Sender,Empfänger,Dämpfung,gain,Aktiv,Folge,Rauschen",
        lambda ap, ue, db: (-db, 1, "yes" if ap else "no", ue % 2, -90),
    )
    roles = "Sender=ap, empfänger=ue, Dämpfung=path_loss_db, Aktiv=connectivity, Folge=pilots"
    network = load("a.csv", text, roles=f"{roles}, Rauschen=noise_dbm", antennas=2)
    assert_gain(network)
    assert (network.noise_mw, network.pilots.tolist()) == (1e-9, [0, 1, 0, 1])
    assert network.connectivity.sum(axis=1).tolist() == [0, 4, 4, 4, 4, 4]


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"s": "noise"}, "unknown role 'noise'. Did you mean 'noise_w'"),
        ({"noise_w": "s"}, "put the file's name first"),
        ({"sigma": "noise_w"}, "unknown variable or column 'sigma'"),
    ],
)
def test_wrong_roles(roles, message):
    with pytest.raises(InputError, match=message):
        network_from_arrays(gain=GAIN, antennas=1, s=1, roles=roles)


def test_a_role_that_has_no_use(load):
    with pytest.warns(CfAxWarning, match="s was not used: it cannot serve as x"):
        load("a.npz", {"beta": GAIN, "s": 1}, roles={"s": "x"}, **KEYS)


def test_a_key_does_not_swallow_an_array_of_its_name():
    network = network_from_arrays(path_loss=-GAIN_DB, pilot_assignment=[1, 2, 1, 2], **KEYS)
    assert_gain(network)
    assert network.pilots.tolist() == [0, 1, 0, 1]
    assert_gain(network_from_arrays(fading=GAIN.tolist(), **KEYS))


@pytest.mark.parametrize(("name", "key"), [("Pd", "p_dl_max_mw"), ("p_ul_max_w", "p_ul_max_mw")])
def test_a_limit_on_data_power(load, name, key):
    content = {"beta": GAIN, "pilot_power_mw": 100, name: 0.2}
    with pytest.warns(CfAxWarning, match=rf"{name} = 0.2 looks like a limit.*\[radio\], as {key}"):
        load("a.mat", content, **KEYS)
    assert_gain(load("a.mat", content, ignore=[name], **KEYS))


def test_a_column_of_pilots(load):
    content = pair_table("ap,ue,gain_db,pilot", lambda ap, ue, db: [db, ue % 2])
    with pytest.warns(CfAxWarning, match="'pilot' = 'pilots'"):
        load("a.csv", content, antennas=2)
    network = load("a.csv", content, antennas=2, roles={"pilot": "pilots"})
    assert network.pilots.tolist() == [0, 1, 0, 1]


def test_a_quantity_in_every_heading(load):
    content = table([f"rsrp_ap{ap}" for ap in range(6)], *(GAIN_DB.T + 23))
    with pytest.raises(InputError, match="'rsrp_ap0' is a received power"):
        load("a.csv", content, antennas=2, axes="ue,ap")
    assert_gain(load("a.csv", content, antennas=2, axes="ue,ap", transmit_power_dbm=23))


def test_counts_in_a_struct_of_parameters(load):
    assert_gain(load("a.mat", {"beta": GAIN.T, "params": {"L": 6, "K": 4}}, antennas=2))


@pytest.mark.parametrize("head", ["who,k,x,y", "uid,k,x,y"])
def test_a_trace_under_unknown_headings(load, head):
    rows = [(ue, k, 30 * ue + k, 50) for k in range(3) for ue in range(4)]
    aps, keys = "x,y\n0,0\n90,0\n", {"antennas": 2, "ue_file": table(head.split(","), *rows)}
    with pytest.warns(CfAxWarning, match="set roles to make it 'setup'"):
        load("a.csv", aps, **keys)
    assert load("a.csv", aps, roles={"k": "setup"}, setup=2, **keys).ues == 4


def test_one_side_in_another_unit(load):
    with pytest.warns(CfAxWarning, match="the APs span only 0.2 m"):
        load("a.csv", "x,y\n0,0\n0.2,0\n0,0.2\n", antennas=2, ue_file="x,y\n50,9\n150,70\n")


def test_a_survey_at_complex_points(load):
    survey = "spot,rssi_a,rssi_b\n(10+20j),-70,-80\n(40+25j),-80,-95\n(70+30j),-90,-70\n"
    with pytest.warns(CfAxWarning, match=r"set ignore = \['spot'\]"):
        load("a.csv", survey, antennas=2, ap_file="x,y\n0,0\n90,0\n")
    network = load("a.csv", survey, antennas=2, axes="ue,ap", ignore="spot", transmit_power_dbm=0)
    assert_gain(network, [[1e-7, 1e-8, 1e-9], [1e-8, 10**-9.5, 1e-7]])


def test_a_role_outranks_the_textbook_s_meaning_of_a_name(load):
    book = {"R": 1e10 * GAIN * np.eye(2)[..., None, None], "N": 3}
    assert load("a.mat", book, roles={"N": "tau_p"}).tau_p == 3
