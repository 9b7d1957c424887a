"""What to deploy: the suggested trial's CDF, its values, and whether it holds on new drops."""

from dataclasses import dataclass

from plotly.graph_objects import Figure

from cf_ax.radio.evaluation import Evaluation
from cf_ax.report import wording
from cf_ax.report.digest import Digest, beside
from cf_ax.report.figures.cdf import cdf_figure, ue_se
from cf_ax.report.figures.overfitting import overfitting_figure
from cf_ax.report.pages.parts import Panel, Section, Table
from cf_ax.report.wording import STAR
from cf_ax.scenario.parameters import SEARCHABLE
from cf_ax.study import results

_AXES = {"": "SE per UE", "ul": "Uplink SE per UE", "dl": "Downlink SE per UE"}


@dataclass(frozen=True)
class Recipe:
    """All that it takes to use the suggested trial.

    Attributes:
        values: The name, the value and the meaning of each parameter.
        needs: What the policy must measure and who must know it; empty without a network.
        usage, command: How to take it elsewhere, in words and as something to type.
    """

    title: str
    values: list[tuple[str, str, str]]
    needs: str
    usage: str
    command: str


def recipe(digest: Digest) -> Recipe | None:
    """None without a suggested trial, or if its values are the powers of one network's links."""
    problem, pick = digest.problem, digest.suggested
    if pick is None or (problem.policy is not None and not problem.policy.portable):
        return None
    trial, point = pick.record.trial, pick.record.parameters
    about = {k.name: k.label for k in problem.space.knobs if k.label != k.name}
    about |= dict.fromkeys(problem.space.fixed, "Fixed in every trial")
    values = [
        (name, digest.public(wording.setting(point[name])), about.get(name, ""))
        for name in problem.space.all_names
    ]
    if problem.first is None:
        command = f"cf-ax export RUN --trial {trial} --out parameters.csv"
        usage = "To save these values in full, where RUN is the run's folder:"
        return Recipe(f"The parameters of trial {trial}", values, "", usage, command)
    needs = "It is your own function, so it needs whatever it reads from the network or measures."
    needs = needs if problem.policy is None else problem.policy.needs
    if keys := [key for key in SEARCHABLE if key in point]:
        needs += f" The network must also use the {' and '.join(keys)} above."
    return Recipe(f"The policy of trial {trial}", values, needs, *_usage(digest, trial))


def _usage(digest: Digest, trial: int) -> tuple[str, str]:
    scenario = digest.run.scenario
    usage = "To set the powers of any other network, where RUN is the run's folder:"
    command = f"cf-ax apply RUN NETWORK_FILE --trial {trial} --out allocation.npz"
    if digest.problem.replayable:
        return usage, command
    code = {"policy": scenario.policy} if scenario.policy else {"simulator": scenario.simulator}
    ((name, spec),) = code.items()
    if spec is not None and spec.names_code:
        return usage, f"{command} --allow-simulator"
    return usage, f'cf_ax.load("RUN", {name}=your_function).policy({trial})(network)'


def cdf_panel(digest: Digest, direction: str = "") -> Panel | None:
    """The suggested trial and the rules, if the simulator gave each UE's SE."""
    if digest.suggested is None:
        return None
    ours, rules, test = digest.standing
    trial = digest.suggested.record.trial
    figure = distribution(digest, trial, ours, rules, direction, _other_runs(digest))
    if figure is None:
        return None
    title, caption = _AXES[direction], ""
    if digest.problem.many_drops:
        title += f", on {wording.drops(digest.problem, test)}"
    if not direction:
        caption = "Further right is better."
        caption += " Each dot is the SE that 95% of UEs reach." * bool(figure.layout.shapes)
        caption += " A UE's SE is its uplink plus its downlink." * _has_both(ours)
    return Panel("_".join(["cdf", direction]).strip("_"), title, figure, caption)


def _other_runs(digest: Digest) -> dict[str, Evaluation]:
    """By name, the suggested trials of the later runs that were scored on the same drops."""
    found, drops = {}, digest.problem.cases(digest.standing.test)
    for entry in digest.entries[1:]:
        if entry.alike and (pick := results.suggested(entry.run)):
            theirs, _, test = beside(entry.run, pick)
            if entry.run.problem.cases(test) == drops:
                found[f"{entry.label}: trial {pick.record.trial}"] = theirs
    return found


def distribution(
    digest: Digest,
    trial: int,
    ours: Evaluation,
    rules: dict[str, Evaluation],
    direction: str = "",
    others: dict[str, Evaluation] | None = None,
) -> Figure | None:
    """The CDF of a trial, of the best rule, of `others`, and of the remaining rules."""
    if ours.se_ul is None:
        return None
    best = digest.best_rule(rules, digest.lead)
    named = {f"Trial {trial}": ours} | ({f"{best} (best rule)": rules[best]} if best else {})
    named |= (others or {}) | {label: rule for label, rule in rules.items() if label != best}
    curves = {name: se for name, e in named.items() if (se := ue_se(e, direction)) is not None}
    return cdf_figure(curves, _AXES[direction], solid=2 + len(others or {}))


def directions_section(digest: Digest) -> Section | None:
    if digest.suggested is None or not _has_both(digest.standing.ours):
        return None
    panels = [panel for direction in ("ul", "dl") if (panel := cdf_panel(digest, direction))]
    return Section("directions", "Uplink and downlink apart", panels=panels)


def _has_both(evaluation: Evaluation) -> bool:
    return all(se is not None and se.any() for se in (evaluation.se_ul, evaluation.se_dl))


def overfitting_section(digest: Digest) -> Section | None:
    if not digest.retested:
        return None
    star = digest.suggested and digest.suggested.record.trial
    pairs = {
        subject if isinstance(subject, str) else f"Trial {subject}{STAR * (subject == star)}": pair
        for subject, pair in digest.retested.items()
    }
    panels = [
        Panel(
            f"searched_and_test_{m}",
            wording.label(m),
            overfitting_figure({name: (a[m], b[m]) for name, (a, b) in pairs.items()}, m),
        )
        for m in digest.goals.names
    ]
    header, rows = [""], [[name] for name in pairs]
    for m in digest.goals.metrics:
        header += [f"{wording.label(m)}, searched", "Test", "Change"]
        for row, (a, b) in zip(rows, pairs.values(), strict=True):
            row += [wording.number(a[m], 4), wording.number(b[m], 4), wording.change(b[m], a[m])]
    text = (
        "The search never saw the test drops, and they had no part in choosing the suggested trial "
        "(★). The rules show how much the two sets of drops differ by chance. A trial that loses "
        "more than they do was fitted to the searched drops: search on more of them."
    )
    table = Table("", header, rows)
    return Section("overfitting", "Searched against test drops", [text], panels, [table])
