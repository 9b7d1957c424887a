"""Turning what a user's simulator returns into a checked `Evaluation`."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from cf_ax.errors import InputError
from cf_ax.radio import checks
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.metrics import METRICS
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.spec import is_free_metric_name

_SES = ("se_ul", "se_dl")


def evaluation_of(problem: Problem, allocation: Allocation, answer: Any) -> Evaluation:
    """Raises `InputError` with the reason if the answer cannot be used.

    An answer maps `se_ul` and `se_dl` to SEs per UE, or metric names to numbers, or both; the
    pair `(se_ul, se_dl)` also works. `NAME_stderr` gives a standard error.
    """
    values = _as_mapping(answer)
    metrics, stderr, arrays = _from_ses(problem, allocation, values)
    simulator = problem.scenario.simulator
    declared = {*METRICS, *(simulator.metrics if simulator else ())}
    for name, value in values.items():
        if name in declared or (is_free_metric_name(name) and _is_number(value)):
            metrics[name] = _number(name, value)
            stderr.pop(name, None)
    for name in metrics:
        if f"{name}_stderr" in values:
            stderr[name] = abs(_number(f"{name}_stderr", values[f"{name}_stderr"]))
    if missing := [name for name in problem.goals.metrics if name not in metrics]:
        given = ", ".join(map(str, values)) or "nothing"
        raise InputError(f"the result has no {', '.join(missing)}; it has {given}")
    if not (simulator and simulator.noisy):
        stderr = dict.fromkeys(metrics, 0.0) | stderr
    return Evaluation(metrics, stderr, **arrays)


def _as_mapping(answer: Any) -> dict[str, Any]:
    if isinstance(answer, Evaluation):
        answer = answer.to_json()
    if isinstance(answer, tuple | list) and len(answer) == 2:
        return dict(zip(_SES, answer, strict=True))
    if not isinstance(answer, Mapping):
        raise InputError(
            f"the result is a {type(answer).__name__}, not a mapping with se_ul and se_dl or "
            "with named metrics"
        )
    values = {str(name): value for name, value in answer.items()}
    for key, suffix in (("metrics", ""), ("stderr", "_stderr")):  # as `evaluate --json` prints
        if isinstance(values.get(key), Mapping):
            values |= {f"{name}{suffix}": value for name, value in values.pop(key).items()}
    return values


def _is_number(value: Any) -> bool:
    try:
        _number("", value)
    except InputError:
        return False
    return True


def _number(name: str, value: Any) -> float:
    array = checks.numeric(name, value)
    if array.size != 1:
        raise InputError(f"{name} has shape {array.shape}, but a metric is one number")
    return float(array.item())


def _per_ue(problem: Problem, name: str, value: Any) -> np.ndarray:
    """(K,), or (L, K) if a per-link simulator gives that."""
    array, ues = checks.numeric(name, value), problem.network.ues
    if array.size == ues and array.squeeze().ndim <= 1:
        array = array.reshape(ues)
    elif array.shape != problem.limits.streams.shape:
        raise InputError(f"{name} has shape {array.shape}, not ({ues},): one value per UE")
    checks.refuse(name, array, array < 0, "it cannot be negative")
    return array


def _from_ses(
    problem: Problem, allocation: Allocation, values: Mapping[str, Any]
) -> tuple[dict[str, float], dict[str, float], dict[str, Any]]:
    """The built-in metrics, their standard errors and the per-UE arrays that the SEs give."""
    given = [name for name in _SES if name in values]
    if len(given) == 1:
        raise InputError(
            f"the result has {given[0]} alone: give se_ul and se_dl, with zeros if idle"
        )
    names = [name for name in values if re.fullmatch("se_[ud]l(_stderr)?", name)] if given else []
    arrays = {name: _per_ue(problem, name, values[name]) for name in names}
    shape = problem.limits.streams.shape
    streams = {name: _on_streams(array, shape) for name, array in arrays.items()}

    # Row 0 is the answer; the others are draws that carry its standard errors to the metrics.
    rows_needed = 257 if len(arrays) > len(given) else 2
    normals = np.random.default_rng(0).standard_normal((2, rows_needed, *shape))
    normals[:, 0] = 0
    se_ul, se_dl = (
        torch.tensor(streams.get(name, 0.0) + streams.get(f"{name}_stderr", 0.0) * draws)
        for name, draws in zip(_SES, normals, strict=True)
    )
    performance = problem.model.from_stream_se(allocation.tensors(), se_ul, se_dl)
    known = list(METRICS) if given else ["transmit_power_mw"]
    if given and any(arrays[name].shape != shape for name in _SES):
        known.remove("min_link_se")
    rows = {name: METRICS[name](performance).numpy() for name in known}
    stderr = {name: float((row[1:] - row[0]).std()) for name, row in rows.items()}
    if len(arrays) == len(given):
        stderr = {"transmit_power_mw": 0.0}
    per_ue = {
        name: np.linalg.norm(np.atleast_2d(array), 2 if name.endswith("stderr") else 1, axis=0)
        for name, array in arrays.items()
    }
    return {name: float(row[0]) for name, row in rows.items()}, stderr, per_ue


def _on_streams(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Per-UE values go on each UE's first link, which leaves every per-UE sum right."""
    if values.shape == shape:
        return values
    spread = np.zeros(shape)
    spread[0] = values
    return spread
