"""Reading and saving networks."""

from pathlib import Path
from typing import IO, Any

import numpy as np

from cf_ax.files.options import ReadOptions
from cf_ax.radio.network import Network


def read_network(path: Path, options: ReadOptions | None = None) -> Network:
    with np.load(path, allow_pickle=False) as archive:
        arrays = {k: archive[k] for k in archive if k in Network.__dataclass_fields__}
    if options is not None:
        arrays |= options.model_dump(include=set(ReadOptions.model_fields), exclude_none=True)
    return Network.from_arrays(**arrays)


def save_network(network: Network, file: IO[bytes]) -> None:
    """Write an `.npz` that `read_network` turns into the same network, bit for bit."""
    arrays: dict[str, Any] = {k: v for k, v in vars(network).items() if v is not None}
    if network.covariance is not None:
        del arrays["gain"]
    np.savez(file, **arrays)


def network_from_arrays(**arrays: Any) -> Network:
    return Network.from_arrays(**arrays)
