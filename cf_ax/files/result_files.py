"""Reading the result file that a simulator or a testbed wrote."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from cf_ax.errors import InputError
from cf_ax.files.formats import archives, spreadsheets
from cf_ax.files.formats.text import read_text
from cf_ax.files.formats.variables import Variable, unwrapped
from cf_ax.files.messages import PathLike, naming

_PER_UE = ("se_ul", "se_dl", "se_ul_stderr", "se_dl_stderr")
_WANTED = "se_ul and se_dl with a number for each UE, or metrics by name"


def read_result(path: PathLike) -> Any:
    """The values of a `.json`, `.npz` or `.mat` result by name, or JSON's pair of SEs."""
    try:
        with naming(path):
            return _values(Path(path))
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise InputError(f"the result {Path(path).name} cannot be read: {cause}") from None


def _values(path: Path) -> Any:
    suffix = path.suffix.lower()
    if suffix == ".json":
        return _from_json(read_text(path))
    if suffix in spreadsheets.SUFFIXES:
        raise InputError(f"it is a table. Save {_WANTED}, as .json, .npz or .mat")
    with archives.open_archive(path) as variables:
        variables = unwrapped(variables)
        if suffix == ".npy" and any(v.size > 1 for v in variables.values()):
            raise InputError(f"it is one array with no name. Save {_WANTED}, with numpy.savez")
        return {
            name: _numbers(variable)
            for name, variable in variables.items()
            if variable.holds == "numbers" or name in _PER_UE
        }


def _numbers(variable: Variable) -> np.ndarray:
    if variable.holds != "numbers":
        found = {"text": "text or cells", "struct": "a struct", "objects": "objects"}
        raise InputError(f"{variable.name} holds {found[variable.holds]}, not a number for each UE")
    return variable.load()


def _from_json(text: str) -> Any:
    try:
        answer = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not JSON: {error}") from None
    if isinstance(answer, list) and len(answer) == 2:
        named = dict(zip(_PER_UE, answer, strict=False))
    elif isinstance(answer, dict):
        named = answer
    else:
        raise InputError(f"it holds {_described(answer)}, not an object with {_WANTED}")
    for name in _PER_UE:
        if name in named:
            _require_numbers(name, named[name])
    return answer


def _require_numbers(name: str, value: Any) -> None:
    """Refuse JSON other than a number, a list of numbers, or rows of one length."""
    if not isinstance(value, int | float | list):
        raise InputError(f"{name} is {_described(value)}, where a number should be")
    if isinstance(value, list):
        for index, entry in enumerate(value):
            _require_numbers(f"{name}[{index}]", entry)
            if _described(entry) != _described(value[0]):
                raise InputError(
                    f"{name}[{index}] is {_described(entry)}, but {name}[0] is "
                    f"{_described(value[0])}"
                )


def _described(value: Any) -> str:
    if isinstance(value, list):
        return f"a list of {len(value)}"
    if isinstance(value, str):
        return f"the text {value[:40]!r}"
    return "null" if value is None else "an object" if isinstance(value, dict) else "a number"
