"""The trials that a reader can choose between, each with its network and allocation again."""

from dataclasses import dataclass

import numpy as np

from cf_ax.radio.allocation import Allocation
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.model import RadioModel
from cf_ax.scoring.trials import trial_model, trial_plan
from cf_ax.storage.search import Search
from cf_ax.study import results
from cf_ax.study.results import TrialEstimate

_MOST_TRIALS = 40  # over all conditions
_MOST_CELLS = 50_000  # AP-UE pairs over all the allocations, at about 150 bytes each


@dataclass(frozen=True, eq=False)
class Replay:
    """A trial, worked out again without running any of the user's code.

    Attributes:
        model: With the trial's own access, if it has an access rule or only one network.
        allocation: On one network only, as no single one stands for many drops.
        noiseless: Its result, where `search.noise` has withheld each UE's SE.
    """

    pick: TrialEstimate
    model: RadioModel | None = None
    allocation: Allocation | None = None
    noiseless: Evaluation | None = None


def replays(search: Search) -> dict[int, Replay]:
    """By number, the suggested trial, then as many of the front as a page has room for.

    A trial that has had only some of the drops is left out: no rival is on equal terms with it.
    """
    if (suggested := results.suggested(search)) is None:
        return {}
    problem, room = search.problem, max(1, _MOST_TRIALS // len(search.store.design.conditions))
    if problem.cases.only_model:
        room = min(room, _MOST_CELLS // problem.model.network.gain.size)
    rest = [
        pick
        for pick in results.front(search)
        if pick.record.drops is None and pick.record is not suggested.record
    ]
    spread = np.linspace(0, len(rest) - 1, np.clip(room - 1, 0, len(rest))).round()
    picks = [suggested, *(rest[int(at)] for at in spread)]
    return {pick.record.trial: replay(search, pick, whole=room > 0) for pick in picks}


def replay(search: Search, pick: TrialEstimate, whole: bool = True) -> Replay:
    problem, record = search.problem, pick.record
    undecided = problem.scheme.access_code and record.decision is None
    if not problem.cases.models or undecided or not whole:
        return Replay(pick)
    if not (problem.cases.only_model and (problem.scheme.replayable or record.allocation)):
        return Replay(pick, trial_model(search, record) if problem.scenario.access else None)
    model, allocation = trial_plan(search, record)
    withheld = record.noiseless and problem.simulator.cheap
    return Replay(pick, model, allocation, model.evaluate(allocation) if withheld else None)
