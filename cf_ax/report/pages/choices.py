"""What a reader can choose between: a trial or a rival, in a condition, with all that it shows."""

import json
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cf_ax.files.allocations.exchange import allocation_csv
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.network import Network
from cf_ax.report import costs, readings, wording
from cf_ax.report.figures import powers, style
from cf_ax.report.figures.sweep import cdf_figure, ue_se
from cf_ax.report.pages.output import PageTable, Panel
from cf_ax.report.replays import Replay
from cf_ax.report.search_report import SearchReport
from cf_ax.scenario.code_tables import OURS
from cf_ax.scenario.conditions import Condition
from cf_ax.scenario.parameters import SEARCHABLE
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.slots import slots_of
from cf_ax.study import results
from cf_ax.study.comparison import Comparison, SchemeResult, comparison_of


@dataclass(frozen=True)
class Usage:
    """How to use one scheme at one setting.

    Attributes:
        values: The name, the value and the meaning of each parameter.
        needs: What the policy must measure and who must know it; empty without a network.
        instruction, command: How to take it elsewhere, in words and as something to type.
    """

    values: list[tuple[str, str, str]]
    needs: str
    instruction: str
    command: str


def usage_of(report: SearchReport, entry: SchemeResult, position: int) -> Usage:
    """Of one of a comparison's schemes, in one of the search's conditions."""
    design, condition = report.run.design, report.problem.conditions[position]
    rival = entry.name if entry.name in design.rivals else None
    problem = design.problems[design.key(rival or OURS, condition.number)]
    point, trial = entry.points[position], entry.trials[position]
    where = "where RUN is the run's folder"
    if (policy := problem.scheme.policy) is not None and not policy.portable:
        command = "" if rival else f"cf-ax export RUN --trial {trial} --out allocation.csv"
        return Usage([], policy.needs, f"To save its powers, {where}:", command)
    about = {knob.name: knob.label for knob in problem.space.knobs if knob.label != knob.name}
    about |= dict.fromkeys(point.keys() - set(problem.space.names), "Fixed")
    values = [(k, report.public(wording.setting(v)), about.get(k, "")) for k, v in point.items()]
    if not problem.cases.models:
        command = "" if rival else f"cf-ax export RUN --trial {trial} --out parameters.csv"
        return Usage(values, "", f"To save our values in full, {where}:", command)
    needs = " ".join(
        [problem.needs, *costs.typical_se([report.run.search(problem.name, condition.number)])]
    )
    if keys := [key for key in SEARCHABLE if key in point]:
        needs += f" The network must also use the {' and '.join(keys)} above."
    command = _command(report, problem, condition, rival, None if rival else trial)
    network = "network is that network" if "(network)" in command else "NETWORK_FILE is its file"
    instruction = f"To set the powers of another network, {where} and {network}:"
    return Usage(values, needs, instruction, command)


def _command(
    report: SearchReport,
    problem: Problem,
    condition: Condition,
    rival: str | None,
    trial: int | None,
) -> str:
    """A function that was given as an object has no name, so only Python can give it again."""
    specs = slots_of(report.run.scenario)
    slots = [s for s in problem.code if not (problem.scheme.replayable or s.startswith("metrics."))]
    if given := [slot for slot in slots if not specs[slot].names_code]:
        loads = [
            f"rivals={{{rival!r}: your_rival}}" if "." in slot else f"{slot}=your_{slot}"
            for slot in given
        ]
        loads = list(dict.fromkeys(loads))
        if given != slots:
            loads.append("allow_simulator=True")
        choice = [f"rival={rival!r}" if rival else str(trial)]
        if condition.values:
            choice.append(f"condition={condition.shown}")
        return f'cf_ax.load("RUN", {", ".join(loads)}).policy({", ".join(choice)})(network)'
    words = ["cf-ax", "apply", "RUN", "NETWORK_FILE"]
    words += ["--rival", rival] if rival else ["--trial", str(trial)]
    for key, value in condition.shown.items():
        words += ["--condition", f"{key}={json.dumps(value, ensure_ascii=False)}"]
    words += ["--out", "allocation.npz"]
    return shlex.join([*words, "--allow-simulator"] if slots else words)


_AXES = {"": "SE per UE", "ul": "Uplink SE per UE", "dl": "Downlink SE per UE"}


