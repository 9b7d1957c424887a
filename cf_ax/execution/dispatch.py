"""Spreading a job's drops over an executor, and pooling what comes back."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from cf_ax.deployments.drops import Drop
from cf_ax.execution.executors import Executor
from cf_ax.execution.tasks import Contender, Outcome, Task
from cf_ax.radio.evaluation import pooled


@dataclass(eq=False)
class Job:
    """Contenders to score on every one of some drops.

    Attributes:
        tag: The caller's own.
        on_drop: Called whenever a drop has been scored.
    """

    contenders: Sequence[Contender]
    drops: Sequence[Drop]
    seed: int
    effort: int = 1
    tag: Any = None
    on_drop: Callable[[], object] = lambda: None
    answers: dict[Drop, list[Outcome]] = field(default_factory=dict)

    @property
    def done(self) -> bool:
        """A contender that fails on one drop has failed, so the rest need not be tried."""
        last = next(reversed(self.answers.values()), None)
        hopeless = last is not None and all(outcome.evaluation is None for outcome in last)
        return hopeless or len(self.answers) == len(self.drops)

    def outcomes(self) -> list[Outcome]:
        """For each contender, over all the drops."""
        drops = sorted(self.answers)
        columns = zip(*(self.answers[drop] for drop in drops), strict=True)
        return [self._pooled(drops, column) for column in columns]

    def _pooled(self, drops: Sequence[Drop], parts: Sequence[Outcome]) -> Outcome:
        allocation, duration_s = parts[0].allocation, round(sum(p.duration_s for p in parts), 6)
        for drop, part in zip(drops, parts, strict=True):
            if part.evaluation is None:
                reason = f"on {drop}: {part.reason}" if len(self.drops) > 1 else part.reason
                return Outcome(None, reason, allocation, duration_s)
        evaluation = pooled([part.evaluation for part in parts if part.evaluation is not None])
        return Outcome(evaluation, None, allocation, duration_s)


class Dispatcher:
    """A job is reported only when it is whole."""

    def __init__(self, executor: Executor) -> None:
        self.executor = executor
        self._waiting: deque[tuple[Job, Drop]] = deque()
        self._running: dict[Task, Job] = {}
        self._open: list[Job] = []

    @property
    def capacity(self) -> int:
        """How many trials keep the executor busy. Their drops are spread first."""
        drops = len(self.executor.evaluator.problem.drop_list())
        return math.ceil(self.executor.capacity / drops)

    @property
    def busy(self) -> int:
        """How many jobs are submitted and not yet collected."""
        return len(self._open)

    def submit(self, job: Job) -> None:
        """In this process, the job has ended when this returns."""
        self._open.append(job)
        self._waiting += [(job, drop) for drop in job.drops]
        self._advance(wait=False)

    def collect(self, wait: bool) -> Iterator[Job]:
        """The jobs that have ended. With `wait`, give the others a moment first."""
        self._advance(wait and not any(job.done for job in self._open))
        for job in [job for job in self._open if job.done]:
            self._open.remove(job)
            yield job

    def run(self, job: Job) -> list[Outcome]:
        """Score one job while no other is in progress."""
        self.submit(job)
        while not list(self.collect(wait=True)):
            pass
        return job.outcomes()

    def stop(self) -> None:
        """Start nothing more. Jobs whose drops have all started may still be collected."""
        cut = {job for job, _ in self._waiting if not job.done}
        self._open = [job for job in self._open if job not in cut]
        self._waiting.clear()

    def _advance(self, wait: bool) -> None:
        try:
            self._absorb(wait)
            while self._waiting and self.executor.busy < self.executor.capacity:
                job, drop = self._waiting[0]
                if not job.done:
                    task = Task(job.contenders, drop, job.seed, job.effort)
                    self.executor.submit(task)
                    self._running[task] = job
                self._waiting.popleft()
                self._absorb(wait=False)
        except BaseException:
            self.stop()
            raise

    def _absorb(self, wait: bool) -> None:
        for task, outcomes in self.executor.collect(wait):
            job = self._running.pop(task, None)
            if job is not None and not job.done:
                job.answers[task.drop] = outcomes
                job.on_drop()
