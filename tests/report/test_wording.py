import pytest

from cf_ax.report.wording import BUILT_IN, change, measured, number, percent, without_paths


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (number(12345.6), "12,346"),
        (number(0.95), "0.950"),
        (number(4.13e-8), "4.13e-08"),
        (number(float("nan")), "n/a"),
        (percent(0.9999), "99.9%"),
        (percent(1.0), "100%"),
        (change(1.25, 1), "+25%"),
        (change(0.001, 1), "\N{MINUS SIGN}99.9%"),
        (change(300, 30), "10\N{MULTIPLICATION SIGN}"),
        (change(0, 0), "±0%"),
        (change(1, 0), "n/a"),
        (measured(11.47, 11.42, 11.52), "11.47 [11.42,\N{NO-BREAK SPACE}11.52]"),
        (measured(1.21, 0.7621, 1.5), "1.21 [0.76,\N{NO-BREAK SPACE}1.50]"),
        (measured(2.5, float("nan"), float("nan")), "2.500"),
        (BUILT_IN.phrase("awake_aps"), "APs awake"),
        (BUILT_IN.phrase("jain"), "Jain's fairness index"),
        (BUILT_IN.phrase("total_se"), "total SE"),
    ],
)
def test_numbers(text, expected):
    assert text == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("no file '/home/a/b.npz'", "no file '…/b.npz'"),
        (r"in C:\Users\a\sim.m, line 3", "in …/sim.m, line 3"),
        ("see file:///srv/a/log", "see …/log"),
        ("at /my files/run/x.json", "at …/x.json"),
        ("3 bit/s/Hz in a/b/c </b></i>", "3 bit/s/Hz in a/b/c </b></i>"),
    ],
)
def test_absolute_paths_lose_their_folders(text, expected):
    assert without_paths(text, ["/my files/run"]) == expected
