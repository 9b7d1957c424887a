"""What code that may be running as a Dask task needs to know of that. It needs no Dask."""

import sys
from typing import Any


class Unwanted(BaseException):
    """Ends a task as an interrupt would, so that no trial is taken as failed."""


def is_on_worker() -> bool:
    return _worker() is not None


def require_wanted() -> None:
    """Dask cannot stop a running task. It only marks it, as when its client has gone."""
    if (worker := _worker()) is not None:
        task = worker.state.tasks.get(worker.get_current_task())
        if task is None or task.state == "cancelled" or worker.status.name in ("closing", "closed"):
            raise Unwanted


def _worker() -> Any:
    try:
        return sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return None
