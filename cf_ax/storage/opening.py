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
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.spec import Scenario
from cf_ax.storage import journal, snapshot
from cf_ax.storage.migrations import scenario_of, with_later_metrics
from cf_ax.storage.network_copies import NETWORK, saved_drops
from cf_ax.storage.records import MALFORMED, Assessment, Record

SCENARIO = "scenario.json"
EXPERIMENT = "experiment.json"
JOURNAL = "trials.jsonl"
PENDING = "pending.json"
CONFIRMATIONS = "confirmations.jsonl"
ASSESSMENTS = "assessments.jsonl"
FILES = (SCENARIO, EXPERIMENT, NETWORK, JOURNAL, PENDING, CONFIRMATIONS, ASSESSMENTS)


@dataclass(eq=False)
class Contents:
    """What a run folder holds.

    Attributes:
        versions: Of the packages that started the run.
        records, pending, confirmations: By trial number.
        assessments: By subject, and whether they are on the test drops.
        damaged: Names of the files that the next writer must rebuild.
        in_snapshot: How many ended trials `experiment.json` has.
    """

    problem: Problem
    versions: dict[str, str]
    records: dict[int, Record] = field(default_factory=dict)
    pending: dict[int, Record] = field(default_factory=dict)
    confirmations: dict[int, Record] = field(default_factory=dict)
    assessments: dict[tuple[int | str, bool], Assessment] = field(default_factory=dict)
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

    problem = contents.problem
    usable = _ended(lines, problem)
    # A discarded trial has two lines, of which the later one counts.
    ended = {record.trial: record for record in usable}
    restored = [r for r in _ended(backup, problem) if r.discarded or r.trial not in ended]
    restored = [r for r in restored if not (r.trial in ended and ended[r.trial].discarded)]
    contents.records = dict(sorted((ended | {r.trial: r for r in restored}).items()))
    if restored or len(usable) < len(lines):
        contents.damaged.add(JOURNAL)
        _tell(
            f"{folder / JOURNAL} is damaged or incomplete: {len(lines) - len(usable)} lines cannot "
            f"be used, and {len(restored)} trials come from {EXPERIMENT}"
        )
    waiting = _records(pending, problem)
    contents.pending = {r.trial: r for r in waiting if r.trial not in contents.records}
    confirmations = _ended(journal.read_lines(folder / CONFIRMATIONS), problem)
    contents.confirmations = {record.trial: record for record in confirmations}
    for line in journal.read_lines(folder / ASSESSMENTS):
        with suppress(*MALFORMED):  # what is missing is simulated again at the next resume
            found = Assessment.from_json(line)
            contents.assessments[found.subject, found.test] = found
    return contents


def _tell(message: str) -> None:
    warnings.warn(message, CfAxWarning, stacklevel=2)


def _start(folder: Path, heads: Iterable[dict[str, Any] | None]) -> Contents:
    """The problem of the first file whose scenario is valid."""
    cause = f"neither {EXPERIMENT} nor {SCENARIO} can be read"
    for head in filter(None, heads):
        try:
            scenario = scenario_of(head)
            versions = {str(name): str(value) for name, value in head["versions"].items()}
        except MALFORMED as error:
            cause = f"its saved scenario is not valid: {error}"
            continue
        if scenario.network is None:
            return Contents(Problem.of(scenario), versions)
        if (folder / NETWORK).exists() or scenario.network.file is not None:
            return Contents(Problem.of(scenario, saved_drops(folder, scenario.network)), versions)
        return Contents(Problem.of(scenario), versions, damaged={NETWORK})
    raise InputError(f"the run {folder} cannot be opened: {cause}")


def _describes(head: dict[str, Any], scenario: Scenario) -> bool:
    """Whether a file has this scenario, apart from what a resume may change."""
    try:
        search = scenario.search.model_dump(include={"trials", "time_budget_s"})
        free = {n: getattr(scenario, n) for n in ("name", "description", "simulator", "policy")}
        return scenario_of(head).replace(search=search, **free) == scenario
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


def _records(lines: Iterable[Any], problem: Problem) -> list[Record]:
    """The lines that are trials of this problem, with its metrics if they are completed."""
    names, needed = set(problem.space.all_names), set(problem.goals.metrics)
    choices = [knob for knob in problem.space.knobs if knob.values]
    records = []
    for line in lines:
        with suppress(*MALFORMED):
            record = Record.from_json(line)
            whole = record.evaluation is None or needed <= record.metrics.keys()
            known = all(knob.admits(record.parameters[knob.name]) for knob in choices)
            if whole and known and record.parameters.keys() == names:
                records.append(with_later_metrics(record))
    return records


def _ended(lines: Iterable[Any], problem: Problem) -> list[Record]:
    return [record for record in _records(lines, problem) if record.status != "pending"]
