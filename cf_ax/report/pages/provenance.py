"""What was run and what to bear in mind: the setting, caveats, failures, seeds and versions."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

from cf_ax.report import caveats, qualifications, wording
from cf_ax.report.better_ways import better_ways
from cf_ax.report.pages.output import PageTable, Section
from cf_ax.report.search_report import SearchReport
from cf_ax.report.wording import counted, number
from cf_ax.scenario.conditions import Condition
from cf_ax.scenario.start import ADDED
from cf_ax.storage import snapshot

_NETWORK_FACTS = ("aps", "ues", "antennas", "tau_p", "tau_c", "noise_mw", "pilot_power_mw")
_FADING = {"rician": "Rician fading", "samples": "fading from samples"}
_TERMS = (
    ("AP, UE", "An access point, and a user's device."),
    ("SE", "Spectral efficiency: the data rate in each hertz of bandwidth."),
    ("5th-percentile UE SE", "The SE that 95% of the UEs reach or pass."),
    ("Drop", "One placement of the APs and UEs, with the channels that follow from it."),
    ("Searched drops", "The drops on which the schemes are tuned."),
    ("Test drops", "Other drops, which no scheme has seen. The result is measured on these."),
    ("Condition", "One combination of the swept keys. Each has drops of its own."),
    ("Scheme", "A way to set the powers of any network, and perhaps who serves whom."),
    ("Rival", "A scheme that ours is compared with. If it has parameters, it is tuned like ours."),
    ("Strongest rival", "The best by the first objective, of those within any constraints."),
    ("Certified", "A solver has proved that no allocation does better at the scheme's own goal."),
    ("Trial", "One choice of the parameters, and its result."),
    ("Objective", "A metric that the search tries to improve."),
    ("Front", "The trials that no other beats on every objective, within any constraints."),
    ("Threshold", "The worst value of an objective that is still of interest."),
    ("Hypervolume", "The size of the region between the front and the thresholds."),
    (
        "Suggested trial",
        "The best by the first objective, of the trials that have had every searched drop and meet "
        "the constraints and thresholds. If none meets the thresholds, they are left out. A run "
        "keeps the one that it has tested.",
    ),
)


def setting(reports: Sequence[SearchReport]) -> list[str]:
    """A few short facts for the top of the page."""
    run, problem = reports[0].search, reports[0].problem
    search, radio, conditions = run.scenario.search, run.scenario.radio, run.store.design.conditions
    records = [r for d in reports for r in (*d.search.ended, *d.search.pending.values())]
    counts = Counter(record.status for record in records)
    trials = [f"{count} {status}" for status, count in counts.items() if status != "completed"]
    if added := sum(record.generator == ADDED for record in records):
        trials.append(f"{added} added by you")
    facts = ["your simulator, no network"]
    if problem.cases.models:
        network, cases = problem.model.network, problem.cases
        models = [condition.model for condition in conditions if condition.model]
        processing = wording.either([model.processing.upper() for model in models])
        if "radio.processing" in run.space.all_names:
            processing = "processing as a parameter"
        how = [radio.transmission, problem.simulator.label or processing]
        aps, ues = (
            wording.either([getattr(m.network, name) for m in models]) for name in ("aps", "ues")
        )
        sizes = (f"{n} {noun}{'' if n == '1' else 's'}" for n, noun in ((aps, "AP"), (ues, "UE")))
        facts = [", ".join(sizes), ", ".join(how), *_speed(conditions)]
        if conditions[1:]:
            facts.append(f"{len(conditions)} conditions, tuned {search.tune}")
        facts += [_FADING[network.fading]] if network.fading in _FADING else []
        split = (
            f"{counted(cases.count(), cases.noun)} searched, {cases.count(test=True):,} for testing"
        )
        facts += filter(None, [reports[0].on_drops(split)])
    if run.scenario.policy is not None:
        facts.append("your policy")
    tried = ", ".join([counted(counts.total(), "trial"), *trials])
    return [*facts, counted(len(run.space), "parameter"), tried]


def _speed(conditions: Sequence[Condition]) -> list[str]:
    if any(each.drops and each.drops.traces_m is not None for each in conditions):
        return ["UEs follow your trace"] if conditions[0].scenario.motion else []
    speeds = [each.scenario.motion.speed_mps for each in conditions if each.scenario.motion]
    return [f"UEs move at {wording.either(speeds)} m/s"] if speeds else []


def warnings(reports: Sequence[SearchReport]) -> list[str]:
    """What must be read before the result."""
    first = reports[0]
    notes = qualifications.warnings(first.run, [r.search for r in reports], first.verdict)
    for layer in first.layers[1:]:
        if not layer.alike:
            notes.append(
                f"{layer.label}: This run has another network, radio setting or simulator, so it "
                "cannot be compared like for like, and the rivals and the best known do not apply."
            )
        if layer.search.problem.emulates_itself:
            notes.append(f"{layer.label}: Its emulator is the simulator itself, and no black box.")
    return list(map(first.public, notes))


def remarks(reports: Sequence[SearchReport]) -> list[str]:
    """What stands under the result: why it has no rival, and what might do better."""
    first, notes = reports[0], []
    if first.verdict is not None and not first.verdict.comparison.scored:
        notes.append(_why_no_rival(first))
    notes += caveats.remarks(first.run, [report.search for report in reports])
    if first.verdict is not None:
        notes += better_ways(first.search)
    return list(map(first.public, notes))


def _why_no_rival(report: SearchReport) -> str:
    if report.run.design.rivals:
        return "No rival has been scored."
    if not report.problem.cases.models:
        return "The study has no rivals, since the field's rules need a network."
    return "The study has no rivals."


def failures_section(report: SearchReport) -> Section | None:
    run, by_reason = report.run, defaultdict(list)
    for search in run.searches.values():
        apart = search.problem.conditions[0].shown if report.own_condition else {}
        name = ", ".join(filter(None, [search.problem.label, wording.condition(apart)]))
        for record in (record for record in search.ended if record.reason is not None):
            by_reason[name, record.status, report.public(str(record.reason))].append(record.trial)
    if not by_reason:
        return None
    rows = [[name, ", ".join(map(str, trials)), *why] for (name, *why), trials in by_reason.items()]
    table = PageTable("", ["Scheme", "Trials", "Status", "Reason"], rows, words=4)
    text = "Nothing else on this page uses these trials."
    return Section("failures", "Failed and discarded trials", [text], tables=[table])


def terms_section() -> Section:
    return Section("terms", "Words on this page", tables=[PageTable("", (), _TERMS, words=2)])


def scenario_section(report: SearchReport) -> Section:
    run, model = report.search, report.problem.conditions[0].model
    saved = snapshot.header(report.run.scenario, report.run.versions)["scenario"]
    if model is None:
        saved |= {"radio": None, "energy": None}
    else:
        saved["network"] = saved["network"] or {}
        saved["network"] |= {name: getattr(model.network, name) for name in _NETWORK_FACTS}
        saved["radio"] |= {"split": model.limits.split, "p_dl_max_mw": model.limits.p_dl_max_mw}
    saved["search"]["strategy"] = report.problem.strategy.name
    if report.problem.scheme.policy is None:
        saved["search"]["space"] = None
    for table, _, key in (name.partition(".") for name in report.run.scenario.conditions):
        (saved[table] or {}).pop(key, None)
    # Arguments may hold what their owner would not send along.
    if saved["simulator"] is not None:
        saved["simulator"]["command"] = (saved["simulator"]["command"] or [])[:1]
    saved["rivals"] = {
        name: _text(spec.model_dump()) or "{}" for name, spec in report.run.design.rivals.items()
    }
    tables = [
        PageTable(
            f"[{name}]",
            (),
            [[key, report.public(text)] for key, text in _texts(keys).items()],
            words=2,
        )
        for name, keys in saved.items()
        if isinstance(keys, dict) and _texts(keys)
    ]
    versions = [[str(name), str(version)] for name, version in report.run.versions.items()]
    seconds = number(
        sum(
            record.duration_s for search in report.run.searches.values() for record in search.ended
        ),
        2,
    )
    text = (
        f"Every trial's seed follows from the search seed, {run.scenario.search.seed}, and is in "
        f"trials.jsonl. The trials took {seconds} s in all."
    )
    tables.append(PageTable("Versions", (), versions, words=2))
    return Section(
        "scenario", "Scenario, seeds and versions", [text], tables=tables, link="Scenario"
    )


def _texts(table: dict[str, Any]) -> dict[str, str]:
    """The keys that are set, but for the folders of the user's code."""
    return {k: text for k, value in table.items() if k != "folder" and (text := _text(value))}


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "\n".join(f"{key} = {text}" for key, text in _texts(value).items())
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
