"""A run on one screen: what a command prints at its end, and what a notebook cell shows."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd

from cf_ax.report import caveats, costs, qualifications
from cf_ax.report.better_ways import better_ways
from cf_ax.report.result import Result, result_of
from cf_ax.scenario.code_tables import OURS
from cf_ax.storage.run import Run
from cf_ax.storage.search import Search
from cf_ax.study import results, tables
from cf_ax.study.verdict import Verdict

_MOST_TRIALS = 8
_MOST_PARAMETERS = 10
_COLOURS = {"gain": "#00734F", "loss": "#B3261E", "unsure": "#8A5A00"}


@dataclass(frozen=True)
class _Summary:
    """`table` has the schemes, or the front where ours is compared with nothing."""

    warnings: list[str]
    result: Result
    table: pd.DataFrame | None
    notes: list[str]


def as_text(run: Run, searches: list[Search], more: Sequence[str]) -> str:
    """`more` has further warnings."""
    summary = _summary(run, searches, more)
    lines = [*(f"Warning: {text}" for text in summary.warnings), summary.result.sentence]
    if summary.table is not None:
        lines += ["", *_aligned(summary.table)]
    return "\n".join([*lines, *filter(None, [summary.result.note]), "", *summary.notes])


def as_html(run: Run, searches: list[Search], more: Sequence[str]) -> str:
    summary = _summary(run, searches, more)
    result, colour = summary.result, _COLOURS.get(str(summary.result.outcome), "inherit")
    parts = [f"<p><b>Warning:</b> {escape(text)}</p>" for text in summary.warnings]
    parts.append(f'<p style="color: {colour}"><b>{escape(result.sentence)}</b></p>')
    if summary.table is not None:
        parts.append(summary.table.to_html(index=False))
    parts.append(f"<p>{'<br>'.join(map(escape, filter(None, [result.note, *summary.notes])))}</p>")
    # The classes keep a notebook from reading a user's "$" as TeX.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _aligned(table: pd.DataFrame) -> list[str]:
    """The table's lines. A long title takes two, so that a table fits 80 columns."""
    columns = []
    for position, (title, cells) in enumerate(table.items()):
        above, below = "", str(title)
        if len(below) > max(map(len, cells)) and " " in below:
            above, _, below = below.partition(" ")
        texts = [above, below, *cells]
        width = max(map(len, texts))
        columns.append([text.rjust(width) if position else text.ljust(width) for text in texts])
    lines = ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
    return list(filter(None, lines))


def _summary(run: Run, searches: list[Search], more: Sequence[str]) -> _Summary:
    first, ours = searches[0], searches[0].key.scheme == OURS
    verdict = Verdict.of(run, searches) if ours else None
    result = result_of(verdict)
    if not ours:
        result = Result(f"These are the trials of the rival “{first.problem.label}”.")
    picks = {search: pick for search in searches if (pick := results.suggested(search))}
    notes = [_suggestion(search, pick) for search, pick in picks.items()]
    notes += costs.typical_se(searches)[:1]
    if verdict is not None:
        notes += [*costs.training(run), *better_ways(first)]
    notes += [*caveats.remarks(run, searches), _effort(run, searches)]
    table = None
    if result.rows:
        table = _schemes(result)
    elif picks and not searches[1:]:
        table = _front(first)
    warnings = [*qualifications.warnings(run, searches, verdict), *more]
    return _Summary(warnings, result, table, notes)


def _schemes(result: Result) -> pd.DataFrame:
    rows = [[row.name, *row.values, row.gain, row.outcome or ""] for row in result.rows]
    return pd.DataFrame(rows, columns=["Scheme", *result.metrics, "Ours against it", ""])


def _front(search: Search) -> pd.DataFrame | None:
    """Some trials of the front, evenly spread and with both of its ends."""
    picks = results.front(search)
    if not picks:
        return None
    shown = min(len(picks), _MOST_TRIALS)
    places = (round(at * (len(picks) - 1) / max(shown - 1, 1)) for at in range(shown))
    table = tables.picks_table(search, [picks[place] for place in places])
    # On shared drops an error is common to all trials, and says nothing of their differences.
    errors = table.filter(regex="_stderr$|^basis$") if results.is_noisy(search) else []
    drops = ["drops"] if search.has_partial_trials else []
    table = table[["trial", *search.problem.goals.metrics, *errors, *drops]]
    table = table.map(lambda cell: f"{cell:.4g}" if isinstance(cell, float) else str(cell))
    title = "Front" if shown == len(picks) else f"Front ({shown} of {len(picks)})"
    return table.assign(trial="Trial " + table["trial"]).rename(columns={"trial": title})


def _suggestion(search: Search, pick: results.TrialEstimate) -> str:
    own, trial = search.problem.conditions, pick.record.trial
    where = f" for {own[0].label}" if len(own) < len(search.store.design.conditions) else ""
    point = {name: pick.record.parameters[name] for name in search.space.names}
    values = ", ".join(
        f"{k} = {f'{v:.3g}' if isinstance(v, float) else v}" for k, v in point.items()
    )
    shown = f", with {values}" if 0 < len(point) <= _MOST_PARAMETERS else ""
    return f"Suggested{where}: trial {trial}{shown}."


def _effort(run: Run, searches: list[Search]) -> str:
    counts = Counter(r.status for s in searches for r in (*s.ended, *s.pending.values()))
    states = ", ".join(f"{count} {status}" for status, count in counts.items()) or "none yet"
    if (schedule := searches[0].problem.schedule).promotes:
        spent, total = sum(search.spent for search in searches), schedule.total * len(searches)
        states += f", in {spent} scored drops on a budget of {total}"
    return f"Trials: {states}. {costs.simulator_calls(run)} It is saved in {searches[0].folder}."
