"""The commands that look at a scenario or a network."""

import json
import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import cf_ax
from cf_ax.cli.options import Json, Scenario
from cf_ax.cli.printing import evaluation_json, evaluation_text
from cf_ax.errors import InputError


def scenarios() -> None:
    """List the built-in scenarios, and those in the folders of CF_AX_SCENARIOS."""
    found = cf_ax.scenarios()
    for name, scenario in found.items():
        print(f"{name:{max(map(len, found))}}  {scenario.description}")


def evaluate(
    scenario: Scenario,
    allocation: Annotated[Path | None, Option(metavar="FILE", help="Default: equal power.")] = None,
    trial: Annotated[int | None, Option(help="Which one, if the file holds a front.")] = None,
    seed: Annotated[int, Option(min=0, help="Chooses the Monte Carlo realisations.")] = 0,
    as_json: Json = False,
) -> None:
    """Print the metrics of one allocation."""
    evaluation = cf_ax.evaluate(scenario, allocation, trial=trial, seed=seed)
    print(json.dumps(evaluation_json(evaluation)) if as_json else evaluation_text(evaluation))


def inspect(
    file: Annotated[str, Argument(help="A network file, or a scenario.")],
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A network key, such as unit=dB; repeatable."),
    ] = None,
) -> None:
    """Print what cf-ax understands of a network file."""
    from cf_ax.files.networks.inspection import describe, inspect_file
    from cf_ax.scenario.problem import Problem
    from cf_ax.scenario.spec import NetworkSpec

    keys = dict(map(_setting, settings or ()))
    if Path(file).suffix.lower() == ".toml" or file in cf_ax.scenarios():
        scenario = cf_ax.load_scenario(file).replace(network=keys)
        if scenario.network.file is None:
            print(describe(Problem.of(scenario).network))
            return
        spec = scenario.network
    else:
        spec = NetworkSpec(**{**keys, "file": file})
    print(inspect_file(Path(spec.file), spec))


def _setting(text: str) -> tuple[str, Any]:
    """`KEY=VALUE`, with the value read as TOML if it can be, and else as a string."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set takes KEY=VALUE, not {text!r}")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()
