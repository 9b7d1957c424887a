"""Finding scenarios: built in, registered by the user, or in TOML files."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from cf_ax.errors import InputError, unknown
from cf_ax.files.formats.text import read_text
from cf_ax.files.read_options import PATH_KEYS
from cf_ax.scenario.parameters import flattened
from cf_ax.scenario.slots import with_folders
from cf_ax.scenario.spec import Scenario

ScenarioLike = Scenario | str | os.PathLike[str]

_BUILT_IN = Path(__file__).parent / "builtin"
_KEYWORD_KEYS = {
    "transmission",
    "processing",
    "split",
    "start",
    "fading",
    "los_phase",
    "file_format",
    "tune",
}
_USERS_NAMES = ("parameters", "rivals", "metrics")
_NETWORK_SUFFIXES = (".npz", ".npy", ".mat", ".csv", ".tsv", ".xlsx")
_WINDOWS_PATH = "Put a Windows path in single quotes"
_registered: dict[str, Scenario] = {}


def _files() -> dict[str, Path]:
    """TOML files by name: from the folders in CF_AX_SCENARIOS, then the built-in ones."""
    folders = [Path(p) for p in os.environ.get("CF_AX_SCENARIOS", "").split(os.pathsep) if p]
    return {path.stem: path for f in (*folders, _BUILT_IN) for path in sorted(f.glob("*.toml"))}


def scenarios() -> dict[str, Scenario]:
    """Every scenario that has a name."""
    return {name: _read(path) for name, path in _files().items()} | _registered


def register_scenario(scenario: ScenarioLike, name: str | None = None) -> Scenario:
    """Make a scenario available by name in this process. A built-in name cannot be taken."""
    loaded = load_scenario(scenario)
    name = name or loaded.name
    if (_BUILT_IN / f"{name}.toml").exists():
        raise InputError(f"{name!r} is a built-in scenario: register yours under another name")
    _registered[name] = loaded.replace(name=name)
    return _registered[name]


def load_scenario(scenario: ScenarioLike) -> Scenario:
    """The scenario with this name, or in this TOML file; or the default one on a network file."""
    if isinstance(scenario, Scenario):
        return scenario
    name, files = os.fspath(scenario), _files()
    if name in _registered:
        return _registered[name]
    path = files.get(name, Path(name).expanduser())
    if path.is_file():
        return _read(path)
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{name}: no such scenario or network file")
    raise InputError(unknown("scenario", name, [*files, *_registered]))


def _read(path: Path) -> Scenario:
    suffix = path.suffix.lower()
    # A .txt file may be a table, or a scenario with its headings.
    table = suffix == ".txt" and not re.search(r"(?m)^\s*\[\w+\]", read_text(path))
    if table or suffix in _NETWORK_SUFFIXES:
        return Scenario(name=path.stem, network={"file": str(path.resolve())})
    tables = _tables(path)
    network = tables.get("network")
    if isinstance(network, dict):
        for key in ("file", *PATH_KEYS):
            if isinstance(network.get(key), str):
                if re.search(r"[\x00-\x1f]", network[key]):  # as "data\new.csv" is read
                    raise InputError(f"{path}: network.{key} is {network[key]!r}. {_WINDOWS_PATH}")
                network[key] = _beside(path, network[key])
    swept = flattened(tables.get("conditions"), lambda inner: True)
    for key in (f"network.{name}" for name in ("file", *PATH_KEYS)):
        if isinstance(swept, dict) and isinstance(swept.get(key), list):
            swept[key] = [_beside(path, str(name)) for name in swept[key]]
            tables["conditions"] = swept
    for code in (tables.get("simulator"), tables.get("policy")):
        if isinstance(code, dict) and isinstance(code.setdefault("folder", "."), str):
            code["folder"] = _beside(path, code["folder"])
    try:
        return with_folders(Scenario(**{"name": path.stem, **tables}), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _tables(path: Path) -> dict[str, Any]:
    """The TOML, with names of tables, their keys and keywords in lower case."""
    text = read_text(path)
    # No-break spaces around keys come with text that was copied from a web page.
    text = re.sub(r"(?m)^[\w \t\xa0]*(=[ \t\xa0]*)?", lambda m: m[0].replace("\xa0", " "), text)
    try:
        tables = _lower_keys(path, tomllib.loads(text))
    except RecursionError:
        raise InputError(f"{path} is nested too deeply: no key needs more than 6 levels") from None
    except tomllib.TOMLDecodeError as error:
        hint = ""
        if "\\" in str(error) or "hex value" in str(error):
            hint = f". {_WINDOWS_PATH}"
        elif re.search("=\\W*[\u2018\u201c\u201e]", text):
            hint = ". Use straight quotes, not typographic ones"
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from None
    for name, table in tables.items():
        if isinstance(table, dict) and name not in _USERS_NAMES:
            tables[name] = {
                key: value.lower() if key in _KEYWORD_KEYS and isinstance(value, str) else value
                for key, value in _lower_keys(path, table).items()
            }
    return tables


def _lower_keys(path: Path, table: dict[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise InputError(f"{path}: {key.lower()} is given twice, in different letter case")
        lowered[key.lower()] = value
    return lowered


def _beside(scenario_file: Path, name: str) -> str:
    return str((scenario_file.parent / Path(name.replace("\\", "/")).expanduser()).resolve())
