"""Reading networks from a file or from arrays, and saving one."""

import os
import re
import threading
import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, overload

import numpy as np
from pydantic import ValidationError

from cf_ax.errors import InputError
from cf_ax.files import vocabulary
from cf_ax.files.formats.findings import Findings, PathLike, listing, naming
from cf_ax.files.formats.variables import in_memory
from cf_ax.files.networks import intake
from cf_ax.files.networks.saved import load_saved_network, save_network
from cf_ax.files.networks.setups import Setups
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio.network import Network

__all__ = [
    "load_saved_network",
    "network_from_arrays",
    "read_network",
    "read_setups",
    "save_network",
    "understand",
]


def read_network(path: PathLike, options: ReadOptions | None = None) -> Network:
    """The network in a `.mat`, `.npz`, `.npy`, CSV, TSV or `.xlsx` file; of all, the first."""
    findings = Findings()
    with naming(path):
        network = understand(Path(path), options or ReadOptions(), findings)
    findings.warn(path)
    return network


def understand(path: Path, options: ReadOptions, findings: Findings) -> Network:
    """`read_network`, which leaves in `findings` what it inferred and what it doubts."""
    with intake.open_file(path, options, findings) as setups:
        return setups.network(setups.chosen(findings), findings)


def read_setups(path: PathLike, options: ReadOptions | None = None) -> Sequence[Network]:
    """With `setup = "all"`, every set-up of the file, each read when asked for; else the one."""
    if options is None or options.setup != "all":
        return (read_network(path, options),)
    return _EverySetup(Path(path).absolute(), options)


class _EverySetup(Sequence[Network]):
    """Keeps its file open. A copy in another process opens it again, and repeats no warning."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self._path, self._options = path, options
        self._told: set[str] = set()
        self._forget_file()
        findings = Findings()
        with naming(path):
            setups = self._opened(findings)
            self._count = len(setups)
            setups.network(0, findings)
        self._used = findings.used
        self._warn(findings, path)

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> Network: ...
    @overload
    def __getitem__(self, index: slice) -> list[Network]: ...
    def __getitem__(self, index: int | slice) -> Network | list[Network]:
        if isinstance(index, slice):
            return [self[setup] for setup in range(self._count)[index]]
        setup, findings = range(self._count)[index], Findings(used=dict(self._used))
        place = f"{self._path}, set-up {setup}"
        with self._lock, naming(place):
            setups = self._opened(Findings())
            if len(setups) != self._count:
                raise InputError(f"the file has changed: it had {self._count} set-ups")
            network = setups.network(setup, findings)
        self._warn(findings, place)
        return network

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_open", "_lock")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget_file()

    def _forget_file(self) -> None:
        self._open: dict[int, Setups] = {}
        self._lock = threading.Lock()

    def _opened(self, findings: Findings) -> Setups:
        """By process, as a fork would share its parent's place in the file."""
        if os.getpid() not in self._open:
            files = ExitStack()
            weakref.finalize(self, files.close)
            opening = intake.open_file(self._path, self._options, findings)
            self._open = {os.getpid(): files.enter_context(opening)}
        return self._open[os.getpid()]

    def _warn(self, findings: Findings, source: PathLike) -> None:
        """Two set-ups' warnings are one if they differ only in their numbers."""
        kinds = {warning: re.sub(r"-?[\d.]+", "", warning) for warning in findings.warnings}
        new = [warning for warning, kind in kinds.items() if kind not in self._told]
        self._told.update(kinds.values())
        Findings(doubts=new).warn(source)


def network_from_arrays(**given: Any) -> Network:
    """A network from arrays named as in a file, and from the keys of `ReadOptions`.

    For example `network_from_arrays(beta=beta, axes="setup,ue,ap", setup=3, antennas=4)`.
    """
    given = {k: v for k, v in given.items() if v is not None and not k.startswith("__")}
    names = [key for key in ReadOptions.model_fields if key in given]
    keys = {key: _plain(given.pop(key)) for key in names if not _is_array(key, given[key])}
    try:
        options = ReadOptions(**keys)
    except ValidationError as error:
        problems = (": ".join([*map(str, e["loc"][:1]), e["msg"]]) for e in error.errors())
        raise InputError("; ".join(problems)) from None
    if options.setup == "all":
        raise InputError(
            "network_from_arrays gives one network: set setup to its number. For every set-up, "
            "save the arrays with numpy.savez, and name that file in a scenario with setup = 'all'"
        )
    findings = Findings()
    variables = {name: in_memory(name, values) for name, values in given.items()}
    setups = intake.of_variables(variables, None, options, findings)
    network = setups.network(setups.chosen(findings), findings)
    if unused := [name for name in findings.unused if name not in (options.ignore or ())]:
        advice = [findings.advice.pop(name) for name in unused if name in findings.advice]
        findings.doubts.append(
            ". ".join([f"these arguments were not used: {listing(unused)}", *advice])
        )
    findings.warn("network_from_arrays")
    return network


def _is_array(key: str, value: Any) -> bool:
    """Whether an argument is data, although a key has its name, as `path_loss` may be."""
    array = in_memory(key, value)
    if array.holds != "numbers" or not array.shape or not array.size:
        return False
    return array.size > 1 or vocabulary.meaning_of(key) in ("channel", "pilots")


def _plain(value: Any) -> Any:
    """A NumPy or MATLAB scalar, or a path, as the plain value that a key takes."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return str(value) if isinstance(value, Path) else value
