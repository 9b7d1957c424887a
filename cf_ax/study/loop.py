"""The one loop: every scheme's search in step, then the confirming and the testing."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

from tqdm import tqdm

from cf_ax.ax_bridge.mirror import Mirror
from cf_ax.errors import NoNextTrial, RunError, warn
from cf_ax.scenario.code_tables import OURS
from cf_ax.scenario.start import FIXED, start_trials
from cf_ax.scoring.scorer import Scorer
from cf_ax.scoring.trials import trial_job
from cf_ax.storage.records import Record
from cf_ax.storage.run import Run
from cf_ax.storage.search import Search
from cf_ax.study import assessment, racing, results
from cf_ax.study.costs import trainings_of
from cf_ax.study.live_front import LiveFront
from cf_ax.study.progress import progress_bar

_SNAPSHOT_INTERVAL_S = 600


def advance(
    run: Run,
    scorer: Scorer,
    mirror_of: Callable[[Search], Mirror],
    progress: bool,
    testing: bool,
    rescore: bool,
) -> None:
    """Spend each search's trials or budget, confirm noisy fronts, and compare if `testing`.

    With `rescore`, the results of code that has been edited since are first made anew.
    """
    searches = [search for search in run.searches.values() if search.problem.is_tuned]
    active = [
        s for s in searches if s.key.scheme == OURS or (testing and assessment.is_open(run, s))
    ]
    drivers = [_SearchDriver(mirror_of(search), scorer) for search in active]
    try:
        run.save_notes()
        if rescore:
            scorer.finish(*(trial_job(s, r, r.drops) for s in searches for r in s.stale))
        for search in active:  # a rival that had only failed gets its whole budget again
            if search.key.scheme != OURS and not search.completed:
                scorer.finish(*(trial_job(search, r, r.drops) for r in search.ended[:1]))
                if search.completed:
                    scorer.finish(*(trial_job(search, r, r.drops) for r in search.ended[1:]))
        _search(run, drivers, scorer, progress)
        assessment.confirm(searches, scorer, progress)
        if testing:
            assessment.compare(run, scorer, progress)
        run.notes.stalled.clear()
        run.save_notes()
        for driver in drivers:
            driver.mirror.sync()
    except BaseException:
        scorer.stop()
        with suppress(RunError):  # keep what the workers have finished meanwhile
            scorer.advance(wait=False)
        for search in active:
            with suppress(Exception):  # the first error is the one to raise
                Mirror(run, search).save()  # an interrupt may have left the old one half updated
        raise
    finally:
        for driver in drivers:
            driver.release()
    for search in searches:
        if search.outdated or (search.records and search.in_snapshot != len(search.records)):
            mirror_of(search).save()


def _search(run: Run, drivers: list["_SearchDriver"], scorer: Scorer, progress: bool) -> None:
    """The search that has spent least goes first, so that a time limit leaves them level."""
    limit_s, start_s = run.scenario.search.time_budget_s or math.inf, time.monotonic()
    ours = [driver for driver in drivers if driver.search.key.scheme == OURS]
    shown = [d.search for d in (ours if run.main.space.knobs else drivers[len(ours) :] or ours)]
    schedule, done = run.main.problem.schedule, sum(search.spent for search in shown)
    total = max(schedule.total * len(shown), done)
    bar = progress_bar(f"{schedule.unit}s", schedule.unit, done, total, progress)
    with bar, LiveFront(shown[0], progress) as front:
        for driver in drivers:
            if not driver.search.pending:
                driver.check_patience()
        while True:
            late = time.monotonic() - start_s >= limit_s and any(t.has_moved for t in drivers)
            level = max(driver.search.spent for driver in ours)
            for driver in drivers:
                if late and driver.search.spent >= level and driver.search.completed:
                    driver.stop(f"the time budget of {limit_s:g} s is spent")
            live = sorted(
                (t for t in drivers if not t.ended), key=lambda driver: driver.search.spent
            )
            if not live and not scorer.busy:
                break
            # One that is far ahead waits for the others.
            near = (
                t for t in live if t.search.spent <= live[0].search.spent + 2 * schedule.trial_cost
            )
            if not any(driver.step() for driver in near):
                scorer.advance(wait=True)
            for driver in drivers:
                driver.follow()
            _show(bar, shown)
            front.update()
    for driver in drivers:
        driver.close()
    run.save_notes()


class _SearchDriver:
    """Drives one search."""

    def __init__(self, mirror: Mirror, scorer: Scorer) -> None:
        self.mirror, self.search, self._scorer = mirror, mirror.search, scorer
        self._runner, self._idle = mirror.runner, mirror.runner.scorer
        self._runner.scorer, self._runner.running = scorer, set()
        self._unfinished = sorted(self.search.pending.values(), key=lambda record: record.trial)
        self._seen = self._at_start = len(self.search.records), self.search.calls
        self._first, self._saved_s = start_trials(self.search.problem), time.monotonic()
        racing.reopen(self.search)
        self.ended = self.search.name in self.search.store.notes.stopped

    @property
    def has_moved(self) -> bool:
        return self._seen != self._at_start

    def step(self) -> bool:
        """Start the next piece of work, if there is room for it."""
        search, runner, schedule = self.search, self._runner, self.search.problem.schedule
        if len(runner.running) >= schedule.room(self._scorer.executor.capacity):
            return False
        self._save_if_due()
        if self._unfinished and schedule.admits_queued(search.spent + len(runner.running)):
            runner.submit(self._unfinished.pop(0))
        elif self._awaits_batch():
            return False
        elif (action := racing.next_action(search)) is None:
            self.ended = not runner.running
            return self.ended
        elif action.record is not None:
            if runner.running:
                return False
            runner.submit(action.record, action.drops)
        elif search.space.knobs:
            try:
                self.mirror.next_trial().run()
            except NoNextTrial as pause:
                if runner.running:
                    return False
                self.stop(str(pause))
        else:
            trial = len(search.records)
            search.start(
                Record(trial, FIXED, dict(search.space.fixed), search.problem.trial_seed(trial))
            )
            runner.submit(search.pending[trial])
        return True

    def follow(self) -> None:
        """Take note of the trials that have ended."""
        search = self.search
        if (now := (len(search.records), search.calls)) == self._seen:
            return
        self._seen = now
        self.mirror.sync()
        try:
            racing.require_results(search, since=self._at_start[0])
        except RunError as error:
            if search.key.scheme == OURS:
                raise
            if not self.ended:
                warn(f"the search of the rival {search.key.scheme!r} {error}")
            self.ended = True
        self.check_patience()

    def check_patience(self) -> None:
        if not self.ended and (reason := racing.stall(self.search)):
            self.stop(reason)
            self.search.store.notes.stalled.append(self.search.name)
            self.search.store.save_notes()

    def stop(self, reason: str) -> None:
        if not self.ended and racing.is_open(self.search):
            self.search.store.notes.stopped[self.search.name] = reason
        self.ended = True

    def close(self) -> None:
        """A search that stopped early still gives its leader all drops, if its budget allows."""
        search, notes, schedule = self.search, self.search.store.notes, self.search.problem.schedule
        while (leader := results.leader(search)) and leader.drops:
            if search.name not in notes.stopped and results.suggested(search) is not None:
                break
            if (
                schedule.promotes
                and schedule.drops_left(search.spent, 0) < schedule.drops - leader.drops
            ):
                break
            self._scorer.finish(trial_job(search, leader))
            if search.records[leader.trial].evaluation is not None:
                break
        has_more = search.space.knobs and search.spent < schedule.total
        if has_more and racing.is_used_up(search):
            notes.stopped[search.name] = (
                f"all {search.space.size} points of the space have been tried"
            )

    def release(self) -> None:
        self._runner.scorer, self._runner.running = self._idle, set()

    def _awaits_batch(self) -> bool:
        """From the model's first trial on, a batch starts only when every earlier trial has ended.

        Only on one network, with workers that the user asked for, do single trials overlap.
        """
        search, keys = self.search, self.search.scenario.search
        overlaps = self._scorer.executor.overlaps and search.problem.schedule.overlaps
        if (keys.batch == 1 and overlaps) or not (
            search.problem.strategy.learns and self._runner.running
        ):
            return False
        position = max(search.pending | search.records) + 1 - self._first
        return position >= 0 and position % keys.batch == 0

    def _save_if_due(self) -> None:
        """A snapshot costs as much as the search is long, so they grow rarer in proportion."""
        saved = self.search.in_snapshot
        overdue = time.monotonic() - self._saved_s > _SNAPSHOT_INTERVAL_S
        if saved < 0 or len(self.search.records) >= 1.25 * saved + 5 or overdue:
            self.mirror.sync()
            self.mirror.save()
            self._saved_s = time.monotonic()


def _show(bar: tqdm, searches: list[Search]) -> None:
    """The progress, with the best feasible value of each objective in the first search."""
    if (done := sum(search.spent for search in searches)) == bar.n:
        return
    goals, records = searches[0].problem.goals, searches[0].records.values()
    found = [r.metrics for r in records if r.metrics and not r.drops and goals.feasible(r.metrics)]
    parts = [
        f"{o.metric} {o.sign * max(o.sign * result[o.metric] for result in found):.4g}"
        for o in (goals.objectives if found else ())
    ]
    if failed := sum(record.status == "failed" for record in records):
        parts.append(f"{failed} failed")
    bar.set_postfix_str(", ".join(parts), refresh=False)
    if not bar.disable and bar.n == bar.initial and any(map(trainings_of, searches)):
        bar.unpause()  # a training's time says nothing of how long the trials will take
    bar.update(done - bar.n)
