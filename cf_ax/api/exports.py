"""Writing a run's trials and allocations to the user's files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cf_ax.api.applying import TunedPolicy
from cf_ax.errors import CfAxError, InputError, RunError, warn
from cf_ax.files.allocations.exchange import Exported, write_allocations
from cf_ax.files.formats.latex import write_tex
from cf_ax.files.formats.writers import output, write_table
from cf_ax.files.networks.saved import save_network
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network
from cf_ax.scenario.code_tables import OURS
from cf_ax.scenario.sources import drops_of
from cf_ax.scenario.spec import NetworkSpec
from cf_ax.scoring.trials import comparing_job, trial_plan
from cf_ax.storage.run import Run
from cf_ax.storage.search import Search
from cf_ax.study import results, tables
from cf_ax.study.results import TrialEstimate
from cf_ax.study.verdict import Verdict


def export(
    run: Run,
    searches: Sequence[Search],
    out: Path,
    trial: int | None,
    best: str | None,
    front: bool,
    test: bool,
) -> Path:
    """Allocations are those of the first of our `searches`."""
    search = searches[0]
    run.require_outside(out)
    if (trial is not None) + (best is not None) + front + test > 1:
        raise InputError("choose one of trial, best, front and test")
    if out.suffix.lower() == ".tex":
        if trial is not None or best is not None or front or test:
            raise InputError(
                f"{out}: LaTeX is for the table of schemes, so it takes no other option"
            )
        return _write_schemes(run, out)
    if test or (trial is None and best is None and not front):
        write_table(
            out,
            _test_table(run)
            if test
            else pd.concat(map(tables.trials_table, searches), ignore_index=True),
        )
        return out
    if trial is not None:
        picks = [TrialEstimate(search.record(trial), search.record(trial).metrics, {}, "observed")]
    else:
        picks = results.front(search) if best is None else [results.best(search, best)]
    if not picks:
        raise InputError("the front is empty: no completed trial meets the constraints")
    if not search.problem.cases.models:
        write_table(out, tables.picks_table(search, picks))
        return out
    if search.problem.cases.only_model is None:
        warn(
            "the allocation is that of the first drop, and the metrics are over all searched "
            "drops. For another network, use `cf-ax apply` or study.policy"
        )
    models, items = [], []
    for pick in picks:
        trial, point = pick.record.trial, pick.record.parameters
        model, allocation = trial_plan(search, pick.record)
        own = {name: point[name] for name in search.scenario.parameters}
        models.append(model)
        items.append(Exported(trial, allocation, pick.metrics, own, _whole(run, model)))
    # Trials may serve a UE from different APs, and a table needs a row for each such link.
    limits = replace(models[0].limits, links=np.any([m.limits.links for m in models], axis=0))
    write_allocations(out, models[0].network, limits, items, stacked=front)
    return out


def npz_path(run: Run, out: str | PathLike[str], what: str, others: bool, options: str) -> Path:
    """Check the name of a file of arrays, and that no `others` of the options were given."""
    run.require_outside(path := Path(out))
    if others or path.suffix.lower() != ".npz":
        raise InputError(f"an export of {what} goes to an .npz file, and takes {options}")
    return path


def write_network(out: Path, network: Network) -> Path:
    with output(out) as file:
        save_network(network, file)
    return out


def _write_schemes(run: Run, out: Path) -> Path:
    from cf_ax.report.pages.schemes import schemes_table

    if (verdict := Verdict.of(run)) is None:
        raise InputError("there is no table of schemes: no trial of ours can be suggested yet")
    comparison = verdict.comparison
    for sentence in comparison.missing:
        warn(f"the table lacks a scheme's result. {sentence}")
    table = schemes_table(comparison, brief=True)
    write_tex(out, table.header, table.rows, table.words, table.caption)
    return out


def write_applied(
    run: Run, policy: TunedPolicy, file: Path, keys: Mapping[str, Any], out: Path
) -> None:
    """Write a policy's allocation for the network in a file, which `keys` say how to read."""
    run.require_outside(out)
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
    item = Exported(None, allocation, {}, network=_whole(run, model))
    write_allocations(out, model.network, model.limits, [item])


def _whole(run: Run, model: RadioModel) -> Network:
    """The network for a file. Where any scheme has an access rule, each one's decision is told."""
    decides = any(problem.scenario.access for problem in run.design.problems.values())
    return replace(model.network, asleep=~model.network.awake) if decides else model.network


def _test_table(run: Run) -> pd.DataFrame:
    """A row for each UE of each test drop, for each trial and rival that was tested."""
    frames = []
    for search in run.searches.values():
        for name, point in _subjects(search):
            result = comparing_job(search, point, test=True).result
            parts = result.conditions or [result] if result else []
            for condition, part in zip(search.problem.conditions, parts, strict=False):
                if part.se_ul is not None and part.se_dl is not None:
                    se_ul, se_dl = np.atleast_2d(part.se_ul), np.atleast_2d(part.se_dl)
                    drop, ue = np.nonzero(real := ~np.isnan(se_ul))
                    columns = {"drop": drop, "ue": ue, "se_ul": se_ul[real], "se_dl": se_dl[real]}
                    if condition.steps > 1 and condition.drops:
                        starts = map(condition.drops.network, condition.cases(test=True))
                        ues = np.array([start.ues for start in starts])[drop]
                        columns |= {"ue": ue % ues, "scored_step": ue // ues}
                    frames.append(pd.DataFrame({"policy": name, **columns, **condition.values}))
    if not frames:
        raise InputError(
            "the run has no SEs on test drops: set network.test_drops, and let the run end"
        )
    return pd.concat(frames, ignore_index=True)


def _subjects(search: Search) -> list[tuple[str, Mapping[str, Any]]]:
    if search.key.scheme == OURS:
        return [(f"Trial {record.trial}", record.parameters) for record in search.completed]
    if not search.problem.is_tuned:
        return [(search.problem.typed_label, search.space.fixed)]
    pick = results.suggested(search)
    return [(search.problem.typed_label, pick.record.parameters)] if pick else []
