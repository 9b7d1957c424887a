"""The numbers behind the plots: the front, the heuristics, the bounds and the overlaid runs."""

from collections.abc import Mapping

from cf_ax.goals import Metrics
from cf_ax.radio.metrics import SE_UNIT
from cf_ax.report.digest import WEAKEST, Digest
from cf_ax.report.pages.choices import embedded
from cf_ax.report.parts import Section, Table
from cf_ax.report.wording import NO_VALUE, change, measured, number, percent, titled
from cf_ax.solvers.maxmin import Certificate
from cf_ax.study import results


def front_section(digest: Digest) -> Section:
    title = "The front against equal power"
    if not digest.front:
        return Section("front", title, [digest.no_front])
    noisy, shown = results.is_noisy(digest.run), embedded(digest)
    metrics = [m for m in _metrics(digest) if all(m in pick.metrics for pick in digest.front)]
    rows = [
        [
            f"{pick.record.trial}{' ★' if pick is digest.suggested else ''}",
            pick.record.generator,
            *[pick.basis] * noisy,
            *_cells(digest, metrics, pick.metrics, pick.stderr, digest.comparable(pick)),
        ]
        for pick in digest.front
    ]
    caption = f"★ is the {digest.suggestion}"
    if len(digest.goals.names) > 1:
        caption += (
            ": the largest product of margins over the thresholds, preferring points that are no "
            "worse than the heuristics"
        )
    caption += ". Click a row to see its allocation."
    if noisy:
        caption += " ± is a 95% interval. A confirmed value comes from a fresh evaluation."
    if len(shown) < len(digest.front):
        caption += (
            f" To keep this page small it holds {len(shown)} of the allocations, in the rows "
            "that are not grey: cf-ax export writes any of them."
        )
    header = ["Trial", "Chosen by", *["Basis"] * noisy, *_header(digest, metrics)]
    trials = [pick.record.trial if pick in shown else None for pick in digest.front]
    return Section("front", title, tables=[Table("", header, rows, 2 + noisy, caption, trials)])


def yardsticks_section(digest: Digest) -> Section:
    sticks = digest.yardsticks
    metrics = [metric for metric in _metrics(digest) if metric in sticks.equal.metrics]
    rows = [
        [
            name if digest.allowed(rule.metrics) else f"{name} (breaks a constraint)",
            *_cells(digest, metrics, rule.metrics, rule.stderr, rule.metrics),
        ]
        for name, rule in sticks.heuristics.items()
    ]
    title = "Heuristics, in the closed-form twin" if sticks.twin else "Heuristics"
    share = digest.problem.limits.default_share
    caption = f"Each rule is at its usual setting, with an uplink time share of {share:g}."
    tables = [Table(title, ["Rule", *_header(digest, metrics)], rows, caption=caption)]
    if sticks.certificates:
        tables.append(_certified(digest))
    notes = [note for note in (sticks.reference_note, sticks.certificate_note) if note]
    return Section("yardsticks", "Yardsticks", notes, tables=tables)


def runs_section(digest: Digest) -> Section:
    names = digest.goals.names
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
            percent(digest.closeness(entry)),
        ]
        for entry in digest.entries
    ]
    header = ["Run", "Strategy", "Parameters", "Seed", "Completed", *map(titled, names)]
    caption = (
        "Each objective at its best. Hypervolumes use the thresholds and constraints of "
        f"{digest.entries[0].label}, and the allocations on this page are that run's."
    )
    table = Table("", [*header, "Hypervolume", "Of best known"], rows, 2, caption)
    return Section("runs", "The runs side by side", tables=[table])


def _metrics(digest: Digest) -> list[str]:
    return list(dict.fromkeys([*digest.goals.metrics, "total_se", WEAKEST]))


def _header(digest: Digest, metrics: list[str]) -> list[str]:
    against = "vs equal power" + (" (twin)" if digest.yardsticks.twin else "")
    known = digest.yardsticks.equal.metrics
    return [text for m in metrics for text in (titled(m), *[against] * (m in known))]


def _cells(
    digest: Digest,
    metrics: list[str],
    values: Metrics,
    stderr: Mapping[str, float],
    comparable: Metrics,
) -> list[str]:
    equal, cells = digest.yardsticks.equal.metrics, []
    for metric in metrics:
        cells.append(measured(metric, values, stderr))
        if metric in equal:
            cells.append(change(comparable[metric], equal[metric]))
    return cells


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
