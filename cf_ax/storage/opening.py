"""Reading a run folder, and making the most of one that is damaged. Nothing here writes."""

import json
import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cf_ax.errors import CfAxWarning, InputError
from cf_ax.files.networks.reading import load_saved_network
from cf_ax.scenario.choice import space_of
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.spec import Scenario
from cf_ax.simulators.records import MALFORMED, Record
from cf_ax.storage import journal, snapshot

SCENARIO = "scenario.json"
EXPERIMENT = "experiment.json"
NETWORK = "network.npz"
JOURNAL = "trials.jsonl"
PENDING = "pending.json"
CONFIRMATIONS = "confirmations.jsonl"
FILES = (SCENARIO, EXPERIMENT, NETWORK, JOURNAL, PENDING, CONFIRMATIONS)


@dataclass(eq=False)
class Contents:
    """What a run folder holds.

    Attributes:
        versions: Of the packages that started the run.
        records, pending, confirmations: By trial number.
        damaged: Names of the files that the next writer must rebuild.
        in_snapshot: How many ended trials `experiment.json` has.
    """

    problem: Problem
    versions: dict[str, str]
    records: dict[int, Record] = field(default_factory=dict)
    pending: dict[int, Record] = field(default_factory=dict)
    confirmations: dict[int, Record] = field(default_factory=dict)
    damaged: set[str] = field(default_factory=set)
    in_snapshot: int = -1


def find_run(path: str | os.PathLike[str]) -> Path:
    """The folder that `path` names, directly or through one of its JSON files."""
    given = Path(path).expanduser()
    folder = given.parent if given.name in (EXPERIMENT, SCENARIO, JOURNAL) else given
    if not any((folder / name).is_file() for name in (EXPERIMENT, SCENARIO)):
        cause = f"it has no {EXPERIMENT}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{path} is not a run: {cause}. Give a run's folder or its {EXPERIMENT}")
    return folder.resolve()


def read_run(folder: Path) -> Contents:
    """The files are read from the least to the most current, as a writer may be adding to them."""
    saved, head = snapshot.read(folder / EXPERIMENT), snapshot.read(folder / SCENARIO)
    pending = _pending(folder)
    lines = journal.read_lines(folder / JOURNAL)
    contents = _start(folder, [head, saved])
    scenario = contents.problem.scenario

    backup: list[Any] = []
    if saved is not None and snapshot.intact(saved) and _describes(saved, scenario):
        with suppress(*MALFORMED):
            backup = snapshot.trials(saved)
            contents.in_snapshot = len(backup)
    if contents.in_snapshot < 0 and ((folder / EXPERIMENT).exists() or lines):
        contents.damaged.add(EXPERIMENT)
        _tell(f"{folder / EXPERIMENT} is damaged or missing: it is rebuilt from the journal")
    if head is None or not _describes(head, scenario):
        contents.damaged.add(SCENARIO)

    shape = set(space_of(contents.problem).names), set(contents.problem.goals.metrics)
    ended = _ended(lines, *shape)
    contents.records = dict(sorted((_ended(backup, *shape) | ended).items()))
    if len(ended) < max(len(lines), len(contents.records)):
        contents.damaged.add(JOURNAL)
        _tell(
            f"{folder / JOURNAL} is damaged or incomplete: {len(lines) - len(ended)} lines cannot "
            f"be used, and {len(contents.records) - len(ended)} trials come from {EXPERIMENT}"
        )
    waiting = _records(pending, *shape)
    contents.pending = {i: r for i, r in waiting.items() if i not in contents.records}
    contents.confirmations = _ended(journal.read_lines(folder / CONFIRMATIONS), *shape)
    return contents


def _tell(message: str) -> None:
    warnings.warn(message, CfAxWarning, stacklevel=2)


def _start(folder: Path, heads: Iterable[dict[str, Any] | None]) -> Contents:
    """The problem of the first file whose scenario is valid."""
    cause = f"neither {EXPERIMENT} nor {SCENARIO} can be read"
    for head in filter(None, heads):
        try:
            scenario = Scenario(**head["scenario"])
            versions = {str(name): str(value) for name, value in head["versions"].items()}
        except MALFORMED as error:
            cause = f"its saved scenario is not valid: {error}"
            continue
        if (folder / NETWORK).exists():
            return Contents(Problem.of(scenario, load_saved_network(folder / NETWORK)), versions)
        if scenario.network.file is not None:
            raise InputError(f"{folder / NETWORK} is missing: a run moves as a whole folder")
        return Contents(Problem.of(scenario), versions, damaged={NETWORK})
    raise InputError(f"the run {folder} cannot be opened: {cause}")


def _describes(head: dict[str, Any], scenario: Scenario) -> bool:
    """Whether a file has this scenario, apart from what a resume may change."""
    try:
        changes = {"search": {"trials": scenario.search.trials}, "simulator": scenario.simulator}
        return Scenario(**head["scenario"]).replace(**changes) == scenario
    except MALFORMED:
        return False


def _pending(folder: Path) -> list[Any]:
    try:
        return list(json.loads((folder / PENDING).read_bytes()))
    except FileNotFoundError:
        return []
    except MALFORMED:
        _tell(f"{folder / PENDING} is damaged: the trials that were in progress are dropped")
        return []


def _records(lines: Iterable[Any], names: set[str], needed: set[str]) -> dict[int, Record]:
    """The lines that are trials with these parameters and, if completed, these metrics."""
    records = {}
    for line in lines:
        with suppress(*MALFORMED):
            record = Record.from_json(line)
            whole = record.evaluation is None or needed <= record.metrics.keys()
            if whole and record.parameters.keys() == names:
                records[record.trial] = record
    return records


def _ended(lines: Iterable[Any], names: set[str], needed: set[str]) -> dict[int, Record]:
    return {i: r for i, r in _records(lines, names, needed).items() if r.status != "pending"}
