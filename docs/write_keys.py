"""Writes docs/keys.md from the tables that the program itself reads: `make docs` runs it."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

from pydantic import BaseModel

import cf_ax
from cf_ax.deployments.keys import DeploymentKeys
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio.metrics import METRICS
from cf_ax.scenario import spec
from cf_ax.scenario.lineup import problem_of
from cf_ax.scenario.motion import MOTION_METRICS, MotionSpec
from cf_ax.scenario.parameters import SEARCHABLE, ParameterSpec
from cf_ax.schemes.catalog import POLICIES

PAGE = Path(__file__).with_name("keys.md")

# Between them, these settings bring out every knob.
_RADIOS = ({"processing": "p-mmse", "split": "network"}, {"transmission": "per-link"})


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def keys(model: type[BaseModel], without: type[BaseModel] | None = None) -> str:
    rows = []
    for name, field in model.model_fields.items():
        if field.description and not (without and name in without.model_fields):
            empty = field.default in (None, (), {}, "")
            default = "" if empty else f"`{json.dumps(field.default)}`"
            rows.append((f"`{name}`", default, field.description))
    if any(default for _, default, _ in rows):
        return table(["Key", "Default", "Meaning"], rows)
    return table(["Key", "Meaning"], [row[::2] for row in rows])


def metrics() -> str:
    rows = [
        (
            f"`{name}`",
            info.unit,
            info.about + "; minimised" * info.minimize,
            "All UEs together" if info.pools else "Mean",
        )
        for name, info in METRICS.items()
    ]
    return table(["Metric", "Unit", "Meaning", "Over drops"], rows)


def knobs(space: str) -> str:
    ranges: dict[tuple[str, str], dict[str, None]] = {}
    for radio in _RADIOS:
        scenario = cf_ax.Scenario(network={"aps": 2, "ues": 2, "antennas": 1}, radio=radio)
        for knob in POLICIES[space](problem_of(scenario).model).knobs():
            ranges.setdefault((knob.name, knob.label), {})[f"{knob.low:g} to {knob.high:g}"] = None
    rows = [
        (f"`{name}`", "; per-link ".join(ends), label) for (name, label), ends in ranges.items()
    ]
    return table(["Knob", "Range", "Meaning"], rows)


def page() -> str:
    folder = Path(cf_ax.__file__).parent / "scenario/builtin"
    built_in = [
        (f"`{path.stem}`", cf_ax.load_scenario(path).description)
        for path in sorted(folder.glob("*.toml"))
    ]
    searchable = ", ".join(f"`{key}`" for key in SEARCHABLE)
    parts = [
        "<!-- Written by `make docs`. Change the descriptions in the source, not this page. -->",
        "# Keys, metrics and knobs",
        "Every key of a [scenario](scenarios.md). Two may stand above the tables:",
        keys(spec.Scenario),
        "## `[network]`",
        keys(spec.NetworkSpec, ReadOptions),
        "### The deployment",
        "A key that you leave out comes from the file, or else from the "
        "[deployment](deployments.md).",
        keys(DeploymentKeys),
        "### Reading a file",
        "A key that you leave out is [inferred from the file](files.md).",
        keys(ReadOptions, DeploymentKeys),
        "## `[radio]`",
        keys(spec.RadioSpec),
        "## `[motion]`",
        keys(MotionSpec),
        "An [episode](motion.md) has these metrics too. All are minimised.",
        table(["Metric", "Meaning"], [(f"`{n}`", about) for n, about in MOTION_METRICS.items()]),
        "## `[search]`",
        keys(spec.SearchSpec),
        "## `[parameters]`",
        "Each [parameter](parameters.md) is a small table with these keys.",
        keys(ParameterSpec),
        f"These scenario keys can be parameters: {searchable}.",
        "## `[policy]`",
        keys(spec.PolicySpec),
        "## `[simulator]`",
        keys(spec.SimulatorSpec),
        "## `[energy]`",
        keys(spec.EnergySpec),
        "## Metrics",
        metrics(),
        "## Knobs",
        "A knob is a parameter of a built-in [policy](policies.md). Those that cannot matter in "
        "a scenario are left out of its search.",
    ]
    for name, policy in POLICIES.items():
        parts += [f"### `{name}`", f"What it needs: {policy.needs}"]
        parts += [knobs(name)] if policy.portable else []
    parts += ["## Built-in scenarios", table(["Name", "What it is"], built_in)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
