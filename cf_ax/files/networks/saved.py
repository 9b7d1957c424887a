"""cf-ax's own copy of a network, as a run keeps one for each drop."""

from dataclasses import fields
from pathlib import Path
from typing import IO, Any

from cf_ax.errors import InputError
from cf_ax.files.formats.archives import open_archive
from cf_ax.files.formats.variables import Variables
from cf_ax.files.formats.writers import write_npz
from cf_ax.files.messages import PathLike, naming
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio.network import Network

_MARK = "cf_ax_network"
"""The variable that marks such a file, and holds the version of its format."""

_RAYLEIGH, _ANY_FADING = "1", "2"


def save_network(network: Network, file: IO[bytes]) -> None:
    """Write an `.npz` that reads back as the same network, bit for bit."""
    arrays = {key: value for key, value in vars(network).items() if value is not None}
    if network.covariance is not None:
        del arrays["gain"]
    # A cf-ax that knows only Rayleigh fading would drop a mean or samples in silence.
    version = _RAYLEIGH if network.fading == "rayleigh" else _ANY_FADING
    write_npz(file, {_MARK: int(version), **arrays})


def load_saved_network(path: PathLike) -> Network:
    """The network that `save_network` wrote. Nothing is inferred, and nothing is warned of."""
    with naming(path), open_archive(Path(path)) as variables:
        if not is_saved(variables):
            raise InputError("cf-ax did not save this network")
        arrays: dict[str, Any] = {}
        for name in variables.keys() & {field.name for field in fields(Network)}:
            values = variables[name].load()
            arrays[name] = (
                values.tolist() if values.dtype.kind == "U" or not values.ndim else values
            )
        return Network.from_arrays(**arrays)


def is_saved(variables: Variables) -> bool:
    """Whether `save_network` wrote these variables. A later format is refused."""
    if _MARK in variables and variables[_MARK].names() not in ([_RAYLEIGH], [_ANY_FADING]):
        raise InputError("a newer cf-ax saved this network: upgrade to read it")
    return _MARK in variables


def as_any_file(variables: Variables, options: ReadOptions) -> tuple[Variables, ReadOptions]:
    """A saved network's variables and keys for the general reader, which keys may override."""
    kept = {name: variable for name, variable in variables.items() if name != _MARK}
    if "samples" in kept:
        kept.pop("covariance", None)
        options = options.model_copy(update={"fading": options.fading or "samples"})
    return kept, options
