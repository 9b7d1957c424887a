"""A run in a few lines: what a command prints at its end, and what a notebook cell shows."""

import math
from collections import Counter
from html import escape

import pandas as pd

from cf_ax.storage.run import Run
from cf_ax.study import gains, results

_ROWS = 12


def _parts(run: Run) -> tuple[list[str], pd.DataFrame | None, list[str]]:
    """The heading's lines, the front, and the notes under it."""
    search, goals = run.scenario.search, run.problem.goals
    counts = Counter(record.status for record in (*run.ended, *run.pending.values()))
    states = ", ".join(f"{count} {status}" for status, count in counts.items()) or "none yet"
    heading = [
        f"{run.scenario.name}: {search.strategy} over {len(run.space)} parameters, in {run.folder}",
        f"Trials: {states}",
    ]
    picks, notes = results.front(run), run.problem.caveats
    if not picks:
        return heading, None, ["No trial meets the constraints."] * bool(run.completed) + notes
    table = results.picks_table(run, picks)
    shown = ["trial", *goals.metrics, *table.filter(regex="_stderr$|^basis$")]
    if run.problem.many_drops:
        notes = [*_against_rules(run), *notes]
    if run.problem.closed_form:
        equal = run.problem.model.evaluate(run.problem.limits.equal_power()).metrics
        values = ", ".join(f"{name} {equal[name]:.4g}" for name in goals.metrics)
        notes = [f"Equal power gives {values}.", *notes]
        if search.strategy == "emulator":
            notes.append(
                "The simulator is the emulator's own twin: this is not a black-box result."
            )
    return heading, table[shown], notes


def _against_rules(run: Run) -> list[str]:
    pick, goals = gains.suggested(run), run.problem.goals
    assert pick is not None
    ours, rules, test = gains.compared(run, pick.record.trial)
    if not rules:
        return []
    label, drops = gains.best_rule(goals, rules), len(run.problem.drop_list(test))
    where = f"{drops} test drops" if test else f"the {drops} drops that it was tuned on"
    lines = [f"Suggested: trial {pick.record.trial}. On {where}, against the best rule ({label}):"]
    for name in goals.names:
        found = gains.gain(ours, rules[label], name)
        line = f"  {name} {found.ours:.4g} against {found.theirs:.4g}"
        if math.isfinite(found.ratio):
            line += f": {found.ratio - 1:+.1%}"
        if math.isfinite(found.low):
            line += f" (95% interval {found.low - 1:+.1%} to {found.high - 1:+.1%})"
        lines.append(line)
    return lines


def as_text(run: Run) -> str:
    heading, table, notes = _parts(run)
    if table is not None:
        heading.append(table.to_string(index=False, float_format="{:.4g}".format, max_rows=_ROWS))
    return "\n".join([*heading, *notes])


def as_html(run: Run) -> str:
    heading, table, notes = _parts(run)
    parts = [f"<p><b>{escape(heading[0])}</b><br>{escape(heading[1])}</p>"]
    if table is not None:
        parts.append(table.to_html(index=False, float_format="{:.4g}".format, max_rows=_ROWS))
    return "".join([*parts, *(f"<p>{escape(note)}</p>" for note in notes)])
