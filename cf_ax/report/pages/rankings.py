"""The numbers behind the plots: the front, the rules, the bounds and the overlaid runs."""

from cf_ax.radio.metrics import SE_UNIT
from cf_ax.report import wording
from cf_ax.report.digest import WEAKEST, Digest
from cf_ax.report.pages.choices import embedded
from cf_ax.report.pages.parts import Section, Table
from cf_ax.report.wording import NO_VALUE, STAR, change, measured, number, percent, titled
from cf_ax.scenario.parameters import SEARCHABLE
from cf_ax.scenario.start import ADDED, RULES
from cf_ax.solvers.maxmin import Certificate
from cf_ax.storage.records import Record

_MOST_PARAMETERS = 16
_MOST_INTERVALS = 3  # metrics in the table of rules; each interval resamples every drop


def front_table(digest: Digest) -> Table:
    """Each point of the front. With no allocation to click on, its parameters are columns."""
    shown, rules = embedded(digest), digest.rules
    metrics = [m for m in _metrics(digest) if all(m in pick.metrics for pick in digest.front)]
    best = digest.best_rule(rules, digest.lead)
    theirs = rules[best].metrics if best else {}
    names = [] if shown or len(digest.run.space) > _MOST_PARAMETERS else digest.run.space.names
    header = ["Trial", "Chosen by", *["Basis"] * digest.noisy]
    header += [text for m in metrics for text in (titled(m), *["vs best rule"] * (m in theirs))]
    rows = []
    for pick in digest.front:
        star = STAR * (pick is digest.suggested)
        row = [f"{pick.record.trial}{star}", _origin(pick.record), *[pick.basis] * digest.noisy]
        for m in metrics:
            row.append(measured(m, pick.metrics, pick.stderr if digest.noisy else {}))
            row += [change(pick.metrics[m], theirs[m])] if m in theirs else []
        rows.append(
            row + [digest.public(wording.setting(pick.record.parameters[n])) for n in names]
        )
    caption = f"★ is the {digest.suggestion}."
    caption += f" The best rule by {wording.phrase(digest.lead)} is “{best}”." * bool(best)
    caption += " Values are from the searched drops." * digest.problem.many_drops
    caption += " Click a row to see its allocation." * bool(shown)
    if digest.noisy:
        caption += " ± is a 95% interval. A confirmed value comes from a fresh evaluation."
    if 0 < len(shown) < len(digest.front):
        caption += f" This page holds the allocations of the {len(shown)} rows that are not grey."
    trials = [pick.record.trial if pick in shown else None for pick in digest.front if shown]
    return Table("", [*header, *names], rows, 2 + digest.noisy, caption, trials)


def _origin(record: Record) -> str:
    return record.field_rule or {ADDED: "You", RULES: "The usual setting"}.get(
        record.generator, record.generator
    )


def rules_section(digest: Digest) -> Section | None:
    """The suggested trial against each rule, the best rule first."""
    if digest.suggested is None or not digest.standing.rules:
        return None
    (ours, rules, test), trial = digest.standing, digest.suggested.record.trial
    results = [ours, *rules.values()]
    metrics = [m for m in _metrics(digest) if all(m in result.metrics for result in results)]
    header, rows = ["Policy"], [[f"Trial {trial}{STAR}"]]
    for m in metrics:
        header += [titled(m), f"Trial {trial} against it"]
        rows[0] += [measured(m, ours.metrics, ours.stderr), ""]
    left = dict(rules)
    while label := digest.best_rule(left, digest.lead):
        rule = left.pop(label)
        rows.append([label + " (breaks a constraint)" * (not digest.goals.feasible(rule.metrics))])
        for position, m in enumerate(metrics):
            text = change(ours.metrics[m], rule.metrics[m])
            if ours.drops > 1 and position < _MOST_INTERVALS:
                found = digest.gain(label, m)
                text += (
                    f" ({bounds})" if (bounds := wording.interval(found.low, found.high)) else ""
                )
            rows[-1] += [measured(m, rule.metrics, rule.stderr), text]
    caption = "± is a 95% interval." * any(any(result.stderr.values()) for result in results)
    if ours.drops > 1:
        caption += (
            " A range in brackets is the 95% interval of a gain. It compares both policies drop by "
            "drop, so the luck of the drops mostly cancels."
        )
    table = Table("", header, rows, caption=caption.strip())
    return Section(
        "rules", "Against the field's rules", [_about_rules(digest, test)], tables=[table]
    )


