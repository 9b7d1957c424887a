"""Opening `.npz`, `.npy` and `.mat` files as variables, from their headers alone."""

import math
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from cf_ax.errors import InputError
from cf_ax.files.formats import matlab
from cf_ax.files.formats.variables import MAX_ENTRIES, Index, Variable, Variables, holding
from cf_ax.files.messages import decoding

SUFFIXES = (".npz", ".npy", ".mat")

_LOCAL_HEADER = struct.Struct("<26xHH")
"""What stands before a ZIP member, up to the lengths of its name and of its extra field."""


@contextmanager
def open_archive(path: Path) -> Iterator[Variables]:
    """The variables by name. The one array of an `.npy` file is named after the file."""
    with path.open("rb") as file:
        start = file.read(128)
        file.seek(0)
        if not start:
            raise InputError("the file is empty")
        if start.startswith(npy.MAGIC_PREFIX):
            shape, _, dtype = _header(path.stem, file, path.stat().st_size)
            read = partial(_mapped, path)
            yield {path.stem: Variable(path.stem, shape, holding(dtype), read, sliceable=True)}
        elif start.startswith(b"PK"):
            with decoding("the archive"):
                archive = zipfile.ZipFile(file)
            with archive:
                members = [m for m in archive.infolist() if m.filename.endswith(".npy")]
                yield {v.name: v for v in (_member(file, archive, member) for member in members)}
        elif path.suffix.lower() == ".mat" or start.startswith(b"MATLAB"):
            with matlab.open_workspace(file, start) as variables:
                yield variables
        elif start.startswith(b"\x80"):
            raise InputError("this is a pickle, which is never loaded: save it with numpy.savez")
        else:
            raise InputError("this is not a NumPy file, or it is truncated or damaged")


def _header(
    name: str, file: IO[bytes], stored_bytes: int
) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the first axis runs fastest, and the type."""
    with decoding(name):
        old = npy.read_magic(file) == (1, 0)
        read = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran, dtype = read(file)
    entries = math.prod(shape)
    # A larger array is refused for its size, if it is needed at all.
    if not dtype.hasobject and entries <= MAX_ENTRIES and entries * dtype.itemsize > stored_bytes:
        raise InputError(f"{name} {shape} is truncated: only {stored_bytes:,} bytes are stored")
    return shape, fortran, dtype


def _mapped(path: Path, index: Index) -> np.ndarray:
    return np.array(np.load(path, mmap_mode="r", allow_pickle=False)[index])


def _member(whole: IO[bytes], archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Variable:
    """A member that is not compressed can be read in parts, straight from the `whole` file."""
    name = member.filename.removesuffix(".npy")
    with decoding(name), archive.open(member) as file:
        shape, fortran, dtype = _header(name, file, member.file_size)
        header_bytes = file.tell()

    @cache
    def values_start() -> int:
        with archive.open(member) as file:
            while file.read(2**20):  # to the end, where the checksum is compared
                pass
        whole.seek(member.header_offset)
        name_bytes, extra_bytes = _LOCAL_HEADER.unpack(whole.read(_LOCAL_HEADER.size))
        return int(member.header_offset + _LOCAL_HEADER.size + name_bytes + extra_bytes)

    def read(index: Index) -> np.ndarray:
        if index:
            start, order = values_start() + header_bytes, "F" if fortran else "C"
            return np.array(np.memmap(whole, dtype, "r", start, shape, order)[index])  # type: ignore[call-overload]
        with archive.open(member) as file:
            return npy.read_array(file, allow_pickle=False)[index]

    complete = math.prod(shape) * dtype.itemsize <= member.file_size - header_bytes
    sliceable = complete and member.compress_type == zipfile.ZIP_STORED
    return Variable(name, shape, holding(dtype), read, sliceable)
