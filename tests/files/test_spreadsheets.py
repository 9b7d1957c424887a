import numpy as np
import openpyxl
import pandas as pd
import pytest

from cf_ax.errors import CfAxWarning, InputError
from cf_ax.files.networks.reading import read_network
from cf_ax.files.read_options import ReadOptions

pytestmark = pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")

GAIN_DB = np.array([[-101.5, -112.25, -120.5], [-108.5, -np.inf, -97.75]])
NAMES = (("Café Nord", "Hall"), ("Müller", "Bob", "Eve"))
MATRIX = "AP,Müller,Bob,Eve\nCafé Nord,-101.5,-112.25,-120.5\nHall,-108.5,,-97.75\n"
PAIRS = (
    "ap,ue,path_loss_db\nCafé Nord,Müller,101.5\nCafé Nord,Bob,112.25\nCafé Nord,Eve,120.5\n"
    "Hall,Müller,108.5\nHall,Eve,97.75\n"
)
APS = "name,x,y,height\nNorth,0,0,10\nSouth,600,-800,10\n"
UES = "name,x,y,height\nAnn,0,100,10\nBob,600,800,10\nEve,30,0,50\n"
DISTANCES_M = np.array([[100, 1000, 50], [np.hypot(600, 900), 1600, np.sqrt(570**2 + 641600)]])

SAVED_AS = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "declared": lambda text: ("sep=|\n" + text.replace(",", "|")).encode(),
    "minus": lambda text: text.replace("-", "\u2212").encode(),
    "title": lambda text: ("Survey, May 2024\nCarrier,3.5\n\n" + text).encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n").encode(),
    "margins": lambda text: ("," + text.replace("\n", ",\n,")).encode(),
    "padding": lambda text: text.replace(",", " , ").encode(),
    "footer": lambda text: (text + "Total,,-5\n\nSource: drive test\n").encode(),
    "decomposed": lambda text: text.replace("é", "e\u0301").replace(" ", "\xa0", 1).encode(),
}


@pytest.fixture
def read(tmp_path):
    def save_and_read(data, **keys):
        for key in {"ap_file", "ue_file"} & keys.keys():
            (tmp_path / f"{key}.csv").write_text(keys[key])
            keys[key] = str(tmp_path / f"{key}.csv")
        path = tmp_path / "site.csv"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_network(path, ReadOptions(antennas=2, **keys))

    return save_and_read


def assert_gains(network, names=NAMES):
    np.testing.assert_allclose(network.gain, 10 ** (GAIN_DB / 10), rtol=1e-12)
    assert network.connectivity.sum() == 5
    assert names in (None, (network.ap_names, network.ue_names))


def assert_distances(network, distances_m=DISTANCES_M, rtol=1e-9):
    implied_m = 1000 * 10 ** (-(10 * np.log10(network.gain) + 148.1) / 37.6)
    np.testing.assert_allclose(implied_m, distances_m, rtol=rtol)


@pytest.mark.parametrize("text", [MATRIX, PAIRS], ids=["matrix", "pairs"])
@pytest.mark.parametrize("form", SAVED_AS)
def test_gains_as_people_save_them(read, text, form):
    assert_gains(read(SAVED_AS[form](text)))


@pytest.mark.parametrize("form", SAVED_AS)
def test_positions_as_people_save_them(read, form):
    network = read(SAVED_AS[form](APS), ue_file=UES, shadowing_db=0)
    assert_distances(network)
    assert network.ap_names + network.ue_names == ("North", "South", "Ann", "Bob", "Eve")


