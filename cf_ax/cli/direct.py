"""The commands that need no run."""

import json
import sys
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import cf_ax
from cf_ax.cli.options import Json, Scenario
from cf_ax.errors import InputError

if TYPE_CHECKING:
    from cf_ax.radio.model import Evaluation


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
    print(json.dumps(_as_json(evaluation)) if as_json else _as_text(evaluation))


def solve(
    scenario: Scenario,
    objective: Annotated[
        str, Option(metavar="METRIC", help="A metric, or weights: total_se=1,min_ue_se=30.")
    ],
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the allocation here.")] = None,
    seed: Annotated[int, Option(min=0, help="The seed of the starts.")] = 0,
    as_json: Json = False,
) -> None:
    """Find the best known allocation by gradients, with a bound on the gap where one exists."""
    from cf_ax.api.direct import solve_problem
    from cf_ax.files.allocations import Exported, write_allocations
    from cf_ax.files.writers import output_suffix
    from cf_ax.scenario.problem import Problem

    if out is not None:
        output_suffix(out)
    problem = Problem.of(cf_ax.load_scenario(scenario))
    solution = solve_problem(problem, _weights(objective) if "=" in objective else objective, seed)
    verdict = {
        "status": solution.status,
        "upper_bound": solution.upper_bound,
        "method": solution.method,
    }
    if as_json:
        print(json.dumps({"objective": objective, **verdict, **_as_json(solution.evaluation)}))
    else:
        bound = "" if solution.upper_bound is None else f", at most {solution.upper_bound:.6g}"
        print(f"{objective}: {solution.status}{bound} ({solution.method})")
        print(_as_text(solution.evaluation))
    for caveat in problem.caveats:
        print(f"note: {caveat}", file=sys.stderr)
    if out is not None:
        item = Exported(None, solution.allocation, solution.evaluation.metrics)
        write_allocations(out, problem.network, problem.limits, [item])


def inspect(
    file: Annotated[str, Argument(help="A network file, or a scenario.")],
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A network key, such as unit=dB; repeatable."),
    ] = None,
) -> None:
    """Print what cf-ax understands of a network file."""
    from cf_ax.files.inspection import describe, inspect_file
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


def _weights(text: str) -> dict[str, float]:
    try:
        return {name.strip(): float(w) for name, w in (part.split("=") for part in text.split(","))}
    except ValueError:
        raise InputError(f"the objective {text!r} is not METRIC=WEIGHT,METRIC=WEIGHT") from None


def _as_json(evaluation: "Evaluation") -> dict[str, Any]:
    """Standard errors appear only when there are some."""
    noisy = any(evaluation.stderr.values())
    return {k: v for k, v in evaluation.to_json().items() if noisy or not k.endswith("stderr")}


def _as_text(evaluation: "Evaluation") -> str:
    from cf_ax.radio.metrics import METRICS

    lines = []
    for name, value in evaluation.metrics.items():
        error = f" +- {evaluation.stderr[name]:.2g}" if evaluation.stderr.get(name) else ""
        unit = METRICS[name].unit if name in METRICS else ""
        lines.append(f"{name:18} {value:12.6g}{error} {unit}".rstrip())
    return "\n".join(lines)
