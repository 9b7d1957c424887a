"""The training stage: a scheme gets its weights from the run, or is trained for them once."""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from cf_ax.errors import InputError
from cf_ax.scenario.context import SimulatorUse, UserCode
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.training import TrainingAids, trainer_of
from cf_ax.schemes.base import Weights
from cf_ax.schemes.knobs import Parameters
from cf_ax.storage.records import TrainingNote
from cf_ax.storage.weights import WeightStore

Bar = Callable[[str, str, int, int], Any]
"""Makes a progress bar from its title, its unit, and how much is done and is to do."""


def trained(
    store: WeightStore,
    problem: Problem,
    parameters: Parameters,
    code: UserCode,
    bar: Bar | None = None,
) -> Weights | None:
    """Return the weights for a point, after training if the store lacks them."""
    if (trainer := trainer_of(problem)) is None:
        return None
    if (weights := store.get(name := store.name(trainer, parameters))) is not None:
        return weights
    start_s, use = time.perf_counter(), defaultdict[int, SimulatorUse](SimulatorUse)
    with ExitStack() as stack:
        title = f"{trainer.activity} {problem.short_label}"
        shown = None if bar is None else stack.enter_context(bar(title, "step", 0, 1))
        aids = TrainingAids(code, use, store.checkpoint(name), partial(_show, shown))
        weights = trainer.train(parameters, aids)
        if shown is not None:
            _show(shown, shown.total, shown.total)
    note = TrainingNote(
        scheme=problem.name,
        condition=problem.conditions[0].number,
        parameters=trainer.setting(parameters),
        duration_s=round(time.perf_counter() - start_s, 3),
        calls={number: each.calls for number, each in use.items()},
    )
    store.put(name, weights, note)
    return weights


def saved_weights(
    store: WeightStore, problem: Problem, parameters: Parameters, code: UserCode
) -> Weights | None:
    """Return the weights for a reader, who never trains and never calls the user's code."""
    trainer = trainer_of(problem)
    costly = trainer and (trainer.learns or trainer.code)
    if trainer and costly and store.get(store.name(trainer, parameters)) is None:
        raise InputError(f"{problem.label!r} has no weights for this setting yet: resume the run")
    return trained(store, problem, parameters, code)


def _show(bar: Any, done: int, total: int) -> None:
    if bar is not None:
        bar.total = total
        bar.update(done - bar.n)