def test_code_pages(read):
    with pytest.warns(CfAxWarning, match="read as cp1252"):
        assert_gains(read(MATRIX.encode("cp1252")))
    russian = MATRIX.replace("Café Nord", "Крыша").replace("ü", "ue").encode("cp1251")
    assert read(russian, encoding="cp1251").ap_names[0] == "Крыша"
    with pytest.warns(CfAxWarning, match="not UTF-8 like the rest"):
        assert_gains(read(PAIRS.encode().replace("é".encode(), b"\xe9", 1)))


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("-101.5,-112.25,-120.5\n-108.5,-inf,-97.75", {"axes": "ap,ue"}),
        ("# dB\n  -1.015e+02  -112.25 -120.5\n  -108.5  -Inf  -97.75\n", {"ues": 3}),
        ("Gains, site A\n-101.5,-112.25,-120.5\n-108.5,,-97.75", {"aps": 2}),
        ("# gain in dB\n-101.5 -112.25 -120.5\n-108.5 -inf -97.75", {"aps": 2}),
        ("0,1,2\n-101.5,-112.25,-120.5\n-108.5,NA,-97.75\n", {"aps": 2}),
        (",0,1,2\n0,-101.5,-112.25,-120.5\n1,-108.5,,-97.75\n", {"aps": 2}),
        ("AP\\UE,11,17,30\n7,-101.5,-112.25,-120.5\n9,-108.5,,-97.75\n", {}),
        (",BS_a,BS_b\nx,-101.5,-108.5\ny,-112.25,-\nz,-120.5,-97.75\n", {}),
        ('"UE1" "UE2" "UE3"\n"a" -101.5 -112.25 -120.5\n"b" -108.5 NA -97.75\n', {}),
        ("Path loss [dB]\nuser1,user2,user3,Mean\n101.5,112.25,120.5,1\n108.5,,97.75,1\n", {}),
        ("UE9,AP1,-112.25\nUE10,AP2,-97.75\nUE10,AP1,-120.5\nUE1,AP1,-101.5\nUE1,AP2,-108.5", {}),
        (
            "User ID,BS,Distance,GAIN\n,,m,dB\n"
            "0,1,9,-108.5\n0,0,9,-101.5\n1,0,9,-112.25 dB\n2,0,9,-120.5\n2,1,9,-97.75\n",
            {},
        ),
    ],
)
def test_layouts(read, text, keys):
    assert_gains(read(text, **keys), names=None)


def test_whole_path_losses_are_not_labels(read):
    network = read("100,110,95\n101.5,99,120\n", kind="path-loss", axes="ap,ue")
    np.testing.assert_allclose(-10 * np.log10(network.gain), [[100, 110, 95], [101.5, 99, 120]])


def test_set_ups_and_columns_of_pairs(read):
    text = "drop,ap,ue,gain_a,gain_b\n1,a,u,-90,-91\n2,a,u,-100,-110\n"
    assert read(text, setup=1, variable="gain_b").gain.item() == pytest.approx(1e-11)
    with pytest.raises(InputError, match=r"columns gain_a, gain_b. Set variable"):
        read(text)
    with pytest.raises(InputError, match="2 set-ups"):
        read(text, variable="gain_a")


