"""What was understood of a network, in words."""

from pathlib import Path

from cf_ax.files.networks import read_network
from cf_ax.files.options import ReadOptions
from cf_ax.radio.network import Network


def inspect_file(path: Path, options: ReadOptions | None = None) -> str:
    return describe(read_network(path, options))


def describe(network: Network) -> str:
    return repr(network)
