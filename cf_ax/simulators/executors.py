"""Where tasks run: in this process, or on a Dask cluster."""

import logging
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from cf_ax.deployments.drops import Drop
from cf_ax.errors import InputError, RunError
from cf_ax.simulators.evaluator import Evaluator
from cf_ax.simulators.tasks import Outcome, Task


class Executor:
    """Runs each task in this process, as it is submitted."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self._ended: list[tuple[Task, list[Outcome]]] = []

    @property
    def capacity(self) -> int:
        """How many tasks to have in progress at once."""
        return 1

    @property
    def busy(self) -> int:
        """How many tasks are submitted and not yet collected."""
        return len(self._ended)

    def submit(self, task: Task) -> None:
        self.evaluator.check()
        self._ended.append((task, self.evaluator(task)))

    def collect(self, wait: bool) -> Iterator[tuple[Task, list[Outcome]]]:
        """The tasks that have ended. With `wait`, give the others a moment to end first."""
        while self._ended:
            yield self._ended.pop(0)


class _DaskExecutor(Executor):
    """If a worker dies, Dask gives its task to another."""

    def __init__(self, evaluator: Evaluator, client: Any, slots: int | None) -> None:
        super().__init__(evaluator)
        self._client, self._slots = client, slots
        self._futures: dict[Any, Task] = {}
        self._name = f"cf-ax-{uuid.uuid4().hex}"

    def __enter__(self) -> "_DaskExecutor":
        from cf_ax.simulators.worker import Resident

        self._client.register_plugin(Resident(self.evaluator), name=self._name)
        return self

    def __exit__(self, *error: object) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.cancel(list(self._futures))
                self._client.unregister_worker_plugin(self._name)

    @property
    def capacity(self) -> int:
        return self._slots or max(sum(self._ask(self._client.nthreads).values()), 1)

    @property
    def busy(self) -> int:
        return len(self._futures)

    def submit(self, task: Task) -> None:
        from cf_ax.simulators.worker import evaluate

        drops, sent = self.evaluator.problem.drops, task
        if drops is not None and drops.stored is not None and task.drop != Drop():
            sent = replace(task, network=drops.network(task.drop))
        arguments = evaluate, self._name, sent
        self._futures[self._ask(lambda: self._client.submit(*arguments, pure=False))] = task

    def collect(self, wait: bool) -> Iterator[tuple[Task, list[Outcome]]]:
        import distributed

        if wait and self._futures:
            with suppress(TimeoutError, distributed.client.FuturesCancelledError):
                self._ask(lambda: distributed.wait(list(self._futures), 1, "FIRST_COMPLETED"))
        for future in [future for future in self._futures if future.done()]:
            task = self._futures.pop(future)
            try:
                yield task, future.result()
            except distributed.KilledWorker:
                died = Outcome(reason="every worker that tried this trial died")
                yield task, [died] * len(task.contenders)
            except InputError:
                raise
            except Exception as error:
                raise _lost(error) from error

    def _ask(self, request: Any) -> Any:
        if self._client.status != "running":
            raise _lost("the scheduler is gone")
        try:
            return request()
        except TimeoutError:
            raise
        except OSError as error:
            raise _lost(error) from error


def _lost(cause: object) -> RunError:
    return RunError(f"the Dask cluster failed: {cause}. Finished trials are saved; resume the run")


@contextmanager
def dask_client(workers: int | None, scheduler: Any) -> Iterator[Any]:
    """A client of a new local cluster, or of `scheduler`: an address or a Dask cluster."""
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError("workers need Dask: install cf-ax with its 'cluster' extra") from None
    with ExitStack() as stack:
        if scheduler is None:
            scheduler = stack.enter_context(
                LocalCluster(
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
            )
        try:
            client = stack.enter_context(Client(scheduler, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot reach the Dask scheduler {scheduler}: {error}") from None
        with client.as_current():
            yield client


def is_serial(workers: int | None, scheduler: Any) -> bool:
    if workers is not None and (type(workers) is not int or workers < 1):
        raise InputError(f"workers must be a whole number from 1, not {workers!r}")
    return scheduler is None and workers in (None, 1)


@contextmanager
def executor_of(evaluator: Evaluator, workers: int | None, scheduler: Any) -> Iterator[Executor]:
    """With a scheduler, `workers` is how many tasks run at once; by default, all it can."""
    if is_serial(workers, scheduler):
        yield Executor(evaluator)
        return
    with (
        dask_client(workers, scheduler) as client,
        _DaskExecutor(evaluator, client, workers) as pool,
    ):
        yield pool
