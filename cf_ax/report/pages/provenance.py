"""What was run and what to bear in mind: the setting, caveats, failures, seeds and versions."""

from collections import Counter, defaultdict
from typing import Any

from cf_ax.report.digest import Digest
from cf_ax.report.pages.choices import embedded
from cf_ax.report.pages.parts import Section, Table
from cf_ax.report.wording import counted, number, percent
from cf_ax.scenario.start import ADDED
from cf_ax.scoring.trials import trial_plan
from cf_ax.storage import snapshot

_NETWORK_FACTS = ("aps", "ues", "antennas", "tau_p", "tau_c", "noise_mw", "pilot_power_mw")
_FADING = {"rician": "Rician fading", "samples": "fading from samples"}
_STARVED = 0.1
_TERMS = (
    ("AP, UE", "An access point, and a user's device."),
    ("SE", "Spectral efficiency: the data rate in each hertz of bandwidth."),
    ("Drop", "One placement of the APs and UEs, with the channels that follow from it."),
    ("Policy", "A way to set the powers of any network. It has parameters to tune."),
    ("The field's rules", "The power control that papers and standards commonly use."),
    ("Trial", "One choice of the parameters, and its result."),
    ("Objective", "A metric that the search tries to improve."),
    ("Front", "The trials that no other beats on every objective, within any constraints."),
    ("Threshold", "The worst value of an objective that is still of interest."),
    ("Hypervolume", "The size of the region between the front and the thresholds."),
    (
        "Suggested trial",
        "The best by the first objective, among the trials of the front that are no worse than the "
        "best rule on any objective. If there is none, the one with the most hypervolume.",
    ),
)


def setting(digest: Digest) -> list[str]:
    """A few short facts for the top of the page."""
    run, problem, radio = digest.run, digest.problem, digest.run.scenario.radio
    search = run.scenario.search
    counts = Counter(record.status for record in (*run.ended, *run.pending.values()))
    trials = [f"{count} {status}" for status, count in counts.items() if status != "completed"]
    if added := sum(record.generator == ADDED for record in run.ended):
        trials.append(f"{added} added by you")
    facts = ["your simulator, no network"]
    if problem.first is not None and problem.drops is not None:
        network, drops = problem.network, problem.drops
        processing = radio.processing.upper()
        if "radio.processing" in run.scenario.parameters:
            processing = "processing as a parameter"
        how = [radio.transmission, "your simulator" if run.scenario.simulator else processing]
        facts = [f"{counted(network.aps, 'AP')}, {counted(network.ues, 'UE')}", ", ".join(how)]
        facts += [_FADING[network.fading]] if network.fading in _FADING else []
        if problem.many_drops:
            facts.append(
                f"{counted(drops.searched, 'drop')} searched, {drops.tested:,} for testing"
            )
    return [
        *facts,
        *["your policy"] * (run.scenario.policy is not None),
        f"{search.strategy} over {counted(len(run.space), 'parameter')}",
        ", ".join([counted(counts.total(), "trial"), *trials]),
    ]


def warnings(digest: Digest) -> list[str]:
    """What changes the meaning of the answers, so it stands beside them."""
    notes = []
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
                "be compared like for like, and the rules and the best known do not apply to it."
            )
    notes += _unfinished(digest) + _beaten(digest) + _starved_direction(digest)
    return notes + digest.problem.caveats


def _unfinished(digest: Digest) -> list[str]:
    run, search = digest.run, digest.run.scenario.search
    if not 0 < len(run.records) < search.trials:
        return []
    text = f"Only {len(run.records)} of the {search.trials} planned trials have ended"
    if digest.stall:
        return [f"{text}: {digest.stall}."]
    if search.time_budget_s:
        return [f"{text}. The search has a time budget of {search.time_budget_s:g} s."]
    return [f"{text}."]


