"""Decoding text as editors and spreadsheets save it."""

import codecs
import re
from pathlib import Path

from cf_ax.errors import InputError
from cf_ax.files.findings import Findings, PathLike, naming

MAX_TEXT_BYTES = 2**28

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "gb18030", "cp949", "cp950"]


def read_text(path: PathLike) -> str:
    """The text of a file in any common encoding, with "\\n" for every line end."""
    findings = Findings()
    with naming(path):
        text = decode(Path(path), None, findings)
    findings.warn(path)
    return text


def decode(path: Path, encoding: str | None, findings: Findings) -> str:
    """`read_text`, where `encoding` serves for a file with no byte-order mark."""
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(f"{size:,} bytes of text is too large: the limit is {MAX_TEXT_BYTES:,}")
    data = path.read_bytes()
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked(data, findings)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is truncated, or is not {encoding} text") from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError("this is a binary file, not text")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked(data: bytes, findings: Findings) -> str:
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if abs(even - odd) > len(data[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decodes(data, "utf-8"):
        return "utf-8"
    # A few accents are too little for statistics, and most often Western European.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}", data) or not _decodes(data, encoding):
        from charset_normalizer import from_bytes

        words = b" ".join(word for word in re.split(rb"[\s,;]", data) if not word.isascii())
        match = from_bytes(words[:100_000].rsplit(b" ", 1)[0], cp_isolation=_CODE_PAGES).best()
        encoding = match.encoding if match and _decodes(data, match.encoding) else "latin-1"
    findings.doubts.append(
        f"the text is not Unicode, and was read as {encoding}. If names look wrong, save it as "
        "UTF-8, or set encoding for a table"
    )
    return encoding


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
