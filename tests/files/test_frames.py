"""Tables of earlier results."""

import numpy as np
import pytest

from cf_ax.errors import InputError
from cf_ax.files.frames import read_frame
from tests.files.support import saved

NAMES = ["step", "network.tau_p", "total_se"]
ARRAYS = {"step": [0.25, 0.5], "network_tau_p": 5, "total_se": [12.5, np.nan]}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "step,network.tau_p,total_se\n0.25,5,12.5\n0.5,5,NaN\n"),
        ("a.csv", "Sweep\n\nStep;network_tau_p;Total SE\n0,25;5;12,5\n0,5;5;\n"),
        ("a.npz", ARRAYS | {"se_ul": np.ones((2, 3)), "seeds": [1, 2, 3]}),
        ("a.mat", {"sweep": ARRAYS}),
    ],
)
def test_a_point_may_lack_its_result(tmp_path, name, content):
    frame = read_frame(saved(tmp_path / name, content), NAMES)
    assert list(frame) == NAMES
    np.testing.assert_array_equal(frame.to_numpy(float), [[0.25, 5, 12.5], [0.5, 5, np.nan]])


@pytest.mark.parametrize(
    ("total_se", "message"),
    [([1, 2, 3], "step has 2.*total_se has 3"), (np.ones((2, 2)), r"total_se \(2, 2\) does not")],
)
def test_arrays_that_do_not_line_up(tmp_path, total_se, message):
    with pytest.raises(InputError, match=message):
        read_frame(saved(tmp_path / "a.npz", ARRAYS | {"total_se": total_se}), NAMES)
