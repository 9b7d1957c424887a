"""Writes docs/keys.md from the tables that the program itself reads: `make docs` runs it."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

from pydantic import BaseModel

import cf_ax
from cf_ax.deployments.keys import DeploymentKeys
from cf_ax.files.read_options import ReadOptions
from cf_ax.radio.metrics import METRICS
from cf_ax.radio.model import RadioModel
from cf_ax.scenario import code_tables, spec
from cf_ax.scenario.code_tables import MOTION_METRICS, MotionSpec
from cf_ax.scenario.design import problem_of
from cf_ax.scenario.parameters import SEARCHABLE, ParameterSpec
from cf_ax.schemes.base import Policy
from cf_ax.schemes.catalog import ACCESS_RULES, POLICIES, TRACKING, first_name

PAGE = Path(__file__).with_name("keys.md")

# Between them, these settings bring out every knob.
_RADIOS = ({"processing": "p-mmse", "split": "network"}, {"transmission": "per-link"})


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def keys(model: type[BaseModel], without: type[BaseModel] | None = None) -> str:
    """Each key has a heading, so that the site's search leads straight to its definition."""
    parts = []
    for name, field in model.model_fields.items():
        if field.description and not (without and name in without.model_fields):
            empty = field.default_factory or field.default in (None, (), {}, "")
            empty = empty or "by default" in field.description.lower()
            default = "" if empty else f" The default is `{json.dumps(field.default)}`."
            parts += [f"#### {name}", field.description + default]
    return "\n\n".join(parts)


def metrics() -> str:
    rows = [
        (
            f"`{name}`",
            info.unit,
            f"{info.about}; minimised" if info.minimize else info.about,
            "All UEs together" if info.pools else "Mean",
        )
        for name, info in METRICS.items()
    ]
    return table(["Metric", "Unit", "Meaning", "Over drops"], rows)


def _policies(kind: type[Policy], models: Sequence[RadioModel]) -> list[Policy]:
    """The trained scheme refuses per-link transmission."""
    return [kind(model) for model in models if model.limits.joint or not kind.trains]


def knobs() -> str:
    models = [
        problem_of(cf_ax.Scenario(network={"aps": 2, "ues": 2, "antennas": 1}, radio=radio)).model
        for radio in _RADIOS
    ]
    found = [("access rules", knob) for rule in ACCESS_RULES.values() for knob in rule().knobs()]
    for name, kind in POLICIES.items():
        policies = _policies(kind, models) if kind.portable and name == first_name(name) else []
        found += [
            (f"`{name}`", knob) for each in policies for knob in (*each.knobs(), *each.options())
        ]
    found += [
        (f"`{name}` with motion", knob)
        for name, kind in POLICIES.items()
        if kind in TRACKING
        for each in _policies(TRACKING[kind], models)
        for knob in each.knobs()
    ]
    rows: dict[tuple[str, str], tuple[dict[str, None], dict[str, None]]] = {}
    for scheme, knob in found:
        schemes, ranges = rows.setdefault((f"`{knob.name}`", knob.label), ({}, {}))
        schemes[scheme] = None
        ranges[", ".join(map(str, knob.values)) or f"{knob.low:g} to {knob.high:g}"] = None
    lines = [
        (n, ", ".join(schemes), "; ".join(ends), label)
        for (n, label), (schemes, ends) in rows.items()
    ]
    return table(["Knob", "Of", "Range", "Meaning"], lines)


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
        "This page defines every key of a [scenario](scenarios.md), table by table.",
        "## Above the tables",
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
        "## `[conditions]`",
        "Each entry is a key of another table with a list of its values, such as "
        '`"network.ues" = [20, 40]`. See [Conditions](comparing.md#conditions).',
        "## `[radio]`",
        keys(spec.RadioSpec),
        "## `[motion]`",
        keys(MotionSpec),
        "An [episode](motion.md) has these metrics too. All are minimised.",
        table(["Metric", "Meaning"], [(f"`{n}`", m.about) for n, m in MOTION_METRICS.items()]),
        "## `[search]`",
        keys(spec.SearchSpec),
        "## `[parameters]`",
        "Each [parameter](scenarios.md#parameters) is a small table with these keys.",
        keys(ParameterSpec),
        f"These scenario keys can be parameters: {searchable}.",
        "## `[policy]`",
        keys(code_tables.PolicySpec),
        "`[access]`, `[rivals]` and `[metrics]` also take `python`, `folder` and `timeout_s`.",
        "## `[access]`",
        keys(code_tables.AccessSpec, code_tables.CodeSpec),
        "## `[rivals]`",
        keys(code_tables.RivalSpec, code_tables.CodeSpec),
        "## Metrics of your own",
        "An entry of `[metrics]` has `python`, or one of the first three keys.",
        keys(code_tables.MetricSpec, code_tables.CodeSpec),
        "## `[simulator]`",
        keys(spec.SimulatorSpec),
        "## `[energy]`",
        keys(spec.EnergySpec),
        "## Metrics",
        metrics(),
        "## Knobs",
        "A knob is a parameter of a built-in scheme. A search leaves out the knobs that cannot "
        "matter in its scenario. `typical_se`, "
        "`load_exponent` and `dl_split` exist only where `[parameters]` names them, and so do "
        "the [options of `learned`](learning.md#parameters), and the knobs of `3gpp` under your "
        "own simulator. "
        "Where a row has two ranges, the second is that of the row's second "
        "[scheme](policies.md), or else that of per-link transmission.",
        knobs(),
    ]
    parts += ["## Built-in scenarios", table(["Name", "What it is"], built_in)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
