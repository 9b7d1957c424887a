"""The trial loop: generate, evaluate, journal, until the budget is spent."""

import sys
import time
from contextlib import suppress

from tqdm import tqdm

from cf_ax.errors import RunError
from cf_ax.scenario.choice import initial_trials
from cf_ax.scenario.spec import SimulatorSpec
from cf_ax.simulators.evaluator import trial_seed
from cf_ax.simulators.executors import Executor
from cf_ax.simulators.records import Record
from cf_ax.storage.run import Run
from cf_ax.study.mirror import Mirror
from cf_ax.study.results import to_confirm

_SNAPSHOT_INTERVAL_S = 600


def advance(mirror: Mirror, executor: Executor, progress: bool) -> None:
    """Run until `search.trials` trials have ended, then confirm the front if it is noisy."""
    run, idle = mirror.run, mirror.runner.executor
    mirror.runner.executor = executor
    try:
        with _bar(run, progress) as bar:
            try:
                _search(mirror, executor, bar)
            finally:
                with suppress(RunError):  # keep what the workers have finished meanwhile
                    mirror.runner.collect(wait=False)
            bar.set_postfix_str(_standing(run))
            _confirm(run, executor, bar)
    except BaseException:
        with suppress(Exception):  # the first error is the one to raise
            Mirror(run).save()  # a new one, as an interrupt may have left ours half updated
        raise
    finally:
        mirror.runner.executor = idle
    if run.in_snapshot != len(run.records):
        mirror.save()


def _search(mirror: Mirror, executor: Executor, bar: tqdm) -> None:
    run = mirror.run
    total, earlier = run.scenario.search.trials, len(run.records)
    unfinished = sorted(run.pending.values(), key=lambda record: record.trial)
    saved_s = time.monotonic()
    while len(run.records) < total or executor.busy:
        # A snapshot costs as much as the run is long, so they grow rarer in proportion.
        overdue = time.monotonic() - saved_s > _SNAPSHOT_INTERVAL_S
        if run.in_snapshot < 0 or len(run.records) >= 1.25 * run.in_snapshot + 5 or overdue:
            mirror.save()
            saved_s = time.monotonic()
        free = executor.busy < executor.capacity and len(run.records) + executor.busy < total
        if free and unfinished:
            executor.submit(unfinished.pop(0))
            mirror.runner.collect(wait=False)
        elif free and not _awaits_batch(run):
            mirror.next_trial().run()
        else:
            mirror.runner.collect(wait=True)
        mirror.sync()
        if len(run.records) > bar.n:
            bar.set_postfix_str(_standing(run), refresh=False)
            bar.update(len(run.records) - bar.n)
            _stop_on_failures(run, list(run.records.values())[earlier:])


def _awaits_batch(run: Run) -> bool:
    """With batches, the next one starts only when every earlier trial has ended."""
    search = run.scenario.search
    if search.batch == 1 or search.strategy == "sobol" or not run.pending:
        return False
    position = max(run.pending | run.records) + 1 - initial_trials(run.problem, run.space)
    return position >= 0 and position % search.batch == 0


def _stop_on_failures(run: Run, recent: list[Record]) -> None:
    limit = (run.scenario.simulator or SimulatorSpec()).max_failures
    if len(recent) >= limit and all(record.status == "failed" for record in recent[-limit:]):
        raise RunError(
            f"stopped after {limit} failed trials in a row. The last: {recent[-1].reason}\n"
            f"Mend the simulator, then resume {run.folder}"
        )


def _confirm(run: Run, executor: Executor, bar: tqdm) -> None:
    """Evaluate the front again on fresh realisations. The search never sees these results."""
    for record in to_confirm(run):
        bar.set_description_str("confirming")
        seed = trial_seed(run.scenario.search.seed, record.trial, confirming=True)
        executor.submit(Record(record.trial, record.generator, record.parameters, seed), True)
        for ended in executor.collect(wait=False):
            run.confirm(ended)
    while executor.busy:
        for ended in executor.collect(wait=True):
            run.confirm(ended)
    bar.set_description_str("trials")


def _bar(run: Run, shown: bool) -> tqdm:
    return tqdm(
        desc="trials",
        initial=len(run.records),
        total=max(run.scenario.search.trials, len(run.records)),
        unit="trial",
        disable=not shown,
        # A notebook paints standard error red.
        file=sys.stdout if "ipykernel" in sys.modules else sys.stderr,
    )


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