@dataclass(frozen=True, eq=False)
class Choice:
    """One scheme at one setting, in one condition.

    Attributes:
        key: The same for that scheme and setting in each condition.
        name: Its line in the list.
        trial: Its number, if it is a trial of ours.
        csv: Its allocation, on one network.
    """

    key: str
    name: str
    condition: Condition
    values: PageTable
    usage: Usage
    panels: list[Panel]
    trial: int | None = None
    csv: str = ""

    @property
    def data(self) -> dict[str, Any]:
        """What the page's script needs."""
        own = {name: getattr(self, name) for name in ("key", "name", "trial", "csv")}
        captions = {panel.key: panel.caption for panel in self.panels}
        return own | {"condition": self.condition.number, "captions": captions}


def choice_of(report: SearchReport, trial: int) -> str:
    return f"{report.prefix}{trial}"


def choices(report: SearchReport, every: bool = True) -> Iterator[Choice]:
    """For each of the search's conditions, the suggested trial; with `every`, the rest after it."""
    replays = list(report.replays.values())[: None if every else 1]
    found = [report.comparison(replay.pick) for replay in replays]
    for position, condition in enumerate(report.problem.conditions if replays else ()):
        curves = [_cdf_panels(report, *each, position) for each in zip(found, replays, strict=True)]
        for comparison, replay, cdfs in zip(found, replays, curves, strict=True):
            trial, (model, allocation) = replay.pick.record.trial, (replay.model, replay.allocation)
            csv = (
                allocation_csv(model.network, model.limits, allocation)
                if model and allocation
                else ""
            )
            yield Choice(
                choice_of(report, trial),
                f"{report.trial_name(trial)} of {report.problem.label}{_basis(comparison)}",
                condition,
                _values(report, comparison, comparison.ours, position),
                usage_of(report, comparison.ours, position),
                cdfs if position else cdfs + _network_panels(replay, comparison.ours.on(0), report),
                trial,
                # Without the mark, Excel reads UTF-8 as a legacy code page.
                csv if csv.isascii() else f"\N{ZERO WIDTH NO-BREAK SPACE}{csv}",
            )
        for rival in found[0].ranked(position) if every else ():  # all share one list of panels
            values = _values(report, found[0], rival, position)
            how = usage_of(report, rival, position)
            name = rival.label + _basis(found[0])
            yield Choice(f"rival:{rival.name}", name, condition, values, how, curves[0])


def _basis(comparison: Comparison) -> str:
    """Only some trials have been tested, so each line of the list says which drops it is on."""
    cases = comparison.problem.cases
    which = "test" if comparison.test else "searched"
    return f", on the {which} {cases.noun}s" if cases.is_sample else ""


def _values(
    report: SearchReport, comparison: Comparison, entry: SchemeResult, position: int
) -> PageTable:
    """A trial's values and its gain over the strongest rival; or a rival's, and ours over it."""
    other = entry
    if entry is comparison.ours:
        other = comparison.main_rival(position) or entry
    compared = other is not comparison.ours
    rows = [
        [report.words.titled(name)]
        + [wording.measured(*readings.estimate(comparison, entry, name, position))]
        + ([readings.gain(comparison, other, name, position)] if compared else [])
        for name in dict.fromkeys([*readings.metrics(comparison), *readings.directions(comparison)])
    ]
    ours = "Against" if entry is comparison.ours else f"The {report.suggestion} against"
    header = ["", "Value", f"{ours} “{other.label}”"] if compared else ["", "Value"]
    notes = [readings.about_intervals(comparison), *map(report.public, comparison.missing)]
    if drops := wording.drops(comparison):
        flattered = "" if comparison.test else ", which flatters a tuned scheme"
        notes.insert(0, f"Values are from {drops}{flattered}.")
    if readings.is_certified(entry, position):
        notes.append("A solver has certified this result.")
    return PageTable("", header, rows, 1, " ".join(notes))