def test_three_decimals_after_a_comma(read):
    text = "AP\tUE1\tUE2\nAP1\t-100,125\t-90,500\n"
    with pytest.raises(InputError, match=r"line 2, column 2 is '-100,125'.*Set decimal"):
        read(text)
    for network in (read(text, decimal=","), read(text.replace("\t", ";"))):
        np.testing.assert_allclose(10 * np.log10(network.gain), [[-100.125, -90.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-100,-110\n-120,-90\n", "square.*Set axes"),
        (",a,b\nc,-100,-110\nd,-120,-90\n", "square.*Set axes"),
        ("tx,rx,gain\n0,0,-90\n0,1,-90\n1,0,-90\n1,1,-90\n", "which column has the APs"),
        (",UE1,UE2\nAP1,100,110\n", "dB or linear. Set unit"),
        (",UE1,UE2\nAP1,1e-9,-1e-10\n", "line 2, column 3 is -1e-10: .*negative"),
        (MATRIX.replace("-108.5", "NaN"), "line 3, column 2 is NaN"),
        (MATRIX.replace("-120.5", "#REF!"), "line 2, column 4 is '#REF!'"),
        (MATRIX[:-9], "line 3 has 2 cells, not 4: is it truncated"),
        (MATRIX + "Roof,-1,-2,-3,-4\n", "line 4 has 5 cells"),
        (MATRIX.replace("Bob", "Eve"), "'Eve' is used 2 times"),
        (PAIRS + "Hall,Eve,90\n", "line 7 repeats the pair 'Hall', 'Eve' of line 6"),
        (PAIRS + "Hall", "line 7 has 1 cells"),
        ("ap,ue,gain\n", "no rows below the header"),
        ("", "empty"),
        (APS, "2 positions, but not whose"),
        ("type,lat,lon\nAP,95,10\n", "line 2, column 2 is 95: out of range"),
    ],
)
def test_doubtful_and_bad_tables_are_refused(read, text, message):
    with pytest.raises(InputError, match=rf"site\.csv: .*{message}"):
        read(text)


def test_latitude_and_longitude(read):
    # On the equator a degree is 111,319.5 m east and 110,574.3 m north; at 60 N, 55,800.0 m east.
    text = "Type,Longitude,Latitude\nAP,179.995,0\nUE,-179.995,0\nUE,179.995,0.01\n"
    assert_distances(read(text, shadowing_db=0), [[1113.195, 1105.743]], rtol=1e-6)
    assert_distances(read("id,lat,lon\nAP1,60,5\nUE1,60,5.01\n", shadowing_db=0), [[558]], 1e-5)


def test_complex_positions_behind_an_index(read):
    aps, ues = (pd.DataFrame(points).to_csv() for points in ([0j, 600 - 800j], [100j, 600 + 800j]))
    network = read(aps, ue_file=ues, shadowing_db=0)
    assert_distances(network, DISTANCES_M[:, :2])
    assert network.ap_names == ("AP0", "AP1")
    shadowed = [read("0+100i\n", ap_file=aps, seed=seed).gain for seed in (1, 1, 2)]
    assert shadowed[0].tolist() == shadowed[1].tolist() != shadowed[2].tolist()


def test_positions_join_gains_by_name(read):
    network = read(MATRIX, ap_file="AP,X (km),Y (km)\nHall,0.1,0\nSpare,1,1\nCafé Nord,0,0.2\n")
    assert network.ap_positions_m.tolist() == [[0, 200], [100, 0]]
    with pytest.raises(InputError, match="no row for Café Nord, Hall"):
        read(MATRIX, ap_file=APS)
    with pytest.raises(InputError, match=r"ap_file\.csv: line 2, column 2 is 'x'"):
        read(MATRIX, ap_file="x,y\n1,x\n")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, text in sheets.items():
        page = book.create_sheet(title)
        for line in text.splitlines():
            cells = line.split(",")
            page.append([None, *(float(c) if c[-1:].isdigit() else c or None for c in cells)])
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path, options = tmp_path / "site.xlsx", ReadOptions(antennas=1)
    assert_gains(read_network(workbook(path, About="Measured in May", Data=MATRIX), options))
    workbook(path, Monday=MATRIX, Tuesday=PAIRS)
    with pytest.raises(InputError, match=r"sheets 'Monday', 'Tuesday'. Set sheet"):
        read_network(path, options)
    assert_gains(read_network(path, ReadOptions(antennas=1, sheet="tuesday")))
    workbook(path, Users=UES, APs=APS, About="Measured in May")
    assert_distances(read_network(path, ReadOptions(antennas=1, shadowing_db=0)))
    with pytest.raises(InputError, match=r"sheet 'Data', row 3, column 4 is '=SUM\(C2\)'"):
        read_network(workbook(path, Data=MATRIX.replace(",,", ",=SUM(C2),")), options)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match=r"site\.xlsx: .*truncated"):
        read_network(path, options)
