"""What a reader tells the user: notes, doubts, and errors that name the file and a way out.

A reader can only add to the notes and doubts, so they never steer it.
"""

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from cf_ax.errors import CfAxWarning, InputError

PathLike = str | os.PathLike[str]
Keys = dict[str, Any]

BY_CODE = "For any other layout, set python in [network] to a function that builds the network"


class Remarks(NamedTuple):
    """How a file was understood, and what its owner should check. Each is there once."""

    notes: dict[str, None]
    doubts: dict[str, None]


_REMARKS: ContextVar[Remarks] = ContextVar("remarks")


def note(text: str) -> None:
    _REMARKS.get().notes[text] = None


def doubt(text: str) -> None:
    _REMARKS.get().doubts[text] = None


@contextmanager
def listening() -> Iterator[Remarks]:
    """Collect the remarks that the block makes."""
    token = _REMARKS.set(remarks := Remarks({}, {}))
    try:
        yield remarks
    finally:
        _REMARKS.reset(token)


def warn(source: PathLike, doubts: Iterable[str]) -> None:
    for text in doubts:
        warnings.warn(f"{source}: {text}", CfAxWarning, stacklevel=5)


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Name the file in the block's error; or if it has none, warn of its doubts."""
    with naming(path), listening() as remarks:
        yield
    warn(path, remarks.doubts)


class Unsettled(InputError):
    """A file needs keys. Each offer has some that lead on, with an example for any number."""

    def __init__(self, message: str, *offers: Keys) -> None:
        super().__init__(message)
        self.offers = offers


def typed(key: str, *values: Any) -> str:
    """A key as one would type it, with each value that it may have."""

    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(f'{name!r} = {role!r}' for name, role in value.items())} }}"
        return repr(value)

    return f"{key} = {' or '.join(map(shown, values))}"


def one_of(why: str, key: str, values: Iterable[Any]) -> Unsettled:
    values = list(values)
    return Unsettled(f"{why}. Set {typed(key, *values[:12])}", *({key: it} for it in values))


def all_but_one(why: str, names: list[str]) -> Unsettled:
    return one_of(why, "ignore", ([other for other in names if other != name] for name in names))


def mend_or_ignore(why: str, name: str) -> Unsettled:
    return Unsettled(f"{why}. Mend it, or set ignore = [{name!r}]", {"ignore": [name]})


def passed_over(name: str, what: str, advice: str, value: str = "") -> None:
    """Doubt that a variable or column should go unused."""
    doubt(f"{name}{value} looks like {what}, and was not used. {advice}. Or set ignore = {[name]}")


@contextmanager
def naming(path: PathLike | None) -> Iterator[None]:
    """Put `path` before the message of an error that names no file yet."""
    try:
        try:
            yield
        except OSError as error:
            raise InputError(error.strerror or str(error)) from None
    except InputError as error:
        if path is not None and "path" not in vars(error):
            error.args, vars(error)["path"] = (f"{path}: {error}",), path
        raise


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