def _cdf_panels(
    report: SearchReport, comparison: Comparison, replay: Replay, position: int
) -> list[Panel]:
    """Every scheme's CDF, if the simulator gives each UE's SE."""
    looks = [style.scheme(comparison, entry, position) for entry in readings.entries(comparison)]
    found = [entry.on(position) for entry in readings.entries(comparison)]
    found[0] = replay.noiseless or found[0]
    if found[0].se_ul is None or found[0].se_dl is None:
        return []
    both = all(np.nansum(se) > 0 for se in (found[0].se_ul, found[0].se_dl))
    for order, (name, result) in enumerate(_other_runs(report, comparison, position), 1):
        order += len(comparison.rivals)
        look = {"line": style.series(order), "marker": style.mark(order), "name": style.plain(name)}
        looks.append(look | {"legendgroup": f"run{order}"})
        found.append(result)
    trial, panels = replay.pick.record.trial, []
    notes = [wording.condition(comparison.conditions[position].shown), wording.drops(comparison)]
    if trial != next(iter(report.replays)):
        notes.append(f"ours is trial {trial}")
    for direction in _AXES if both and not report.one_network else [""]:
        curves = [(look, ue_se(each, direction)) for look, each in zip(looks, found, strict=True)]
        figure = cdf_figure([(look, se) for look, se in curves if se is not None], _AXES[direction])
        caption = (
            f"Our curve is that of {report.trial_name(trial).lower()}. Further right is better."
        )
        if figure.layout.shapes:
            caption += " Each mark is a 5th percentile."
        if both and not direction:
            caption += " A UE's SE is its uplink plus its downlink."
        key = "ue_se" if report.one_network else f"cdf_{direction}".strip("_")
        figure = style.noted(figure, *notes)
        panels.append(Panel(key, _AXES[direction], figure, caption))
    return panels


def _other_runs(
    report: SearchReport, comparison: Comparison, position: int
) -> Iterator[tuple[str, Evaluation]]:
    """The suggested trials of the later runs that were scored on the same drops."""
    for layer in report.layers[1:]:
        if layer.alike and (pick := results.suggested(layer.search)):
            theirs = comparison_of(layer.run, {layer.search: pick}, comparison.test)
            if theirs.problem.cases.all(theirs.test) == report.problem.cases.all(comparison.test):
                yield f"{layer.label}: {theirs.ours.label}", theirs.ours.on(position)


def _network_panels(replay: Replay, result: Evaluation, report: SearchReport) -> list[Panel]:
    """The maps, and on one network the powers."""
    if replay.model is None:
        return []
    network, limits, allocation = replay.model.network, replay.model.limits, replay.allocation
    panels, shown = [], f"This is {report.trial_name(replay.pick.record.trial).lower()}."
    no_map = "There is no map, since the network has no positions."
    if report.problem.scenario.access:
        figure = powers.map_figure(network)
        caption = f"{shown} {_sleepers(report, network)}" + ("" if figure else f" {no_map}")
        panels.append(Panel("sleep_map", "Who sleeps", figure, caption))
    if allocation is None:
        return panels
    figure = powers.map_figure(network, allocation, ue_se(replay.noiseless or result))
    caption = (
        f"{shown} An active link is within {powers.ACTIVE_DB} dB of its UE's strongest signal."
    )
    panels.append(Panel("map", "APs, UEs and active links", figure, caption if figure else no_map))
    directions = {
        "downlink": (allocation.p_dl_mw, limits.p_dl_max_mw),
        "uplink": (allocation.p_ul_mw, limits.p_ul_max_mw),
    }
    for direction, (power_mw, limit_mw) in directions.items():
        figure = powers.power_figure(network, power_mw, limit_mw)
        caption = (
            f"{shown} The darkest links are off, or over {powers.RANGE_DB} dB below the limit."
        )
        if not network.connectivity.all():
            caption += " A blank means that the AP does not serve the UE."
        if power_mw.ndim == 1:
            caption += " A UE's one signal shows at each of its APs."
        panels.append(Panel(f"{direction}_power", f"{direction.title()} power", figure, caption))
    if limits.share_shape:
        figure = powers.share_figure(network, allocation)
        panels.append(Panel("uplink_share", "Uplink time share", figure, shown))
    return panels


def _sleepers(report: SearchReport, network: Network) -> str:
    """The names are in the text, as paper cannot show what a pointer does."""
    where = report.on_drops(" in the first searched drop")
    text = f"{network.awake.sum()} of {network.aps} APs are awake{where}."
    names = [name for name, awake in zip(network.ap_names, network.awake, strict=True) if not awake]
    return f"{text} These are asleep: {', '.join(names)}." if names else text
