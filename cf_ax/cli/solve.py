"""The command for the yardsticks."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cf_ax.cli.options import Json, Scenario, Settings
from cf_ax.cli.printing import evaluation_json, evaluation_text
from cf_ax.cli.settings import scenario_with
from cf_ax.errors import InputError

if TYPE_CHECKING:
    from cf_ax.solvers.solutions import Solution


def solve(
    scenario: Scenario,
    objective: Annotated[
        str | None, Option(metavar="METRIC", help="A metric, or weights: total_se=1,min_ue_se=30.")
    ] = None,
    method: Annotated[
        str | None, Option(metavar="NAME", help="Instead: max-min-ul, max-min-dl or a heuristic.")
    ] = None,
    front: Annotated[bool, Option("--front", help="Instead: the scenario's whole front.")] = False,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the allocation here.")] = None,
    seed: Annotated[int, Option(min=0, help="The seed of the starts.")] = 0,
    drop: Annotated[int | None, Option(help="Which of several drops to solve, from 0.")] = None,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Find the best known allocation by gradients, and set it beside the heuristics."""
    from cf_ax.api.direct import front_of, solvable, solve_problem
    from cf_ax.files.allocations.exchange import Exported, write_allocations
    from cf_ax.files.formats.writers import output_suffix
    from cf_ax.solvers.named import heuristic_solutions

    if (objective is not None) + (method is not None) + front != 1:
        raise InputError("give one of --objective, --method and --front")
    if out is not None:
        output_suffix(out)
    problem = solvable(scenario_with(scenario, settings), drop)
    goal = _weights(objective) if objective and "=" in objective else objective
    if front:
        solutions = front_of(problem, seed=seed)
    else:
        solutions = [solve_problem(problem, goal, method, seed)]
    if not solutions:
        raise InputError("found no allocation that meets the scenario's constraints")

    rules = heuristic_solutions(problem.model, seed)
    if as_json:
        found = {"front": list(map(_as_json, solutions))} if front else _as_json(solutions[0])
        print(
            json.dumps(found | {"heuristics": {k: v.evaluation.metrics for k, v in rules.items()}})
        )
    else:
        print(
            _verdict(solutions[0])
            + ("" if front else f"\n{evaluation_text(solutions[0].evaluation)}")
        )
        named = [goal] if isinstance(goal, str) else goal or ()
        rows = {f"solution {index}": each for index, each in enumerate(solutions)} | rules
        print(f"\n{_table(rows, list(dict.fromkeys([*named, *problem.goals.metrics])))}")
    for caveat in problem.caveats:
        print(f"note: {caveat}", file=sys.stderr)
    if out is not None:
        items = [Exported(None, each.allocation, each.evaluation.metrics) for each in solutions]
        write_allocations(out, problem.network, problem.limits, items, stacked=front)


def _weights(text: str) -> dict[str, float]:
    try:
        return {name.strip(): float(w) for name, w in (part.split("=") for part in text.split(","))}
    except ValueError:
        raise InputError(f"the objective {text!r} is not METRIC=WEIGHT,METRIC=WEIGHT") from None


def _as_json(solution: "Solution") -> dict[str, Any]:
    verdict = {name: getattr(solution, name) for name in ("status", "upper_bound", "method")}
    return verdict | evaluation_json(solution.evaluation)


def _verdict(solution: "Solution") -> str:
    bound = "" if solution.upper_bound is None else f", at most {solution.upper_bound:.6g}"
    return f"{solution.status}{bound} ({solution.method})"


def _table(rows: dict[str, "Solution"], metrics: list[str]) -> str:
    import pandas as pd

    table = pd.DataFrame([each.evaluation.metrics for each in rows.values()], index=list(rows))
    return str(table[metrics].to_string(float_format="{:.5g}".format))
