"""The trial loop: generate, evaluate, journal, until the budget is spent."""

import time
from contextlib import suppress

from tqdm import tqdm

from cf_ax.ax_bridge.mirror import Mirror
from cf_ax.errors import RunError
from cf_ax.execution.dispatch import Dispatcher
from cf_ax.scenario.start import rule_points, sobol_trials
from cf_ax.scoring.trials import confirming_job, ended
from cf_ax.storage.run import Run
from cf_ax.study import assessment
from cf_ax.study.progress import progress_bar
from cf_ax.study.results import to_confirm
from cf_ax.study.stopping import Watch

_SNAPSHOT_INTERVAL_S = 600


def advance(mirror: Mirror, dispatcher: Dispatcher, progress: bool, testing: bool) -> str | None:
    """Run until `search.trials` trials have ended, confirm the front, and test it if `testing`.

    Returns why the search stopped early, if it did.
    """
    run, idle = mirror.run, mirror.runner.dispatcher
    mirror.runner.dispatcher = dispatcher
    done = len(run.records)
    total = max(run.scenario.search.trials, done)
    try:
        with progress_bar("trials", "trial", done, total, progress) as bar:
            try:
                reason = _search(mirror, dispatcher, bar)
            finally:
                dispatcher.stop()
                with suppress(RunError):  # keep what the workers have finished meanwhile
                    mirror.runner.collect(wait=False)
            bar.set_postfix_str(_standing(run))
            _confirm(run, dispatcher, bar)
        if testing:
            assessment.assess(run, dispatcher, progress)
    except BaseException:
        with suppress(Exception):  # the first error is the one to raise
            Mirror(run).save()  # a new one, as an interrupt may have left ours half updated
        raise
    finally:
        mirror.runner.dispatcher = idle
    if run.in_snapshot != len(run.records):
        mirror.save()
    return reason


def _search(mirror: Mirror, dispatcher: Dispatcher, bar: tqdm) -> str | None:
    run, watch, reason = mirror.run, Watch.of(mirror.run), None
    total, first = (
        run.scenario.search.trials,
        len(rule_points(run.problem)) + sobol_trials(run.problem),
    )
    unfinished = sorted(run.pending.values(), key=lambda record: record.trial)
    saved_s, seen = time.monotonic(), len(run.records)
    while (len(run.records) < total and reason is None) or dispatcher.busy:
        # A snapshot costs as much as the run is long, so they grow rarer in proportion.
        overdue = time.monotonic() - saved_s > _SNAPSHOT_INTERVAL_S
        if run.in_snapshot < 0 or len(run.records) >= 1.25 * run.in_snapshot + 5 or overdue:
            mirror.save()
            saved_s = time.monotonic()
        wanted = reason is None and len(run.records) + dispatcher.busy < total
        free = wanted and dispatcher.busy < dispatcher.capacity
        if free and unfinished:
            mirror.runner.submit(unfinished.pop(0))
        elif free and not _awaits_batch(run, first):
            mirror.next_trial().run()
        else:
            mirror.runner.collect(wait=True)
        mirror.sync()
        if len(run.records) > seen:
            bar.set_postfix_str(_standing(run), refresh=False)
            bar.update(len(run.records) - seen)
            seen = len(run.records)
            watch.require_results()
            reason = reason or watch.reason()
    return reason if len(run.records) < total else None


def _awaits_batch(run: Run, first: int) -> bool:
    """From the model's `first` trial on, a batch starts only when every earlier trial has ended."""
    search = run.scenario.search
    if search.batch == 1 or search.strategy == "sobol" or not run.pending:
        return False
    position = max(run.pending | run.records) + 1 - first
    return position >= 0 and position % search.batch == 0


def _confirm(run: Run, dispatcher: Dispatcher, bar: tqdm) -> None:
    """Evaluate the front again on fresh realisations. The search never sees these results."""
    for record in to_confirm(run):
        bar.set_description_str("confirming")
        dispatcher.submit(confirming_job(run.problem, record))
        for job in dispatcher.collect(wait=False):
            run.confirm(ended(run.problem, job))
    while dispatcher.busy:
        for job in dispatcher.collect(wait=True):
            run.confirm(ended(run.problem, job))
    bar.set_description_str("trials")


def _standing(run: Run) -> str:
    """The best feasible value of each objective so far."""
    goals = run.problem.goals
    results = [r.metrics for r in run.records.values() if r.metrics and goals.feasible(r.metrics)]
    parts = [
        f"{o.metric} {o.sign * max(o.sign * result[o.metric] for result in results):.4g}"
        for o in (goals.objectives if results else ())
    ]
    if failed := sum(record.status == "failed" for record in run.records.values()):
        parts.append(f"{failed} failed")
    return ", ".join(parts)
