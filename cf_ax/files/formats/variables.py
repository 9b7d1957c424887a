"""A named array whose shape is known before its values are read."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Any, Literal

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats.cells import label
from cf_ax.files.messages import decoding

MAX_ENTRIES = 2**27
"""Of one array in memory: 2 GB of complex128."""

Index = tuple[int | slice, ...]
Holds = Literal["numbers", "text", "struct", "objects"]


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable of a file.

    Attributes:
        read: Gives the values at an index. A struct gives its fields, as variables by name.
        sliceable: Whether `read` can take a part without holding the whole in memory. If not,
            the whole is read once, and kept for as long as the variable is.
    """

    name: str
    shape: tuple[int, ...]
    holds: Holds
    read: Callable[[Index], Any]
    sliceable: bool = False

    def __str__(self) -> str:
        is_array = self.holds == "numbers" and self.size != 1
        return f"{self.name} {self.shape}" if is_array else self.name

    @property
    def is_matrix(self) -> bool:
        """Whether it has numbers along two axes or more."""
        return self.holds == "numbers" and len(squeezed(self.shape)) > 1

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def load(self, index: Index = ()) -> np.ndarray:
        if self.holds not in ("numbers", "text"):
            raise InputError(
                f"{self.name} holds {'a struct' if self.holds == 'struct' else 'objects'}, not a "
                "plain array. Pickles and MATLAB objects are never loaded: save it as numbers, "
                "or names as an array of str or a cell array of char"
            )
        entries = math.prod(self._shape_at(index)) if self.sliceable else self.size
        if entries > MAX_ENTRIES:
            raise InputError(
                f"{self} is too large: {entries:,} entries to read at once, where the limit is "
                f"{MAX_ENTRIES:,}. Save fewer set-ups or samples"
            )
        with decoding(self.name):
            return np.asarray(self.read(index) if self.sliceable else self._whole[index])

    def _shape_at(self, index: Index) -> tuple[int, ...]:
        steps = zip_longest(self.shape, index, fillvalue=slice(None))
        return tuple(len(range(n)[step]) for n, step in steps if isinstance(step, slice))  # type: ignore[arg-type]

    def sliced(self, text: str) -> "Variable":
        """A part, written as in NumPy: ":, 4"."""
        steps = [step.strip() for step in text.split(",")]
        if "..." in steps:
            at = steps.index("...")
            steps[at : at + 1] = [":"] * (len(self.shape) - len(steps) + 1)
        name = f"{self.name}[{text}]"
        try:
            bounds = [[int(n) if n.strip() else None for n in step.split(":")] for step in steps]
            index = tuple(
                slice(*step) if len(step) > 1 else range(size)[step[0]]  # type: ignore[index]
                for step, size in zip(bounds, self.shape[: len(bounds)], strict=True)
            )
            shape = self._shape_at(index)
        except (ValueError, TypeError, IndexError):
            raise InputError(
                f"{name} is not a part of {self}. Count from 0, as in {self.name}[:, 0]"
            ) from None
        return Variable(name, shape, self.holds, lambda _: self.load(index))

    @cached_property
    def _whole(self) -> np.ndarray:
        return np.asarray(self.read(()))

    @cached_property
    def is_complex(self) -> bool:
        if self.holds != "numbers" or not self.size:
            return False
        return np.iscomplexobj(self.load((0,) * len(self.shape)))

    def numbers(self, index: Index = ()) -> np.ndarray:
        values = self.load(index)
        if values.dtype.kind not in "biufc":
            raise InputError(f"{self.name} must hold numbers, not text or cells")
        return values

    def names(self) -> list[str]:
        """The entries as text."""
        return [_text(entry) for entry in self.load().ravel().tolist()]

    def fields(self) -> dict[str, "Variable"]:
        if self.holds != "struct":
            return {}
        with decoding(self.name):
            return dict(self.read(()))


Variables = Mapping[str, Variable]


def leaf(name: str) -> str:
    """A variable's name without those of the structs around it."""
    return re.sub(r"^(\w+\.)+(?=[A-Za-z])", "", name)


def unwrapped(variables: Variables) -> Variables:
    """The variables; or if they are just one struct, its fields."""
    structs = [v for v in variables.values() if v.holds == "struct"]
    return structs[0].fields() if len(structs) == len(variables) == 1 else variables


def _text(entry: object) -> str:
    if isinstance(entry, bytes):
        return entry.decode(errors="replace")
    return label(entry) if isinstance(entry, float) else str(entry)


def holding(dtype: np.dtype) -> Holds:
    return "numbers" if dtype.kind in "biufc" else "text" if dtype.kind in "UST" else "objects"


def in_memory(name: str, values: Any) -> Variable:
    """A variable for an array, a nested list, a sparse matrix or a number."""
    try:
        array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
    except ValueError:
        raise InputError(f"{name} is not a rectangular array") from None
    if array.dtype == object and all(isinstance(entry, str) for entry in array.flat):
        array = array.astype(str)
    return Variable(name, array.shape, holding(array.dtype), array.__getitem__, sliceable=True)


def joined(real: Variable, imaginary: Variable) -> Variable:
    """One complex variable from its two parts."""
    if real.shape != imaginary.shape:
        raise InputError(
            f"{real} and {imaginary} differ in shape, so they cannot be two parts of one array"
        )
    return Variable(
        f"{real.name} + j {imaginary.name}",
        real.shape,
        "numbers",
        lambda index: real.numbers(index) + 1j * imaginary.numbers(index),
        real.sliceable and imaginary.sliceable,
    )


def squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)
