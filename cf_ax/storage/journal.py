"""An append-only file with one JSON object a line, synced to disk as each is added."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any


def read_lines(path: Path) -> list[Any]:
    """Each line's value, or None if it is not JSON. A last line torn by a crash is left out."""
    lines = path.read_bytes().split(b"\n") if path.exists() else [b""]
    if _parse(lines[-1]) is None:
        lines.pop()
    return [_parse(line) for line in lines if line.strip()]


def mend_tail(path: Path) -> None:
    """Make the file end at the end of a line, so that the next line stands alone."""
    with path.open("a+b") as file:
        file.seek(0)
        tail = file.read().rpartition(b"\n")[2]
        if _parse(tail) is not None:
            file.write(b"\n")
        elif tail:
            file.truncate(file.tell() - len(tail))


def append(path: Path, *values: Any) -> None:
    """Add a line for each value, or on an error leave the file as it was."""
    line = memoryview(b"".join(map(encode, values)))
    with path.open("ab", buffering=0) as file:
        size = file.tell()
        try:
            while line:
                line = line[file.write(line) :]
            os.fsync(file.fileno())
        except OSError:
            with suppress(OSError):
                file.truncate(size)
            raise


def encode(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def _parse(line: bytes) -> Any:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None
