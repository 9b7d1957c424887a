import os
import shutil

import pytest

# Set before NumPy and torch load, and inherited by the processes that tests start.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

SLOW = (
    "study/test_parameters.py::test_parameters_keep_their_kinds_and_constraints[ax]",
    "study/test_parameters.py::test_the_octave_example",
    "study/test_racing.py::test_estimates_hold_over_conditions",
    *("study/test_rivals.py", "solvers/test_maxmin", "solvers/test_per_drop"),
    *("deployments/test_drops.py::test_percentiles_match", "search/test_model_free"),
    "radio/test_signals.py::test_centralised",
    *("cli/", "emulator/", "execution/", "experiments/", "report/", "solvers/test_solve"),
    *("storage/test_locking", "storage/test_storage", "study/test_analyses", "study/test_edits"),
    *("study/test_experiment", "study/test_host"),
)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(SLOW):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def chromium():
    path = shutil.which("chromium")
    if path is None:
        stop = pytest.fail if os.environ.get("CF_AX_REQUIRE_BROWSER") else pytest.skip
        stop("there is no chromium on PATH")
    return path
