import pytest

from tests.files.inputs import write_inputs
from tests.files.support import read, saved


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    """A folder with each of `INPUTS`."""
    return write_inputs(tmp_path_factory.mktemp("inputs"))


@pytest.fixture
def load(tmp_path):
    """Saves a file, and any tables of positions given as text, and reads them."""

    def save_and_read(name, content, **keys):
        for key in {"ap_file", "ue_file"} & keys.keys():
            keys[key] = str(saved(tmp_path / f"{key}.csv", keys[key]))
        return read(saved(tmp_path / name, content), **keys)

    return save_and_read
