"""Exporting allocations, and reading them back."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.allocations import decisions, readers
from cf_ax.files.formats import archives, spreadsheets, writers
from cf_ax.files.formats.sheets import Sheet
from cf_ax.files.formats.variables import Variables
from cf_ax.files.messages import PathLike, listening, naming, reading
from cf_ax.radio.allocation import Allocation, Limits, Powers
from cf_ax.radio.network import Network

_OWN_NAMES = {"trial", "ap", "ue", "ap_names", "ue_names", *Powers._fields}


@dataclass(frozen=True, eq=False)
class Exported:
    """An allocation with its metrics, the user's own parameters, and its trial, if any.

    Attributes:
        network: The one that it is for, where the items of a file differ in their access.
    """

    trial: int | None
    allocation: Allocation
    metrics: Mapping[str, float]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    network: Network | None = None


def read_allocation(
    path: PathLike, network: Network, limits: Limits, trial: int | None = None
) -> Allocation:
    """The allocation in a file, checked against the limits. `trial` picks one of several."""
    with reading(path), _opened(Path(path)) as content:
        if isinstance(content, Mapping):
            return limits.allocation(**readers.from_variables(content, network, trial))
        return limits.allocation(**readers.from_sheets(content, network, limits, trial))


def read_decision(
    path: PathLike, network: Network, trial: int | None = None
) -> dict[str, Any] | None:
    """The access decision beside an allocation, still unchecked; None if the file has none."""
    # `read_allocation` has the same doubts about the file, and warns of them.
    with naming(path), listening(), _opened(Path(path)) as content:
        if isinstance(content, Mapping):
            return decisions.from_variables(content, network, trial)
        return decisions.from_sheets(content, network, trial)


@contextmanager
def _opened(file: Path) -> Iterator[Variables | Sequence[Sheet]]:
    if file.suffix.lower() in spreadsheets.SUFFIXES:
        yield spreadsheets.read_sheets(file)
    elif file.suffix.lower() in writers.ARRAY_SUFFIXES:
        with archives.open_archive(file) as variables:
            yield variables
    else:
        raise InputError(f"an allocation is read from {', '.join(writers.SUFFIXES)}")


def write_allocations(
    path: PathLike,
    network: Network,
    limits: Limits,
    items: Sequence[Exported],
    *,
    stacked: bool = False,
) -> None:
    """Write arrays, or a row per link. Several items, or `stacked`, add a leading trial axis.

    If an access rule has set the network, its whole decision is written too.
    """
    suffix = writers.output_suffix(path)
    if not items:
        raise InputError(f"{path}: there is no allocation to write")
    stacked, networks = stacked or len(items) > 1, [item.network or network for item in items]
    decided = _decided(networks[0])
    summary = _summary(items, stacked, {*_OWN_NAMES, *decided})
    if suffix in writers.ARRAY_SUFFIXES:
        arrays = {q: np.stack([getattr(i.allocation, q) for i in items]) for q in Powers._fields}
        arrays |= {name: np.stack([getattr(each, name) for each in networks]) for name in decided}
        arrays |= {name: np.array(column) for name, column in summary.items()}
        if not stacked:
            arrays = {name: np.asarray(values[0]) for name, values in arrays.items()}
        names = {"ap_names": np.array(network.ap_names), "ue_names": np.array(network.ue_names)}
        writers.write_arrays(path, arrays | names)
        return
    before = ["trial"] if "trial" in summary else []
    # A text file has no second sheet, so a front carries its metrics on every row.
    after = [name for name in summary if name != "trial"] if stacked and suffix != ".xlsx" else []
    after = after or list(summary)[len(summary) - len(items[0].parameters) :]
    rows: list[list[Any]] = [[*before, "ap", "ue", *Powers._fields, *decided, *after]]
    for index, (item, own) in enumerate(zip(items, networks, strict=True)):
        left, right = ([summary[name][index] for name in side] for side in (before, after))
        rows += [[*left, *row, *right] for row in _rows(own, limits, item.allocation)]
    pages: dict[str, writers.Rows] = {"allocation": rows}
    if any(item.metrics for item in items):
        pages["metrics"] = [list(summary), *zip(*summary.values(), strict=True)]
    writers.write_rows(path, pages)


def allocation_csv(network: Network, limits: Limits, allocation: Allocation) -> str:
    """The text of a CSV file with a row per link, which `read_allocation` reads."""
    header = ("ap", "ue", *Powers._fields, *_decided(network))
    return writers.delimited([header, *_rows(network, limits, allocation)])


def _decided(network: Network) -> tuple[str, ...]:
    """What a file says of the network's access."""
    return () if network.asleep is None else decisions.NAMES


def _summary(
    items: Sequence[Exported], stacked: bool, taken: Collection[str]
) -> dict[str, list[Any]]:
    """Columns of trial numbers and metrics. Items are numbered from 0 if any lacks a trial."""
    columns: dict[str, list[Any]] = {}
    trials = [int(item.trial) for item in items if item.trial is not None]
    if len(trials) == len(items):
        columns["trial"] = trials
    elif stacked:
        columns["trial"] = list(range(len(items)))
    for name in dict.fromkeys(name for item in items for name in item.metrics):
        column = f"metric_{name}" if name.lower() in taken else name
        columns[column] = [float(item.metrics.get(name, np.nan)) for item in items]
    for name in items[0].parameters:
        column = f"parameter_{name}" if name.lower() in taken else name
        columns[column] = [item.parameters[name] for item in items]
    return columns


def _rows(network: Network, limits: Limits, allocation: Allocation) -> list[tuple[Any, ...]]:
    """With joint transmission, a UE's uplink power and shares repeat on each of its links.

    With a decision, an AP that has no link gets a row with no UE, and such a UE one with no AP.
    """
    links = network.connectivity if _decided(network) else limits.links
    values = [np.broadcast_to(part, links.shape)[links] for part in allocation.arrays().values()]
    places: list[Any] = np.argwhere(links).tolist()
    amounts, aps, ues = np.stack(values, 1).tolist(), network.ap_names, network.ue_names
    if not _decided(network):
        return [(aps[ap], ues[ue], *row) for (ap, ue), row in zip(places, amounts, strict=True)]
    places += [(ap, None) for ap in np.flatnonzero(~links.any(axis=1))]
    places += [(None, ue) for ue in np.flatnonzero(~network.served)]
    amounts += [[0.0] * len(values)] * (len(places) - len(amounts))
    awake, rows = network.awake, []
    for (ap, ue), row in zip(places, amounts, strict=True):
        name, is_awake = (None, None) if ap is None else (aps[ap], int(awake[ap]))
        ue_name, pilot = (None, None) if ue is None else (ues[ue], int(network.pilots[ue]))
        linked = int(ap is not None and ue is not None)
        rows.append((name, ue_name, *row, is_awake, pilot, linked, int(network.tau_p)))
    return rows
