"""A run in a few lines: what a command prints at its end, and what a notebook cell shows."""

import math
from collections import Counter
from html import escape

import pandas as pd

from cf_ax.report import wording
from cf_ax.scenario.strategies import EXACT_OBJECTIVES
from cf_ax.storage.run import Run
from cf_ax.study import gains, results
from cf_ax.study.results import Pick

_ROWS = 12
_MOST_PARAMETERS = 16


def _parts(run: Run) -> tuple[list[str], pd.DataFrame | None, list[str]]:
    """The heading's lines, the front, and the notes under it."""
    search, goals = run.scenario.search, run.problem.goals
    counts = Counter(record.status for record in (*run.ended, *run.pending.values()))
    states = ", ".join(f"{count} {status}" for status, count in counts.items()) or "none yet"
    size = wording.counted(len(run.space), "parameter")
    heading = [
        f"{run.scenario.name}: {search.strategy} over {size}, in {run.folder}",
        f"Trials: {states}",
    ]
    picks, notes = results.front(run), run.problem.caveats
    pick = gains.suggested(run, picks)
    if pick is None:
        return heading, None, ["No trial meets the constraints."] * bool(run.completed) + notes
    table = results.picks_table(run, picks)
    # On shared drops an error is common to all trials, and says nothing of their differences.
    errors = table.filter(regex="_stderr$|^basis$") if results.is_noisy(run) else []
    notes = [_suggestion(run, pick), *_against_rules(run, pick), *notes]
    if run.problem.closed_form and search.strategy == "emulator":
        notes.append(
            "The emulator's model is the simulator itself: this is not a black-box result."
        )
    if search.strategy in ("nehvi", "ehvi") and len(goals.objectives) > EXACT_OBJECTIVES:
        notes.append(
            f"With more than {EXACT_OBJECTIVES} objectives, the search estimates each point's gain "
            "in hypervolume from a sample, as the exact gain takes too long."
        )
    return heading, table[["trial", *goals.metrics, *errors]], notes


def _suggestion(run: Run, pick: Pick) -> str:
    text, names = f"Suggested: trial {pick.record.trial}", run.space.names
    if len(names) > _MOST_PARAMETERS:
        return f"{text}."
    values = (f"{name} = {wording.setting(pick.record.parameters[name])}" for name in names)
    return f"{text}, with {', '.join(values)}."


def _against_rules(run: Run, pick: Pick) -> list[str]:
    (ours, rules, test), goals = gains.standing(run, pick), run.problem.goals
    if not rules:
        values = ", ".join(f"{name} {ours.metrics[name]:.4g}" for name in goals.names)
        return [f"On {wording.drops(run.problem, test)} it gives {values}."] if test else []
    label = gains.best_rule(goals, rules)
    where = f", on {wording.drops(run.problem, test)}" if run.problem.many_drops else ""
    broken = "" if goals.feasible(rules[label].metrics) else ", which breaks a constraint"
    lines = [f"Against the best of the field's rules ({label}{broken}){where}:"]
    for objective in goals.objectives:
        found = gains.gain(ours, rules[label], name := objective.metric)
        line = f"  {name} {found.ours:.4g} against {found.theirs:.4g}"
        if math.isfinite(found.ratio):
            line += f": {found.ratio - 1:+.1%}"
        if found.high - found.low > wording.SAME:
            line += f" (95% interval {found.low - 1:+.1%} to {found.high - 1:+.1%})"
        rival = gains.best_rule(goals, rules, objective)
        if rules[rival].metrics[name] != found.theirs:
            line += f"; {rival} gives {rules[rival].metrics[name]:.4g}"
        lines.append(line)
    if not goals.feasible(ours.metrics):
        lines.append("On these drops it breaks a constraint.")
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
    parts.append(f"<p>{'<br>'.join(map(escape, notes))}</p>")
    # The classes keep a notebook from reading a user's "$" as TeX.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
