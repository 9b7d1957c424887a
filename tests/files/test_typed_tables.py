"""Tables as people type them: headings, labels, names, code pages and traces."""

import numpy as np
import pytest

from cf_ax.errors import CfAxWarning, InputError
from tests.files.support import GAIN_DB, assert_gain, pair_table, table

pytestmark = pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")

UES = "x,y\n0,100\n300,0\n"
APS = "x,y\n0,0\n"
PAIRS = pair_table("ap,ue,gain_db", lambda ap, ue, db: [db])


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("BS_X_cm,BS_Y_cm\n1000,2000\n", {}),
        ("X,Y\nmm,mm\n10000,20000\n", {}),
        ("Site easting [km],Site northing [km]\n0.01,0.02\n", {}),
        ("vel_x,vel_y,node.pos.x,node.pos.y\n1,1,10,20\n", {}),
        ("x_ap,y_ap,x_ue,y_ue\n10,20,5,5\n", {}),
        ("Ost,Nord,x\n0.01,20,7\n", {"roles": {"Ost": "x_km", "Nord": "y"}}),
    ],
)
def test_headings_of_positions(load, text, keys):
    network = load("a.csv", text, ue_file=UES, antennas=1, **keys)
    np.testing.assert_allclose(network.ap_positions_m, [[10, 20]])


def test_both_sides_on_the_same_rows(load):
    network = load("a.csv", "ap_x,ap_y,ue_x,ue_y\n0,0,5,6\n,,7,8\n", antennas=1)
    assert (network.aps, network.ue_positions_m.tolist()) == (1, [[5, 6], [7, 8]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x (yd),y (yd)\n10,20\n", "was read as metres"),
        ("x_mm,y_mm,z\n1000,2000,30\n", "'z' was read as metres"),
        ("x,y,mast height\n10,20,30\n", "looks like a height.*roles"),
        ("AP,x,y,UE1,UE2\nA,10,20,-90,-100\n", "look like gains.*ignore = .'x', 'y'"),
    ],
)
def test_doubtful_positions(load, text, message):
    with pytest.warns(CfAxWarning, match=message):
        load("a.csv", text, ue_file=UES, antennas=1)


def test_rooms_x_and_y_are_no_coordinates(load):
    assert load("a.csv", "AP,Room X,Room Y\nA,-90,-100\n", antennas=1).ue_names[0] == "Room X"
    assert load("a.csv", "AP,x,y,UE1\nA,1,2,-90\n", antennas=1, ignore="x,y").ues == 1


@pytest.mark.parametrize(
    ("head", "label"),
    [
        (["UE0", "UE1", "UE2", "UE3"], "Roof {}"),
        (["a", "b", "c", "d", "AP id"], "{}"),
        ([], "AP{}"),
    ],
)
def test_labels_in_the_last_column(load, head, label):
    rows = ([*row, label.format(10 + ap)] for ap, row in enumerate(GAIN_DB))
    network = load("a.csv", table(head, *rows), antennas=1)
    assert_gain(network)
    assert network.ap_names[1] == label.format(11)


def test_labels_between_values_and_remarks(load):
    rows = ([*row, f"Roof {ap}", "checked" * (ap % 2)] for ap, row in enumerate(GAIN_DB))
    assert_gain(
        load("a.csv", table(["UE0", "UE1", "UE2", "UE3", "AP", "Remark"], *rows), antennas=1)
    )


def test_a_mistyped_name(load):
    with pytest.warns(CfAxWarning, match="'EU1' has just the one row that 'UE1' lacks"):
        load("a.csv", PAIRS.replace("AP2,UE1", "AP2,EU1"), antennas=1)


def test_a_ue_may_be_named_like_a_setting(load):
    text = "AP,UE1,Power meter,Time clock\nA,-90,-100,-95\nB,-91,-130,-96\nC,-92,-99,-97\n"
    assert load("a.csv", text, antennas=1).ues == 3


def test_prefixed_pairs(load):
    assert_gain(load("a.csv", PAIRS.replace("ap,ue", "serving_cell_id,mock_ue_id"), antennas=1))


