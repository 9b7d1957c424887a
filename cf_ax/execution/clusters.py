"""Starting a local Dask cluster or reaching another, and saying why that fails."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from cf_ax.errors import InputError, RunError


def is_serial(workers: int | None, scheduler: Any) -> bool:
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"workers must be a whole number, 1 or more, not {workers!r}")
    return scheduler is None and workers in (None, 1)


@contextmanager
def dask_client(workers: int | None, scheduler: Any) -> Iterator[Any]:
    """A client of a new local cluster or of `scheduler`, or None if the work is serial.

    `scheduler` is an address, a Dask cluster or a Dask client.
    """
    if is_serial(workers, scheduler):
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("workers need Dask: install cf-ax with its 'cluster' extra") from None
    with ExitStack() as stack:
        client = stack.enter_context(_local_cluster(workers)) if scheduler is None else scheduler
        if not isinstance(client, Client):
            try:
                client = stack.enter_context(Client(client, set_as_default=False))
            except (OSError, ValueError, TypeError, RuntimeError) as error:
                raise InputError(f"cannot reach the Dask scheduler {client}: {error}") from None
        with client.as_current():
            yield client


@contextmanager
def _local_cluster(workers: int | None) -> Iterator[Any]:
    import dask
    from distributed import LocalCluster

    with ExitStack() as stack:
        # Dask sets these in this process too, where later programs would inherit them.
        for name in dask.config.get("distributed.nanny.pre-spawn-environ"):
            stack.callback(_set_variable, name, os.environ.get(name))
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                memory_limit=None,
                # Ctrl-C reaches every process of a terminal. This one stops the workers.
                preload=["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"],
                silence_logs=logging.CRITICAL,
            )
        except Exception as error:
            raise RunError(f"the local Dask cluster cannot start: {_cause(error)}") from None
        yield stack.enter_context(cluster)


def _set_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


def _cause(error: BaseException) -> str:
    """Dask says only that a nanny failed. What lies under that is the cause, if it is known."""
    while (under := error.__cause__) is not None:
        error = under
    said = f"{type(error).__name__}: {error}"
    script = getattr(sys.modules["__main__"], "__file__", "")
    if script and not Path(script).is_file():
        return f"each worker imports your script, and {script} is not a file. Save it as one"
    with suppress(OSError):
        if b"__main__" not in Path(script).read_bytes():
            return (
                f"each worker imports {script}, so put its work under "
                f'`if __name__ == "__main__":`. Dask says: {" ".join(said.split())[:200]}'
            )
    return said
