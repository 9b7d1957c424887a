"""Writing a run's trials and allocations to the user's files."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cf_ax.api.applying import TunedPolicy
from cf_ax.errors import CfAxError, CfAxWarning, InputError, RunError
from cf_ax.files.allocations.exchange import Exported, write_allocations
from cf_ax.files.formats.table_export import write_table
from cf_ax.scenario.sources import drops_of
from cf_ax.scenario.spec import NetworkSpec
from cf_ax.storage import opening
from cf_ax.storage.network_copies import DROPS
from cf_ax.storage.run import Run
from cf_ax.study import results
from cf_ax.study.results import Pick


def require_outside(run: Run, path: Path) -> None:
    """Refuse a path that is one of the run's own files."""
    own = [run.folder / name for name in opening.FILES]
    if path.resolve() in own or path.resolve().parent == run.folder / DROPS:
        raise InputError(f"{path} is one of the run's own files: choose another name")


def export(
    run: Run, out: Path, trial: int | None, best: str | None, front: bool, test: bool
) -> Path:
    require_outside(run, out)
    if (trial is not None) + (best is not None) + front + test > 1:
        raise InputError("choose one of trial, best, front and test")
    if test or (trial is None and best is None and not front):
        write_table(out, _test_table(run) if test else results.trials_table(run))
        return out
    if trial is not None:
        picks = [Pick(run.record(trial), run.record(trial).metrics, {}, "observed")]
    else:
        picks = results.front(run) if best is None else [results.best(run, best)]
    if not picks:
        raise InputError("the front is empty: no completed trial meets the constraints")
    if run.problem.first is None:
        write_table(out, results.picks_table(run, picks))
        return out
    if run.problem.many_drops:
        warnings.warn(
            "the allocation is that of the first drop, and the metrics are over all searched "
            "drops. For another network, use `cf-ax apply` or study.policy",
            CfAxWarning,
            stacklevel=3,
        )
    trials = [pick.record.trial for pick in picks]
    own = list(run.scenario.parameters)
    items = [
        Exported(n, run.allocation(n), p.metrics, {name: p.record.parameters[name] for name in own})
        for n, p in zip(trials, picks, strict=True)
    ]
    models = [run.model(number) for number in trials]
    # Trials may serve a UE from different APs, and a table needs a row for each such link.
    limits = replace(models[0].limits, links=np.any([m.limits.links for m in models], axis=0))
    write_allocations(out, models[0].network, limits, items, stacked=front)
    return out


def write_applied(
    run: Run, policy: TunedPolicy, file: Path, keys: Mapping[str, Any], out: Path
) -> None:
    """Write a policy's allocation for the network in a file, which `keys` say how to read."""
    require_outside(run, out)
    if out.resolve() == file.resolve():
        raise InputError(f"{out} is the network's own file: choose another name")
    own_keys = {key.removeprefix("network."): value for key, value in keys.items()}
    drops = drops_of(NetworkSpec(**{**own_keys, "file": str(file)}))
    if drops.searched > 1:
        raise InputError(f"an allocation is for one of the {drops.searched} set-ups: set setup")
    try:
        model, allocation = policy.planned(drops.first)
    except CfAxError:
        raise
    except Exception as error:
        raise RunError(f"the policy failed: {type(error).__name__}: {error}") from error
    write_allocations(out, model.network, model.limits, [Exported(None, allocation, {})])


def _test_table(run: Run) -> pd.DataFrame:
    """A row for each UE of each test drop, for each trial and rule that was tested."""
    frames = []
    for found in run.assessments.values():
        se_ul, se_dl, subject = found.evaluation.se_ul, found.evaluation.se_dl, found.subject
        if found.test and se_ul is not None and se_dl is not None:
            drop, ue = np.indices(np.atleast_2d(se_ul).shape).reshape(2, -1)
            name = f"Trial {subject}" if isinstance(subject, int) else subject
            columns = {"drop": drop, "ue": ue, "se_ul": se_ul.ravel(), "se_dl": se_dl.ravel()}
            frames.append(pd.DataFrame({"policy": name, **columns}))
    if not frames:
        raise InputError(
            "the run has no SEs on test drops: it needs network.test_drops, and to end"
        )
    return pd.concat(frames, ignore_index=True)