@pytest.mark.parametrize("typed", ["UE-1", "ue 1", "\uff35\uff25\uff11", "UE01", "UE_1;"])
def test_names_that_nearly_match(load, typed):
    with pytest.warns(CfAxWarning, match="was taken for 'UE1'"):
        network = load("a.csv", PAIRS.replace("AP0,UE1", f"AP0,{typed}"), antennas=1)
    assert_gain(network)
    assert network.ue_names == ("UE0", "UE1", "UE2", "UE3")


@pytest.mark.parametrize(
    "rows", ["A,1-1,-90\nB,11,-91", "A,u+,-90\nB,u-,-91", "A,u1,-90\nA,u.1,-91"]
)
def test_names_that_only_look_alike(load, rows):
    assert load("a.csv", f"ap,ue,gain_db\n{rows}\n", antennas=1).ues == 2


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("楼顶", "gbk"),
        ("辫逢弹苦", "gbk"),
        ("기지국", "cp949"),
        ("基地局", "cp932"),
        ("アンテナ", "cp932"),
        ("기지국옥상", "cp949"),
        ("基地台", "big5"),
        ("Крыша", "cp1251"),
        ("Größe", "cp1252"),
    ],
)
def test_code_pages(load, name, encoding):
    with pytest.warns(CfAxWarning, match="not Unicode"):
        network = load("a.csv", PAIRS.replace("AP", name).encode(encoding), antennas=1)
    assert network.ap_names[0] == f"{name}0"


def test_an_unsure_code_page_shows_the_others(load):
    with pytest.warns(CfAxWarning, match="cp949 gives '옥상0'"):
        load("a.csv", PAIRS.replace("AP", "옥상").encode("cp949"), antennas=1)


@pytest.mark.parametrize(
    ("trace", "keys"),
    [
        ("time_s,user,x,y\n10.5,b,3,4\n10.5,a,1,2\n2,b,9,9\n2,a,9,9\n", {}),
        ("Vehicle ID,Frame,x,y\n1,0,9,9\n1,1,3,4\n2,0,9,9\n2,1,1,2\n", {}),
        ("t,x,y\n0,9,9\n0,9,9\n1,3,4\n1,1,2\n", {}),
        ("drop,name,x,y\n1,a,9,9\n1,b,9,9\n2,c,3,4\n2,d,1,2\n", {}),
        ("timestamp,id,x,y\n12:00:01,1,9,9\n12:00:02,1,3,4\n12:00:02,2,1,2\n", {}),
        ("Runde,id,x,y\n0,1,9,9\n1,2,1,2\n1,1,3,4\n", {"roles": {"Runde": "setup"}}),
    ],
)
def test_a_trace_is_set_ups(load, trace, keys):
    network = load("a.csv", APS, ue_file=trace, antennas=1, setup=1, **keys)
    assert network.ue_positions_m.tolist() == [[3, 4], [1, 2]]


def test_a_trace_with_its_aps_in_it(load):
    text = "type,id,step,x,y\nAP,0,,0,0\nUE,0,0,9,9\nUE,0,1,3,4\n"
    assert load("a.csv", text, antennas=1, setup=1).ue_positions_m.tolist() == [[3, 4]]


def test_a_trace_whose_time_has_no_known_name(load):
    trace = "Runde,{},x,y\n0,1,9,9\n1,1,3,4\n"
    with pytest.raises(InputError, match=r"repeat.*roles"):
        load("a.csv", APS, ue_file=trace.format("ue"), antennas=1)
    with pytest.warns(CfAxWarning, match=r"repeat.*roles"):
        load("a.csv", APS, ue_file=trace.format("my_ue_id"), antennas=1)


def test_gains_over_time(load):
    pairs = "time,ap,ue,gain_db\n0.5,a,u,-90\n1.0,a,u,-100\n"
    matrix = "time,AP,UE1\n0.5,a,-90\n1.0,a,-100\n"
    for text in (pairs, matrix):
        assert_gain(load("a.csv", text, antennas=1, setup=1), [[1e-10]])
    with pytest.raises(InputError, match=r"has 2 set-ups, but ue_file.csv has 3"):
        load("a.csv", pairs, ue_file="t,ue,x,y\n0,u,1,1\n1,u,1,1\n2,u,1,1\n", antennas=1)
