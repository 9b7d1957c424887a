"""Decoding text as editors and spreadsheets save it."""

import codecs
import re
from pathlib import Path

from cf_ax.errors import InputError
from cf_ax.files.formats import code_pages
from cf_ax.files.messages import PathLike, doubt, reading

MAX_TEXT_BYTES = 2**28

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY = re.compile("[\udc80-\udcff]")


def read_text(path: PathLike) -> str:
    """The text of a file in any common encoding, with "\\n" for every line end."""
    with reading(path):
        return decode(Path(path), None)


def decode(path: Path, encoding: str | None) -> str:
    """`read_text`, where `encoding` serves for a file with no byte-order mark."""
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(f"{size:,} bytes of text is too large: the limit is {MAX_TEXT_BYTES:,}")
    data = path.read_bytes()
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not (marked or encoding):
        data, encoding = _unmarked(data)
    encoding = marked or encoding or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is truncated, or is not {encoding} text") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is a binary file, not text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(data: bytes) -> tuple[bytes, str]:
    """The encoding of the bytes, which are mended first if they mix two encodings."""
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if abs(even - odd) > len(data[:2000]) / 4:
        return data, "utf-16-be" if even > odd else "utf-16-le"
    if code_pages.decoded(data, "utf-8") is not None:
        return data, "utf-8"
    as_utf8 = data.decode("utf-8", "surrogateescape")
    strays = len(_STRAY.findall(as_utf8))
    if 2 * strays <= len(re.findall(r"[\xa0-\xff]", as_utf8)):
        doubt(f"{strays} bytes are not UTF-8 like the rest, and were read as cp1252")
        mended = _STRAY.sub(
            lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), as_utf8
        )
        return mended.encode(), "utf-8"
    (encoding, word), *others = code_pages.likely(data).items()
    choices = ", ".join(f"{name} gives {other!r}" for name, other in others)
    doubt(
        f"the text is not Unicode, and was read as {encoding}, which gives {word!r}. If that is "
        f"wrong, save it as UTF-8, or set encoding for a table{': ' * bool(others)}{choices}"
    )
    return data, encoding
