"""MATLAB workspaces as variables: v5 to v7 through SciPy, and v7.3 through HDF5."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import IO, Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats.variables import MAX_ENTRIES, Holds, Index, Variable, in_memory
from cf_ax.files.messages import decoding

_NUMERIC = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_COMPRESSED = 15


@contextmanager
def open_workspace(file: IO[bytes], header: bytes) -> Iterator[dict[str, Variable]]:
    """The variables of a `.mat` file that starts with the 128 bytes of `header`."""
    if header.startswith(b"MATLAB 7.3") or header[124:] == b"\x00\x02IM":
        import h5py

        with decoding("the workspace"):
            root = h5py.File(file, "r")
        with root:
            with decoding("the workspace"):
                variables = _group(root, "")
            yield variables
    elif header[126:] in (b"IM", b"MI"):
        yield _elements(file, header)
    elif header.startswith((b"#", b"Octave", b"\x89HDF", b"\x1f\x8b")):
        raise InputError("this is one of Octave's own formats: save it with save('-v7', ...)")
    else:
        raise InputError("this is not a MATLAB file of v5 to v7.3, or it is truncated")


def _holding(matlab_class: str) -> Holds:
    if matlab_class in _NUMERIC:
        return "numbers"
    if matlab_class in ("char", "cell"):
        return "text"
    return "struct" if matlab_class == "struct" else "objects"


def _elements(file: IO[bytes], header: bytes) -> dict[str, Variable]:
    """List the elements one by one: `whosmat` fails on a file with any string, table or object."""
    from scipy.io import whosmat

    tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
    variables = {}
    start, end = len(header), file.seek(0, io.SEEK_END)
    while start < end:
        file.seek(start)
        opening = file.read(4096)
        with decoding(f"the variable at byte {start:,}"):
            code, stored_bytes = tag.unpack_from(opening)
            opening = opening[: tag.size + stored_bytes]
            if code == _COMPRESSED:
                opening = zlib.decompressobj().decompress(opening[tag.size :], 4096)
            unpacked_bytes = tag.unpack_from(opening)[1]
            try:
                name, shape, matlab_class = whosmat(io.BytesIO(header + opening))[0]
            except TypeError:  # an object has no dimensions
                name, shape, matlab_class = _object_name(opening, tag), (), "object"
        length = tag.size + stored_bytes
        if start + length > end:
            raise InputError(f"the file is truncated, in the middle of {name}")
        if not name.startswith("__"):
            read = partial(_element, file, name, unpacked_bytes)
            variables[name] = Variable(name, tuple(shape), _holding(matlab_class), read)
        start += length
    return variables


def _object_name(element: bytes, tag: struct.Struct) -> str:
    """The name follows the element's tag and 16 bytes of flags, in a short or a long field."""
    code, length = tag.unpack_from(element, 24)
    return (element[28:][: code >> 16] if code >> 16 else element[32:][:length]).decode("latin-1")


def _element(file: IO[bytes], name: str, unpacked_bytes: int, index: Index) -> Any:
    from scipy.io import loadmat

    if unpacked_bytes > 16 * MAX_ENTRIES + 4096:
        raise InputError(f"{name} is too large: {unpacked_bytes:,} bytes to read at once")
    file.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about other variables
        value = loadmat(file, variable_names=[name])[name]
    return _loaded(name, value).read(index)


def _loaded(name: str, value: Any) -> Variable:
    """A variable for what `loadmat` returns."""
    if value.dtype.names is not None:
        keys = value.dtype.names if value.size == 1 else ()
        return Variable(
            name,
            value.shape,
            "struct",
            lambda _: {key: _loaded(f"{name}.{key}", value[key].item()) for key in keys},
        )
    if hasattr(value, "toarray"):
        return Variable(name, value.shape, "numbers", lambda index: value.toarray()[index])
    if value.dtype.kind == "U":  # the rows of a char matrix are padded
        return in_memory(name, np.char.rstrip(value))
    if value.dtype == object:
        return Variable(name, value.shape, "text", lambda _: _cell_texts(name, list(value.flat)))
    return replace(in_memory(name, value), sliceable=False)


def _cell_texts(name: str, entries: list[Any]) -> np.ndarray:
    if any(np.size(entry) > 1 for entry in entries):
        raise InputError(f"{name} is a cell array of matrices: join them into one array with cat")
    return np.array([(in_memory(name, entry).names() or [""])[0] for entry in entries])


def _group(group: Any, prefix: str) -> dict[str, Variable]:
    import h5py

    return {
        key: _node(prefix + key, group[key])
        for key in group
        if not key.startswith("#") and isinstance(group.get(key, getlink=True), h5py.HardLink)
    }


def _node(name: str, node: Any) -> Variable:
    """HDF5 lists MATLAB's axes in reverse."""
    matlab_class = node.attrs.get("MATLAB_class", "double" if hasattr(node, "shape") else "struct")
    matlab_class = matlab_class.decode() if isinstance(matlab_class, bytes) else matlab_class
    holds = _holding(matlab_class)
    if "MATLAB_sparse" in node.attrs:
        shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
        return Variable(name, shape, "numbers", lambda index: _sparse(node, shape)[index])
    if not hasattr(node, "shape"):
        return Variable(name, (1, 1), holds, lambda _: _group(node, f"{name}."))
    if node.attrs.get("MATLAB_empty"):
        return in_memory(name, np.empty((0, 0)))
    shape = node.shape[::-1]
    if node.external or node.is_virtual or holds == "struct":
        holds = "objects"
    if matlab_class == "char":
        return Variable(name, shape, holds, lambda _: _chars(node))
    if matlab_class == "cell":
        return Variable(name, shape, holds, lambda _: _cells(name, node))
    return Variable(name, shape, holds, partial(_slab, node), sliceable=True)


def _slab(node: Any, index: Index) -> np.ndarray:
    values = np.asarray(node[(*index, *[slice(None)] * (node.ndim - len(index)))[::-1]])
    return (values["real"] + 1j * values["imag"] if values.dtype.names else values).T


def _chars(node: Any) -> np.ndarray:
    rows = np.atleast_2d(node[()].T).astype("<u2")
    return np.array([row.tobytes().decode("utf-16-le", "replace").rstrip() for row in rows])


def _cells(name: str, node: Any) -> np.ndarray:
    return _cell_texts(name, [_node(name, node.file[link]).load() for link in node[()].T.flat])


def _sparse(node: Any, shape: tuple[int, int]) -> np.ndarray:
    dense = np.zeros(shape)
    if "data" in node:
        columns = np.repeat(np.arange(shape[1]), np.diff(node["jc"][()]).astype(int))
        dense[node["ir"][: len(columns)], columns] = node["data"][: len(columns)]
    return dense
