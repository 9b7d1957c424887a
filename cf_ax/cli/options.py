"""Arguments and options that several commands share, and the reading of KEY=VALUE options."""

import tomllib
from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import cf_ax
from cf_ax.errors import InputError

Scenario = Annotated[
    str, Argument(help="A name from `cf-ax scenarios`, a TOML file, or a network file.")
]
RunPath = Annotated[Path, Argument(metavar="RUN", help="A run's folder, or its experiment.json.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Trials = Annotated[int | None, Option(help="How many trials a run has in all.")]
Space = Annotated[str | None, Option(help="A built-in scheme, such as open-loop or feedback.")]
Batch = Annotated[int | None, Option(help="Choose this many trials before seeing their results.")]
Workers = Annotated[int | None, Option(help="Evaluate in this many processes.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="A network key, such as unit=dB, or any as in radio.split=0.3; repeatable.",
    ),
]
Point = Annotated[
    list[str] | None,
    Option("--parameter", metavar="NAME=VALUE", help="A parameter with its value; repeatable."),
]
Allow = Annotated[bool, Option("--allow-simulator", help="Run the code that is named in the run.")]
Rival = Annotated[str | None, Option(metavar="NAME", help="Use this rival in place of our scheme.")]
Budget = Annotated[
    int | None, Option(help="In place of --trials: how many drops each search may score.")
]
TestDrops = Annotated[bool, Option("--test", help="Score on the test drops.")]
Condition = Annotated[
    list[str] | None,
    Option(
        "--condition",
        metavar="KEY=VALUE",
        help="A swept key with its value, to name a condition; repeatable.",
    ),
]
Best = Annotated[str | None, Option(metavar="METRIC", help="Take the best trial by this metric.")]
ResultFile = Annotated[
    Path | None, Option(metavar="FILE", help="A .json, .npz or .mat file with the result.")
]
TimeBudget = Annotated[float | None, Option(help="Start no trial after this many seconds.")]
Report = Annotated[bool, Option(help="Write report.html at the end.")]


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
