"""A named array whose shape is known before its values are read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats.findings import decoding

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
        return (
            f"{self.name} {self.shape}" if self.holds == "numbers" and self.size != 1 else self.name
        )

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
        entries = self.size
        if self.sliceable:
            entries //= math.prod(
                n for n, i in zip(self.shape, index, strict=False) if isinstance(i, int)
            )
        if entries > MAX_ENTRIES:
            raise InputError(
                f"{self} is too large: {entries:,} entries to read at once, where the limit is "
                f"{MAX_ENTRIES:,}. Save fewer set-ups or samples"
            )
        with decoding(self.name):
            return np.asarray(self.read(index) if self.sliceable else self._whole[index])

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


def _text(entry: object) -> str:
    if isinstance(entry, bytes):
        return entry.decode(errors="replace")
    return repr(entry).removesuffix(".0") if isinstance(entry, float) else str(entry)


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
    return Variable(
        f"{real.name} + j {imaginary.name}",
        real.shape,
        "numbers",
        lambda index: real.numbers(index) + 1j * imaginary.numbers(index),
        real.sliceable and imaginary.sliceable,
    )


def squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size != 1)
