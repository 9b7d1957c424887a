"""What a reader tells the user: notes, doubts, and errors that name the file."""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from cf_ax.errors import CfAxWarning, InputError

PathLike = str | os.PathLike[str]


@dataclass
class Findings:
    """What a reader learnt on its way.

    Attributes:
        contents: What the file holds, before any interpretation.
        names: Its variables or columns.
        used: What each of those that play a part was used as.
        advice: For each unused one that looks as if it should be used, how to use it.
        notes: How it was understood.
        doubts: What its owner should check.
    """

    contents: str = ""
    names: list[str] = field(default_factory=list)
    used: dict[str, str] = field(default_factory=dict)
    advice: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def unused(self) -> list[str]:
        return [name for name in dict.fromkeys(self.names) if name not in self.used]

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys([*self.doubts, *self.advice.values()]))

    def warn(self, source: PathLike) -> None:
        for warning in self.warnings:
            warnings.warn(f"{source}: {warning}", CfAxWarning, stacklevel=3)


class Unsettled(InputError):
    """A sound file needs a key. `stand_in` has a value with which it can still be described."""

    def __init__(self, message: str, **stand_in: int) -> None:
        super().__init__(message)
        self.stand_in = stand_in


class FileError(InputError):
    """An `InputError` whose message already starts with the file."""


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put `path` before the message of an error that names no file yet."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
    except OSError as error:
        raise FileError(f"{path}: {error.strerror or error}") from None


@contextmanager
def decoding(what: str) -> Iterator[None]:
    """Report any failure of a format's library, which may raise nearly anything, as damage."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{what} is truncated or damaged ({error})") from None


def listing(items: Iterable[object], most: int = 12) -> str:
    """Items with commas between them, cut short after `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest or "nothing"
