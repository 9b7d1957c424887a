import tomllib

import numpy as np
import pytest

from cf_ax.errors import InputError
from cf_ax.files.networks.inspection import describe, inspect_file
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio.network import Network
from tests.files.support import DATA
from tests.support import REFERENCE

pytestmark = pytest.mark.filterwarnings("error::cf_ax.errors.CfAxWarning")


def test_the_textbook_file():
    text = inspect_file(REFERENCE / "joint_1_book.mat")[0]
    for fact in ("8 APs, 6 UEs, 4 antennas", "over noise", "counts from 1", "tau_p = 3"):
        assert fact in text
    assert "Warning" not in text


def test_snr_coverage_and_warnings():
    keys = {"antennas": 1, "pilot_power_mw": 100, "ue_names": ["a", "b", "\x1b[2Jc"]}
    text = describe(Network.from_arrays([[1e-12, 1e-9, 0]], noise_mw=1e-10, **keys))
    assert "0.0 to 30.0 dB" in text
    assert "UEs that no AP serves:  [2Jc" in text
    text = describe(Network.from_arrays([[1, 1, 1]], ue_positions_m=np.eye(3) / 2, **keys))
    assert "implausibly high" in text
    assert "Are they in metres?" in text


def test_missing_keys_do_not_stop_it(tmp_path):
    np.savez(tmp_path / "a.npz", beta=np.full((2, 3, 200), -100.0))
    text = inspect_file(tmp_path / "a.npz", ReadOptions(axes="setup,ap,ue"))[0]
    for fact in ("3 APs, 200 UEs", "in dB", "Set setup", "set antennas", "set tau_p"):
        assert fact in text


def test_an_ambiguous_file_is_listed_but_not_guessed(tmp_path):
    np.savez(tmp_path / "a.npz", beta=np.full((3, 3), -100.0), extra=[1, 2])
    text = inspect_file(tmp_path / "a.npz")[0]
    assert "beta (3, 3), extra (2,)" in text
    assert "Set axes = 'ap,ue' or 'ue,ap'" in text
    assert "SNR" not in text


def test_a_damaged_file_is_an_error(tmp_path):
    (tmp_path / "a.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(InputError, match=r"a\.npz: .*truncated"):
        inspect_file(tmp_path / "a.npz")


def test_a_guess_is_marked_and_an_open_question_is_a_comment():
    text, failure = inspect_file(DATA / "distance_and_loss.mat")
    assert failure is None
    assert 'axes = "ap,ue"  # see the warning\n# unit = "db"  # to settle' in text
    keys = tomllib.loads(text.partition("\n\n")[2])["network"]
    assert keys.keys() == {"file", "variable", "axes"}


def test_a_file_that_no_key_can_read_is_still_listed():
    text, failure = inspect_file(DATA / "traced_users.mat")
    assert "channels, rx_locs (12, 5), tx_loc (1, 3)" in text
    assert "set python" in text
    assert "traced_users.mat: no gain" in str(failure)
