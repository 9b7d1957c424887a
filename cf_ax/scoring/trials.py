"""A trial as a job for the simulators, and the record that its outcome makes."""

from dataclasses import replace

import numpy as np

from cf_ax.execution.dispatch import Job
from cf_ax.execution.tasks import Contender, derived_seed
from cf_ax.radio.evaluation import Evaluation
from cf_ax.scenario.problem import Problem
from cf_ax.storage.records import Record

_CONFIRMING_EFFORT = 10


def trial_seed(problem: Problem, trial: int) -> int:
    """Over many drops all trials get the same fading, so that they do not differ by luck."""
    seed = problem.scenario.search.seed
    return seed if problem.many_drops else derived_seed(seed, trial, 1)


def trial_job(problem: Problem, record: Record) -> Job:
    return Job([Contender(record.parameters)], problem.drop_list(), record.seed, tag=record)


def confirming_job(problem: Problem, record: Record) -> Job:
    """The trial again, on fresh fading and noise."""
    seed = derived_seed(problem.scenario.search.seed, record.trial, 2)
    again = Record(record.trial, record.generator, record.parameters, seed)
    return replace(trial_job(problem, again), effort=_CONFIRMING_EFFORT)


def ended(problem: Problem, job: Job) -> Record:
    """The record of a trial's job, with Gaussian noise of `search.noise` times each value."""
    (outcome,), noise = job.outcomes(), problem.scenario.search.noise / job.effort**0.5
    record: Record = replace(job.tag, queued=False, **vars(outcome))
    if noise == 0 or (result := outcome.evaluation) is None:
        return record
    rng = np.random.default_rng([record.seed, 1 + record.trial * problem.many_drops])
    metrics = {name: v * (1 + noise * rng.normal()) for name, v in result.metrics.items()}
    stderr = {name: float(np.hypot(e, noise * metrics[name])) for name, e in result.stderr.items()}
    # The per-UE SEs are withheld, as they would give the noiseless values away.
    return replace(record, evaluation=Evaluation(metrics, stderr), noiseless=result.metrics)
