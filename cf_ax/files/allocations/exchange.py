"""Exporting allocations, and reading them back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.allocations import readers
from cf_ax.files.formats import archives, spreadsheets, writers
from cf_ax.files.messages import PathLike, reading
from cf_ax.radio.allocation import Allocation, Limits, Powers
from cf_ax.radio.network import Network

_OWN_NAMES = {"trial", "ap", "ue", "ap_names", "ue_names", *Powers._fields}


@dataclass(frozen=True, eq=False)
class Exported:
    """An allocation with its metrics, the user's own parameters, and its trial, if any."""

    trial: int | None
    allocation: Allocation
    metrics: Mapping[str, float]
    parameters: Mapping[str, Any] = field(default_factory=dict)


def read_allocation(
    path: PathLike, network: Network, limits: Limits, trial: int | None = None
) -> Allocation:
    """The allocation in a file, checked against the limits. `trial` picks one of several."""
    file = Path(path)
    with reading(path):
        if file.suffix.lower() in spreadsheets.SUFFIXES:
            tables = spreadsheets.read_sheets(file)
            values = readers.from_sheets(tables, network, limits, trial)
        elif file.suffix.lower() in writers.ARRAY_SUFFIXES:
            with archives.open_archive(file) as variables:
                values = readers.from_variables(variables, network, trial)
        else:
            raise InputError(f"an allocation is read from {', '.join(writers.SUFFIXES)}")
        return limits.allocation(**values)


def write_allocations(
    path: PathLike,
    network: Network,
    limits: Limits,
    items: Sequence[Exported],
    *,
    stacked: bool = False,
) -> None:
    """Write arrays, or a row per link. Several items, or `stacked`, add a leading trial axis."""
    suffix = writers.output_suffix(path)
    if not items:
        raise InputError(f"{path}: there is no allocation to write")
    stacked = stacked or len(items) > 1
    summary = _summary(items, stacked)
    if suffix in writers.ARRAY_SUFFIXES:
        arrays = {q: np.stack([getattr(i.allocation, q) for i in items]) for q in Powers._fields}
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
    rows: list[list[Any]] = [[*before, "ap", "ue", *Powers._fields, *after]]
    for index, item in enumerate(items):
        left, right = ([summary[name][index] for name in side] for side in (before, after))
        rows += [[*left, *row, *right] for row in _link_rows(network, limits, item.allocation)]
    pages: dict[str, writers.Rows] = {"allocation": rows}
    if any(item.metrics for item in items):
        pages["metrics"] = [list(summary), *zip(*summary.values(), strict=True)]
    writers.write_rows(path, pages)


def allocation_csv(network: Network, limits: Limits, allocation: Allocation) -> str:
    """The text of a CSV file with a row per link, which `read_allocation` reads."""
    header = ("ap", "ue", *Powers._fields)
    return writers.delimited([header, *_link_rows(network, limits, allocation)])


def _summary(items: Sequence[Exported], stacked: bool) -> dict[str, list[Any]]:
    """Columns of trial numbers and metrics. Items are numbered from 0 if any lacks a trial."""
    columns: dict[str, list[Any]] = {}
    trials = [int(item.trial) for item in items if item.trial is not None]
    if len(trials) == len(items):
        columns["trial"] = trials
    elif stacked:
        columns["trial"] = list(range(len(items)))
    for name in dict.fromkeys(name for item in items for name in item.metrics):
        column = f"metric_{name}" if name.lower() in _OWN_NAMES else name
        columns[column] = [float(item.metrics.get(name, np.nan)) for item in items]
    for name in items[0].parameters:
        column = f"parameter_{name}" if name.lower() in _OWN_NAMES else name
        columns[column] = [item.parameters[name] for item in items]
    return columns


def _link_rows(network: Network, limits: Limits, allocation: Allocation) -> list[tuple[Any, ...]]:
    """With joint transmission, a UE's uplink power and shares repeat on each of its links."""
    links = limits.links
    values = [np.broadcast_to(part, links.shape)[links] for part in allocation.arrays().values()]
    return [
        (network.ap_names[ap], network.ue_names[ue], *row)
        for (ap, ue), row in zip(np.argwhere(links), np.stack(values, 1).tolist(), strict=True)
    ]