def _about_rules(digest: Digest, test: bool) -> str:
    problem = digest.problem
    text = "The field's rules are the power control that papers and standards commonly use."
    text += " Your simulator scored them." * (problem.scenario.simulator is not None)
    if problem.many_drops:
        text += f" All values are from {wording.drops(problem, test)}."
    if problem.many_drops and problem.scenario.simulator is not None:
        text += " The fractional rule is not tuned here, since that takes many simulator calls."
    if keys := [key for key in SEARCHABLE if key in problem.space.names]:
        text += f" The rules keep the scenario's own {' and '.join(keys)}."
    if problem.limits.share_shape is not None:
        text += f" They give the uplink {percent(problem.limits.default_share)} of the time."
    return text


def bounds_section(digest: Digest) -> Section | None:
    sticks = digest.yardsticks
    if not digest.one_network:
        return None
    notes = [note for note in (sticks.reference_note, sticks.certificate_note) if note]
    tables = [_certified(digest)] if sticks.certificates else []
    return Section("yardsticks", "What the solvers reach", notes, tables=tables)


def runs_section(digest: Digest) -> Section:
    names, known = digest.goals.names, bool(digest.best_known)
    rows = [
        [
            entry.label,
            entry.run.scenario.search.strategy,
            f"{len(entry.run.space):,}",
            str(entry.run.scenario.search.seed),
            str(len(entry.run.completed)),
            *(
                number(digest.best_of(entry.scored, m), 4) if entry.front else NO_VALUE
                for m in names
            ),
            number(digest.goals.hypervolume(entry.scored), 4),
            *[percent(digest.closeness(entry))] * known,
        ]
        for entry in digest.entries
    ]
    header = ["Run", "Strategy", "Parameters", "Seed", "Completed", *map(titled, names)]
    caption = (
        f"Each objective at its best{', on the searched drops' * digest.problem.many_drops}. "
        f"Hypervolumes use the thresholds and constraints of “{digest.entries[0].label}”, and the "
        "rest of this page is about that run."
    )
    table = Table("", [*header, "Hypervolume", *["Of best known"] * known], rows, 2, caption)
    return Section("runs", "The runs side by side", tables=[table])


def _metrics(digest: Digest) -> list[str]:
    usual = ("total_se", WEAKEST) if digest.one_network else ("p5_ue_se", "mean_ue_se")
    return list(dict.fromkeys([*digest.goals.metrics, *usual]))


def _certified(digest: Digest) -> Table:
    stream = "UE" if digest.problem.limits.joint else "link"

    def in_run(certificate: Certificate) -> str:
        seen = [record.scored or {} for record in digest.run.completed]
        values = [point[m] for point in seen for m in certificate.metrics[:1] if m in point]
        return number(max(values), 4) if values else NO_VALUE

    rows = [
        [
            {"ul": "Uplink", "dl": "Downlink"}[certificate.direction],
            certificate.method,
            f"{certificate.share:g}",
            number(certificate.lower, 4),
            number(certificate.upper, 4),
            f"{certificate.gap:.2%}",
            in_run(certificate),
        ]
        for certificate in digest.yardsticks.certificates
    ]
    values = [f"{name} ({SE_UNIT})" for name in ("Reached", "Upper bound")]
    header = ["Direction", "Method", "Time share", *values, "Gap", "Best in this run"]
    caption = (
        f"The most SE that the weakest {stream} can have in one direction, with this share of the "
        "time and nothing else asked for. No allocation exceeds the upper bound."
    )
    if stream == "link":
        caption += " Every link counts, even the faintest, so these values can be tiny."
    return Table("Certified max-min", header, rows, 2, caption)
