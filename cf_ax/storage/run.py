"""A run: its problem and trials in memory, and every change to its folder. Needs no Ax."""

import os
import secrets
import shutil
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cf_ax.deployments.drops import Drop
from cf_ax.errors import InputError, RunError
from cf_ax.execution.evaluator import Evaluator
from cf_ax.execution.tasks import Contender
from cf_ax.files.formats.atomic import write_atomically
from cf_ax.radio.allocation import Allocation
from cf_ax.radio.model import RadioModel
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.spec import Scenario
from cf_ax.storage import journal, locking, opening, snapshot
from cf_ax.storage.network_copies import DROPS, NETWORK, save_drops
from cf_ax.storage.opening import ASSESSMENTS, CONFIRMATIONS, EXPERIMENT, JOURNAL, PENDING, SCENARIO
from cf_ax.storage.records import Assessment, Record

_RESERVE = ".reserve"


class Run:
    """The journal is the truth: a trial has ended once its line is on disk.

    Attributes:
        records, pending, confirmations, assessments: See `Contents`.
        revision: Rises whenever the contents are read again from disk.
    """

    def __init__(self, folder: Path, contents: opening.Contents) -> None:
        self.folder, self.revision = folder, 0
        self._writer: int | None = None
        self._require_lock: Callable[[], None] = lambda: None
        self._take(contents)
        self._seen: list[Any] | None = None

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "Run":
        folder = opening.find_run(path)
        seen = _fingerprint(folder)
        run = cls(folder, opening.read_run(folder))
        run._seen = seen
        return run

    @classmethod
    def create(cls, problem: Problem, out: str | os.PathLike[str]) -> "Run":
        """Start a run in a folder that is new or empty. `scenario.json` makes it a run."""
        folder = Path(out).expanduser().resolve()
        if (searched := len(problem.drop_list())) > 1:  # a file's set-ups may have settled it
            scenario = problem.scenario.replace(network={"drops": searched})
            problem = replace(problem, scenario=scenario)
        run = cls(folder, opening.Contents(problem, snapshot.versions()))
        require_vacant(out)
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot create the run folder {out}: {error.strerror}") from None
        with run._locked():
            require_vacant(out)
            run._write_network()
            run._write_scenario()
            run._seen = _fingerprint(folder)
        return run

    def _take(self, contents: opening.Contents) -> None:
        self.problem, self.space = contents.problem, contents.problem.space
        self.versions, self.in_snapshot = contents.versions, contents.in_snapshot
        self.records, self.pending = contents.records, contents.pending
        self.confirmations, self._damaged = contents.confirmations, contents.damaged
        self.assessments = contents.assessments
        self.revision += 1

    @property
    def scenario(self) -> Scenario:
        return self.problem.scenario

    @property
    def ended(self) -> list[Record]:
        """The completed, failed and discarded trials, by number."""
        return [self.records[trial] for trial in sorted(self.records)]

    @property
    def completed(self) -> list[Record]:
        return [record for record in self.ended if record.evaluation is not None]

    def record(self, trial: int) -> Record:
        record = self.records.get(trial) or self.pending.get(trial)
        if record is None:
            raise InputError(f"there is no trial {trial}: the run has {len(self.records)}, from 0")
        return record

    def model(self, trial: int) -> RadioModel:
        """The built-in simulator on the first drop, with the scenario keys that a trial set."""
        parameters = self.record(trial).parameters
        return Evaluator(self.problem).with_keys(self.problem.model, parameters, Drop())

    def allocation(self, trial: int) -> Allocation:
        """A trial's allocation on the first drop. It runs none of the user's code."""
        record, model = self.record(trial), self.model(trial)
        if record.allocation is not None:
            return record.allocation
        if not self.problem.replayable:
            raise InputError(f"trial {trial} has no allocation, as its policy never gave one")
        return Evaluator(self.problem).allocate(model, Contender(record.parameters), record.seed)

    @property
    def is_writing(self) -> bool:
        """Whether this thread is inside `writing`."""
        return self._writer == threading.get_ident()

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            with locking.locked(self.folder) as self._require_lock:
                try:
                    self._writer = threading.get_ident()
                    yield
                finally:
                    self._writer = None
        except OSError as error:
            raise RunError(
                f"cannot write to {self.folder}: {error.strerror or error}. The trials saved so "
                "far are safe: mend that, then resume"
            ) from error

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Be the only writer, up to date with the folder. Every change happens inside this."""
        if self.is_writing:
            yield
            return
        with self._locked():
            if self._seen != _fingerprint(self.folder):
                self._take(opening.read_run(self.folder))
            self._seen = None  # if an interrupt parts memory from disk, the disk is read again
            try:
                self._mend()
                # Given back if the disk fills up, so that the result in hand can still be saved.
                size = 2**16 + 128 * len(self.space)
                (self.folder / _RESERVE).write_bytes(os.urandom(size))
                yield
                self._write_pending()
                self._seen = _fingerprint(self.folder)
            finally:
                (self.folder / _RESERVE).unlink(missing_ok=True)

    def _mend(self) -> None:
        for draft in self.folder.glob(".*.json*.tmp"):
            draft.unlink()
        for name in self._damaged:
            if (self.folder / name).exists():
                shutil.copy(
                    self.folder / name, self.folder / f"{name}.damaged-{secrets.token_hex(2)}"
                )
        if JOURNAL in self._damaged:
            self._write(JOURNAL, b"".join(journal.encode(r.to_json()) for r in self.ended))
        if NETWORK in self._damaged:
            self._write_network()
        if SCENARIO in self._damaged:
            self._write_scenario()
        self._damaged = set()
        journal.mend_tail(self.folder / JOURNAL)
        for name in (CONFIRMATIONS, ASSESSMENTS):
            if (self.folder / name).exists():
                journal.mend_tail(self.folder / name)

    def change_scenario(self, **changes: Any) -> None:
        """For what leaves past trials valid: the name, the budget, and the user's code."""
        scenario = self.scenario.replace(**changes)
        if scenario != self.scenario:
            self.problem = replace(self.problem, scenario=scenario)
            self.in_snapshot = -1
            self._write_scenario()

    def start(self, record: Record) -> None:
        """Note a trial before it is evaluated, so that a resume runs it again or waits for it."""
        if record.trial in self.records:
            raise RunError(f"trial {record.trial} has ended already: open the run again")
        self.pending[record.trial] = record
        self._write_pending()

    def end(self, record: Record) -> None:
        try:
            self._append(JOURNAL, record.to_json())
        except OSError:
            (self.folder / _RESERVE).unlink(missing_ok=True)
            with suppress(OSError):
                self._append(JOURNAL, record.to_json())
            raise
        self.records[record.trial] = record
        self.pending.pop(record.trial, None)

    def confirm(self, record: Record) -> None:
        self._append(CONFIRMATIONS, record.to_json())
        self.confirmations[record.trial] = record

    def discard(self, trial: int, reason: str) -> None:
        """The trial's earlier line stays in the journal."""
        self.end(self.record(trial).discard(reason))
        self.in_snapshot = -1
        self.revision += 1

    def assess(self, assessment: Assessment) -> None:
        self._append(ASSESSMENTS, assessment.to_json())
        self.assessments[assessment.subject, assessment.test] = assessment

    def save_snapshot(self, ax_json: Mapping[str, Any]) -> None:
        head = snapshot.header(self.scenario, self.versions)
        self._write(EXPERIMENT, snapshot.document(head, ax_json))
        self.in_snapshot = len(self.records)

    def _write_pending(self) -> None:
        if self.pending:
            self._write(PENDING, journal.encode([r.to_json() for r in self.pending.values()]))
        else:
            (self.folder / PENDING).unlink(missing_ok=True)

    def _write_scenario(self) -> None:
        self._write(SCENARIO, journal.encode(snapshot.header(self.scenario, self.versions)))

    def _write_network(self) -> None:
        if self.problem.drops is not None:
            self.problem = replace(self.problem, drops=save_drops(self.folder, self.problem.drops))

    def _append(self, name: str, line: Any) -> None:
        self._require_lock()
        journal.append(self.folder / name, line)

    def _write(self, name: str, content: bytes) -> None:
        self._require_lock()
        with write_atomically(self.folder / name) as file:
            file.write(content)


def _fingerprint(folder: Path) -> list[Any]:
    paths = [folder / name for name in (SCENARIO, JOURNAL, PENDING, CONFIRMATIONS, ASSESSMENTS)]
    marks: list[Any] = []
    for path in paths:
        try:
            status = path.stat()
            marks.append((status.st_size, status.st_mtime_ns))
        except FileNotFoundError:
            marks.append(None)
    return marks


def require_vacant(name: str | os.PathLike[str]) -> None:
    folder = Path(name).expanduser()
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{name} is a file, so it cannot be a run's folder")
    names = {path.name for path in folder.iterdir()} if folder.exists() else set()
    if names & {SCENARIO, EXPERIMENT, JOURNAL}:
        raise InputError(f"a run already exists in {name}: resume it, or choose another folder")
    # A start that was killed leaves its lock file, and perhaps networks.
    ours = {NETWORK, DROPS} if locking.LOCK in names else set()
    if {name for name in names if not name.startswith(".")} - ours:
        raise InputError(f"{name} is not empty: a run needs a folder of its own")
