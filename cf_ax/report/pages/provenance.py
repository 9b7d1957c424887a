"""What was run and what to bear in mind: the setting, caveats, failures, seeds and versions."""

from collections import Counter, defaultdict
from typing import Any

from cf_ax.report.digest import Digest
from cf_ax.report.parts import Section, Table
from cf_ax.report.wording import counted, number, percent
from cf_ax.storage import snapshot

_NETWORK_FACTS = ("aps", "ues", "antennas", "tau_p", "tau_c", "noise_mw", "pilot_power_mw")
_STARVED = 0.1


def setting(digest: Digest) -> list[str]:
    """A few short facts for the top of the page."""
    run, network, radio = digest.run, digest.problem.network, digest.run.scenario.radio
    search = run.scenario.search
    counts = Counter(record.status for record in (*run.ended, *run.pending.values()))
    trials = [f"{count} {status}" for status, count in counts.items() if status != "completed"]
    if len(run.records) < search.trials:
        trials.append(f"{search.trials} planned")
    processing = "your simulator" if run.scenario.simulator else radio.processing.upper()
    return [
        f"{counted(network.aps, 'AP')}, {counted(network.ues, 'UE')}",
        f"{radio.transmission}, {processing}",
        f"{search.strategy} over {counted(len(run.space), 'parameter')}",
        ", ".join([counted(counts.total(), "trial"), *trials]),
    ]


def warnings(digest: Digest) -> list[str]:
    """What changes the meaning of the three answers, so it stands beside them."""
    notes = []
    if digest.yardsticks.twin:
        notes.append(
            "A report never calls your simulator. So the comparisons with heuristics come only "
            "from the closed-form twin (MR), which scores both sides; your simulator may disagree."
        )
    for entry in digest.entries:
        name = f"{entry.label}: " if digest.entries[1:] else ""
        if entry.run.scenario.search.strategy == "emulator" and entry.run.problem.closed_form:
            notes.append(
                f"{name}The emulator ran on the closed form itself. It is a solver here, and this "
                "is not a black-box result."
            )
        if not entry.alike:
            notes.append(
                f"{name}This run has another network, radio setting or simulator, so it cannot "
                "be compared like for like, and the yardsticks do not apply to it."
            )
    return notes + _beaten(digest) + _starved_direction(digest) + digest.problem.caveats


def _beaten(digest: Digest) -> list[str]:
    pick = digest.suggested
    for name, rule in digest.yardsticks.heuristics.items():
        if pick is None or not digest.allowed(rule.metrics):
            continue
        ours = pick.record.noiseless or pick.metrics
        if digest.matches(rule.metrics, ours) and not digest.matches(ours, rule.metrics):
            return [f"The heuristic “{name}” beats the {digest.suggestion} on every objective."]
    return []


def _starved_direction(digest: Digest) -> list[str]:
    """Objectives that add the directions up do not mind if one of them gets no time."""
    limits, pick = digest.problem.limits, digest.suggested
    if pick is None or limits.share_shape is None:
        return []
    allocation = digest.run.allocation(pick.record.trial)
    shares = {("uplink", "ul"): allocation.w_ul, ("downlink", "dl"): allocation.w_dl}
    most = {names: float(share[limits.streams].max()) for names, share in shares.items()}
    return [
        f"The {digest.suggestion} gives the {direction} at most {percent(share)} of the time; the "
        f"heuristics give it half. For more, constrain {key}_se or fix the split."
        for (direction, key), share in most.items()
        if share < _STARVED
    ]


def failures_section(digest: Digest) -> Section:
    key, title = "failures", "Failed trials"
    by_reason = defaultdict(list)
    for record in digest.run.ended:
        if record.reason is not None:
            by_reason[digest.public(record.reason)].append(str(record.trial))
    if not by_reason:
        return Section(key, title, ["No trial failed."])
    rows = [[", ".join(trials), reason] for reason, trials in by_reason.items()]
    return Section(key, title, tables=[Table("", ["Trials", "Reason"], rows, words=2)])


def scenario_section(digest: Digest) -> Section:
    run, network, limits = digest.run, digest.problem.network, digest.problem.limits
    saved = snapshot.header(run.scenario, run.versions)["scenario"]
    saved["network"] |= {name: getattr(network, name) for name in _NETWORK_FACTS}
    saved["radio"] |= {"split": limits.split, "p_dl_max_mw": limits.p_dl_max_mw}
    if saved["simulator"] is not None:
        # Arguments and folders may hold what their owner would not send along.
        saved["simulator"] |= {"folder": None, "command": (saved["simulator"]["command"] or [])[:1]}
    tables = [
        Table(
            f"[{name}]",
            (),
            [[key, digest.public(_text(value))] for key, value in keys.items() if _text(value)],
            words=2,
        )
        for name, keys in saved.items()
        if isinstance(keys, dict)
    ]
    versions = [[str(name), str(version)] for name, version in run.versions.items()]
    seconds = number(sum(record.duration_s for record in run.ended), 2)
    text = (
        f"Every trial's seed follows from the search seed, {run.scenario.search.seed}, and is in "
        f"trials.jsonl. The simulator took {seconds} s in all."
    )
    tables.append(Table("Versions", (), versions, words=2))
    return Section("scenario", "Scenario, seeds and versions", [text], tables=tables)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
