"""A known network, and ways to save and read it."""

import numpy as np
from scipy.io import savemat

from cf_ax.files.networks.reading import read_network
from cf_ax.files.read_options import ReadOptions
from tests.support import ROOT

DATA = ROOT / "tests/data/inputs"
GAIN_DB = np.random.default_rng(0).uniform(-125, -85, (6, 4)).round(1)
GAIN = 10 ** (GAIN_DB / 10)


def read(path, **keys):
    return read_network(path, ReadOptions(**keys))


def saved(path, content):
    """Write text, bytes, one array or named arrays, by the suffix."""
    if isinstance(content, str | bytes):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    elif path.suffix == ".mat":
        savemat(path, content)
    elif path.suffix == ".npy":
        np.save(path, content)
    else:
        np.savez(path, **content)
    return path


def table(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def pair_table(head, row):
    """`row(ap, ue, gain_db)` gives the cells after the two names."""
    return table(
        head.split(","),
        *((f"AP{ap}", f"UE{ue}", *row(ap, ue, db)) for (ap, ue), db in np.ndenumerate(GAIN_DB)),
    )


def rayleigh(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [0.5**0.5, 0.5**0.5 * 1j]


def assert_gain(network, gain=GAIN, rtol=1e-9):
    np.testing.assert_allclose(network.gain, gain, rtol=rtol)
