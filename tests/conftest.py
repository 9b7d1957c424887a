import gc
import os
import shutil

import pytest

# Set before NumPy and torch load, and inherited by the processes that tests start.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The imported libraries hold millions of objects, which the collector need never scan."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process takes all tests of a file, and all of the report's, so they share fixtures."""
    for item in items:
        group = "report" if item.path.parent.name == "report" else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def chromium():
    path = shutil.which("chromium")
    if path is None:
        stop = pytest.fail if os.environ.get("CF_AX_REQUIRE_BROWSER") else pytest.skip
        stop("there is no chromium on PATH")
    return path


@pytest.fixture
def scenario():
    """One small drop of the textbook's deployment, with no rivals."""
    from tests.support import many

    return many(network={"drops": 1, "test_drops": 0}, rivals={})


@pytest.fixture
def network(scenario):
    import cf_ax

    return cf_ax.drops(scenario)[0]
