"""Options of the form KEY=VALUE."""

import tomllib
from collections import defaultdict
from pathlib import Path
from typing import Any

import cf_ax
from cf_ax.errors import InputError


def values_of(texts: list[str] | None) -> dict[str, Any]:
    """Each value is read as TOML if it can be, and else as a string."""
    values = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"this option takes KEY=VALUE, not {text!r}")
        try:
            values[key] = tomllib.loads(f"value = {value}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            values[key] = value
    return values


def scenario_with(name: str, settings: list[str] | None) -> "cf_ax.Scenario":
    """A scenario with its `--set` keys. A key that names no table is one of `[network]`."""
    from cf_ax.files.read_options import PATH_KEYS

    tables: dict[str, dict[str, Any]] = defaultdict(dict)
    for dotted, value in values_of(settings).items():
        table, _, key = dotted.partition(".") if "." in dotted else ("network", "", dotted)
        named_file = table == "network" and key in ("file", *PATH_KEYS)
        tables[table][key] = str(Path(str(value)).resolve()) if named_file else value
    return cf_ax.load_scenario(name).replace(**tables)
