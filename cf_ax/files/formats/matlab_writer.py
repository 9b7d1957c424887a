"""Writing `.mat` files whose text MATLAB, Octave and SciPy all read whole."""

import io
import re
import struct
import zlib
from collections.abc import Iterable, Mapping
from typing import IO

import numpy as np

from cf_ax.errors import InputError

_LONGEST_NAME, _MOST_BYTES, _HEADER_BYTES = 63, 2**31, 128
# The format's codes for types of data, and for classes of arrays.
_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED, _UTF16, _UTF32 = 1, 5, 6, 14, 15, 17, 18
_CELL, _CHAR = 1, 4


def write_mat(file: IO[bytes], arrays: Mapping[str, np.ndarray], *, compressed: bool) -> None:
    """Vectors are columns. An array of `str` is a char matrix, and one of objects a cell array."""
    file.write(_by_scipy({}))
    for name, values in zip(_identifiers(arrays), arrays.values(), strict=True):
        if values.nbytes >= _MOST_BYTES:
            raise InputError(f"{name} is over the 2 GB that a .mat variable holds. Use .npz")
        element = _variable(name, values)
        if compressed:
            element = zlib.compress(element)
            file.write(struct.pack("=II", _COMPRESSED, len(element)))
        file.write(element)


def _variable(name: str, values: np.ndarray) -> bytes:
    texts = [v for v in values.flat if isinstance(v, str)] if values.dtype.kind in "UO" else []
    if all(map(str.isascii, texts)):
        # MATLAB rounds any arithmetic that has an integer in it.
        values = values.astype(float) if values.dtype.kind in "iu" else values
        return _by_scipy({name: values})[_HEADER_BYTES:]
    if values.dtype.kind == "U" and values.size == 1:
        return _text(name, texts[0])
    # Octave has no char matrix beyond ASCII, so such rows are cells too.
    cells = (_text("", str(value)) for value in values.ravel("F"))
    return _matrix(name, _CELL, (*values.shape, 1, 1)[: max(values.ndim, 2)], b"".join(cells))


def _text(name: str, text: str) -> bytes:
    """SciPy writes UTF-8, of which Octave keeps as many bytes as there are characters."""
    code, codec = (_UTF16, "utf-16") if max(text, default="") <= "\uffff" else (_UTF32, "utf-32")
    data = text.encode(codec, "replace").removeprefix("".encode(codec))
    return _matrix(name, _CHAR, (int(bool(text)), len(text)), _element(code, data))


def _matrix(name: str, matlab_class: int, shape: tuple[int, ...], content: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("=II", matlab_class, 0))
    sizes = _element(_INT32, struct.pack(f"={len(shape)}i", *shape))
    return _element(_MATRIX, flags + sizes + _element(_INT8, name.encode()) + content)


def _element(code: int, data: bytes) -> bytes:
    return struct.pack("=II", code, len(data)) + data + bytes(-len(data) % 8)


def _by_scipy(variables: Mapping[str, np.ndarray]) -> bytes:
    from scipy.io import savemat

    savemat(buffer := io.BytesIO(), variables, oned_as="column")
    return buffer.getvalue()


def _identifiers(names: Iterable[str]) -> list[str]:
    """Distinct valid names: "p_dl_mw[3,4]" becomes "p_dl_mw_3_4"."""
    valid: dict[str, None] = {}
    for name in names:
        stem = candidate = identifier(name)
        copy = 1
        while candidate in valid:
            copy += 1
            candidate = f"{stem[: _LONGEST_NAME - 8]}_{copy}"
        valid[candidate] = None
    return list(valid)


def identifier(name: str) -> str:
    """The name of the variable that holds an array of this name."""
    stem = re.sub(r"\W+", "_", re.sub(r"\W+$", "", name), flags=re.ASCII)
    return (stem if stem[:1].isalpha() else f"x{stem}")[:_LONGEST_NAME]