def _beaten(digest: Digest) -> list[str]:
    if digest.suggested is None:
        return []
    (ours, rules, _), goals, record = digest.standing, digest.goals, digest.suggested.record
    if not goals.feasible(ours.metrics):
        return [f"When scored again, the {digest.suggestion} breaks a constraint."]
    if record.field_rule:
        return [
            f"The {digest.suggestion} is itself one of the field's rules: “{record.field_rule}”."
        ]
    for name, rule in rules.items():
        (lead,) = goals.scores([rule.metrics]) - goals.scores([ours.metrics])
        if goals.feasible(rule.metrics) and (lead >= 0).all() and lead.any():
            return [f"The rule “{name}” beats the {digest.suggestion} on every objective."]
    return []


def _starved_direction(digest: Digest) -> list[str]:
    """Objectives that add the directions up do not mind if one of them gets no time."""
    pick = digest.suggested
    if pick is None or digest.problem.first is None or digest.problem.limits.share_shape is None:
        return []
    limits, share = digest.problem.limits, pick.record.parameters.get("ul_share")
    if pick in embedded(digest):
        allocation = trial_plan(digest.run, pick.record.trial)[1]
        shares = [float(w[limits.streams].max()) for w in (allocation.w_ul, allocation.w_dl)]
    elif digest.problem.policy is not None and limits.split == "network" and share is not None:
        shares = [float(share), 1 - float(share)]
    else:
        return []
    most = dict(zip([("uplink", "ul"), ("downlink", "dl")], shares, strict=True))
    return [
        f"The {digest.suggestion} gives the {direction} at most {percent(share)} of the time; the "
        f"rules give it half. For more, constrain {key}_se or fix the split."
        for (direction, key), share in most.items()
        if share < _STARVED
    ]


def failures_section(digest: Digest) -> Section | None:
    by_reason = defaultdict(list)
    for record in digest.run.ended:
        if record.reason is not None:
            by_reason[record.status, digest.public(record.reason)].append(str(record.trial))
    if not by_reason:
        return None
    rows = [[", ".join(trials), *why] for why, trials in by_reason.items()]
    table = Table("", ["Trials", "Status", "Reason"], rows, words=3)
    text = "Nothing else on this page uses these trials."
    return Section("failures", "Failed and discarded trials", [text], tables=[table])


def terms_section() -> Section:
    return Section("terms", "Words on this page", tables=[Table("", (), _TERMS, words=2)])


def scenario_section(digest: Digest) -> Section:
    run, model = digest.run, digest.problem.first
    saved = snapshot.header(run.run.scenario, run.run.versions)["scenario"]
    if model is None:
        saved |= {"radio": None, "energy": None}
    else:
        saved["network"] |= {name: getattr(model.network, name) for name in _NETWORK_FACTS}
        saved["radio"] |= {"split": model.limits.split, "p_dl_max_mw": model.limits.p_dl_max_mw}
    if digest.problem.policy is None:
        saved["search"]["space"] = None
    # Arguments and folders may hold what their owner would not send along.
    if saved["simulator"] is not None:
        saved["simulator"] |= {"folder": None, "command": (saved["simulator"]["command"] or [])[:1]}
    if saved["policy"] is not None:
        saved["policy"]["folder"] = None
    tables = [
        Table(
            f"[{name}]",
            (),
            [[key, digest.public(_text(value))] for key, value in keys.items() if _text(value)],
            words=2,
        )
        for name, keys in saved.items()
        if isinstance(keys, dict) and any(map(_text, keys.values()))
    ]
    versions = [[str(name), str(version)] for name, version in run.run.versions.items()]
    seconds = number(sum(record.duration_s for record in run.ended), 2)
    text = (
        f"Every trial's seed follows from the search seed, {run.scenario.search.seed}, and is in "
        f"trials.jsonl. The simulator took {seconds} s in all."
    )
    tables.append(Table("Versions", (), versions, words=2))
    return Section("scenario", "Scenario, seeds and versions", [text], tables=tables)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "\n".join(f"{key} = {_text(item)}" for key, item in value.items() if _text(item))
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
