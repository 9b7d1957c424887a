"""Digests of users' code, to tell whether it has changed. Taking one runs none of it.

Comments and layout do not count. Neither do installed packages, data files that the code opens,
or objects that it changes as it runs.
"""

import ast
import dis
import hashlib
import inspect
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_INSTALLED = (
    *map(sysconfig.get_path, ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]),
)
_SCRIPT_BYTES = 2**26
_CHANGING = {"append", "extend", "insert", "pop", "clear", "remove", "update", "setdefault"}


def of_function(function: Any) -> str:
    """From its bytecode, its constants, and the user's functions and values that it names."""
    return _digest(_parts(function, set()))


def of_import(reference: str, folder: str | None) -> str | None:
    """From the file of `module:function`, and the files beside it that it imports."""
    source, _, name = reference.rpartition(":")
    path: Path | None = Path(folder or ".", source)
    if not source.endswith(".py"):
        path = _module_file(source, [folder or ".", *sys.path])
    if path is None or not path.is_file():
        return None
    return _digest([name, *_sources(path, [str(path.parent), folder or "."], set())])


def of_command(words: Sequence[str], folder: str | None) -> str:
    """From the words, and the scripts in the folder that they name, as `run.py` or `run(...)`."""
    home, parts = Path(folder or "."), list(words)
    names = {part for word in words for part in (word, f"{word.partition('(')[0].strip()}.m")}
    for path in (home / name for name in sorted(names)):
        with suppress(OSError, ValueError):
            script = path.suffix in (".py", ".m", ".sh", ".jl", ".R") or path == home / words[0]
            if script and path.is_file() and path.stat().st_size < _SCRIPT_BYTES:
                parts += _sources(path, [str(path.parent)], set())
    return _digest(parts)


def _digest(parts: Any) -> str:
    return hashlib.sha256(repr(list(parts)).encode(errors="replace")).hexdigest()[:16]


def _module_file(module: str, folders: Sequence[str]) -> Path | None:
    found = None
    for part in module.split("."):
        if (found := PathFinder.find_spec(part, list(folders))) is None:
            return None
        folders = list(found.submodule_search_locations or ())
    return Path(found.origin) if found and found.origin else None


def _sources(path: Path, folders: Sequence[str], seen: set[Path]) -> Iterator[str]:
    seen.add(path.resolve())
    content = path.read_bytes()
    try:
        tree = ast.parse(content if path.suffix == ".py" else "?")
    except (SyntaxError, ValueError, RecursionError):
        yield hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
        return
    yield ast.unparse(tree)
    for node in ast.walk(tree):
        modules = []
        if isinstance(node, ast.Import):
            modules = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            stem = f"{node.module}." if node.module else ""
            modules = [stem[:-1], *(stem + alias.name for alias in node.names)]
        for module in filter(None, modules):
            other = _module_file(module, folders)
            if other and other.resolve() not in seen and not str(other).startswith(_INSTALLED):
                yield from _sources(other, folders, seen)


def _parts(value: Any, seen: set[int]) -> Iterator[Any]:
    if isinstance(value, bool | int | float | complex | str | bytes | np.generic | None):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield hashlib.sha256(value.tobytes()).hexdigest() if value.dtype != object else ""
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item, seen)
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_names, *_parts(value.co_consts, seen))
    elif id(value) not in seen:
        seen.add(id(value))
        yield from _parts(_contents(value), seen)


def _contents(value: Any) -> tuple[Any, ...]:
    """What decides the behaviour of a function, a class, a module or a callable object."""
    if isinstance(value, partial):
        steps = _steps(value.func) if isinstance(value.func, FunctionType) else []
        return (
            value.func,
            *value.keywords,
            *_lasting([*value.args, *value.keywords.values()], steps),
        )
    if isinstance(value, MethodType):
        return value.__func__, *_of_object(value.__self__)
    if isinstance(value, FunctionType):
        if value.__code__.co_filename.startswith(_INSTALLED):
            return value.__qualname__, getattr(value, "__wrapped__", None)
        defaults = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        return value.__code__, *_lasting(defaults, _steps(value)), *_named_by(value)
    if isinstance(value, ModuleType | type):
        with suppress(TypeError, OSError):
            if inspect.getfile(value).startswith(_INSTALLED):
                return (value.__name__,)
        return tuple(v for _, v in sorted(vars(value).items()) if isinstance(v, FunctionType))
    if isinstance(value, list | dict):
        return tuple(value.items() if isinstance(value, dict) else value)
    return _of_object(value) if callable(value) else ()


def _of_object(value: Any) -> tuple[Any, ...]:
    """Its class, the attributes that only `__init__` sets, and the weights of a torch module."""
    methods = [f for name, f in vars(type(value)).items() if name != "__init__"]
    steps = [step for f in methods if isinstance(f, FunctionType) for step in _steps(f)]
    written = {step.argval for step in steps if step.opname == "STORE_ATTR"}
    own = sorted(getattr(value, "__dict__", {}).items())
    settings = _lasting([v for name, v in own if name[0] != "_" and name not in written], steps)
    weights = value.state_dict().values() if hasattr(type(value), "state_dict") else ()
    arrays = (w.detach().cpu().double().numpy() for w in weights if hasattr(w, "detach"))
    return type(value), getattr(value, "__wrapped__", None), *settings, *arrays


def _named_by(function: FunctionType) -> Iterator[Any]:
    """The outer variables that a function reads and does not assign to, as a counter would."""
    outer = dict(function.__globals__)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            outer[name] = cell.cell_contents
    steps = _steps(function)
    read, written = (
        {step.argval for step in steps if step.opname in (f"{verb}_GLOBAL", f"{verb}_DEREF")}
        for verb in ("LOAD", "STORE")
    )
    yield from _lasting([outer[name] for name in sorted(read - written) if name in outer], steps)


def _lasting(values: list[Any], steps: list[dis.Instruction]) -> list[Any]:
    """Without the lists and dictionaries, if the code may change any, as a log of calls."""
    changes = any(
        step.opname == "STORE_SUBSCR" or (isinstance(step.argval, str) and step.argval in _CHANGING)
        for step in steps
    )
    return [v for v in values if not (changes and isinstance(v, list | dict))]


def _steps(function: FunctionType) -> list[dis.Instruction]:
    """Its bytecode, with that of the functions inside it."""
    steps: list[dis.Instruction] = []
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
        steps += dis.get_instructions(code)
    return steps
