"""Finding a user's functions, and calling them with the arguments that they ask for."""

import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cf_ax.errors import InputError

Function = Callable[..., Any]
_Data = TypeVar("_Data")
_Kind = inspect.Parameter


@dataclass(frozen=True)
class Functions:
    """Those given in Python, in place of the ones that the scenario names."""

    simulator: Function | None = None
    policy: Function | None = None


def imported(what: str, reference: str, folder: str | None) -> Function:
    """`module:function` or `file.py:function`. The folder comes first on the import path."""
    source, _, name = reference.rpartition(":")
    if folder is not None and folder not in sys.path:
        sys.path.insert(0, folder)
    path = Path(folder or ".", source if source.endswith(".py") else f"{source}.py")
    try:
        # A file is loaded afresh: another scenario may have a module of the same name.
        spec = importlib.util.spec_from_file_location(f"_cf_ax_{path.stem}", path)
        if (
            spec is not None
            and spec.loader is not None
            and (path.exists() or source.endswith(".py"))
        ):
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
        else:
            module = importlib.import_module(source)
        return getattr(module, name)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"cannot import the {what} {reference!r}: {cause}") from error


@dataclass(frozen=True)
class Bound:
    """A function, with the names of what it gets by position and by keyword."""

    function: Function
    by_position: Sequence[str]
    by_keyword: Sequence[str]

    @classmethod
    def of(
        cls,
        what: str,
        function: Function,
        leading: Sequence[str],
        offered: Sequence[str],
        if_required: Sequence[str] = (),
    ) -> "Bound":
        """Raises `InputError` if the function needs something that is not on offer.

        Args:
            leading: What its first arguments get, if their own names are not among `offered`.
            if_required: What it gets only where it has no default, and not as its first argument.
        """
        if not callable(function):
            raise InputError(f"the {what} {function!r} is not a function")
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except ValueError:  # a compiled function
            return cls(function, leading, ())
        spare = [name for name in leading if name not in (a.name for a in arguments)]
        by_position: list[str] = []
        by_keyword = []
        for index, argument in enumerate(arguments):
            required, name = argument.default is _Kind.empty, argument.name
            in_order = len(by_position) == index and argument.kind < _Kind.KEYWORD_ONLY
            if argument.kind == _Kind.VAR_POSITIONAL:
                by_position += spare * in_order
            elif argument.kind == _Kind.VAR_KEYWORD:
                by_keyword += [n for n in spare if n not in by_position]
            elif name in offered or (
                name in if_required and required and not (index == 0 and spare)
            ):
                (by_position if in_order else by_keyword).append(name)
            elif in_order and spare and (required or index == 0):
                by_position.append(spare.pop(0))
            elif required:
                raise InputError(
                    f"the {what} needs the argument {name!r}, but here it can only be given "
                    f"{', '.join([*offered, *if_required])}"
                )
        return cls(function, by_position, by_keyword)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """It gets copies, so that a change in place spoils no later trial."""
        return self.function(
            *(_copy(values[name]) for name in self.by_position),
            **{name: _copy(values[name]) for name in self.by_keyword},
        )


def _copy(value: _Data) -> _Data:
    if isinstance(value, dict):
        return value.copy()  # type: ignore[return-value]
    fields = getattr(value, "__dataclass_fields__", ())
    arrays = {n: a.copy() for n in fields if isinstance(a := getattr(value, n), np.ndarray)}
    return replace(value, **arrays) if arrays else value  # type: ignore[type-var]
