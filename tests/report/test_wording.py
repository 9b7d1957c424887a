import pytest

from cf_ax.report.wording import change, number, percent, without_paths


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
