"""Writing a run's trials and allocations to the user's files."""

from pathlib import Path

from cf_ax.errors import InputError
from cf_ax.files.allocations.exchange import Exported, write_allocations
from cf_ax.files.formats.tables import write_table
from cf_ax.storage import opening
from cf_ax.storage.run import Run
from cf_ax.study import results


def require_outside(run: Run, path: Path) -> None:
    """Refuse a path that is one of the run's own files."""
    if path.resolve() in [run.folder / name for name in opening.FILES]:
        raise InputError(f"{path} is one of the run's own files: choose another name")


def export(run: Run, out: Path, trial: int | None, best: str | None, front: bool) -> Path:
    require_outside(run, out)
    if (trial is not None) + (best is not None) + front > 1:
        raise InputError("choose one of trial, best and front")
    if trial is not None:
        metrics = run.records[trial].metrics if trial in run.records else {}
        items = [Exported(trial, run.allocation(trial), metrics)]
    elif best is not None or front:
        picks = results.front(run) if best is None else [results.best(run, best)]
        if not picks:
            raise InputError("the front is empty: no completed trial meets the constraints")
        items = [Exported(p.record.trial, run.allocation(p.record.trial), p.metrics) for p in picks]
    else:
        write_table(out, results.trials_table(run))
        return out
    write_allocations(out, run.problem.network, run.problem.limits, items, stacked=front)
    return out
