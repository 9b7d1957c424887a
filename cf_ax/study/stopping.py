"""Why a search ends before its last trial."""

import time
from dataclasses import dataclass

from cf_ax.errors import RunError
from cf_ax.scenario.spec import SimulatorSpec
from cf_ax.scenario.start import ADDED, RULES, SOBOL
from cf_ax.storage.run import Run

_LEAST_GAIN = 1e-3


@dataclass(frozen=True, eq=False)
class Watch:
    """Judges only what has happened since it was made, so that a stopped run can be resumed."""

    run: Run
    earlier: int
    start_s: float

    @classmethod
    def of(cls, run: Run) -> "Watch":
        return cls(run, len(run.records), time.monotonic())

    def require_results(self) -> None:
        limit = (self.run.scenario.simulator or SimulatorSpec()).max_failures
        recent = list(self.run.records.values())[self.earlier :][-limit:]
        if len(recent) == limit and all(record.status == "failed" for record in recent):
            what = "policy or simulator" if self.run.scenario.policy else "simulator"
            raise RunError(
                f"stopped after {limit} failed trials in a row. The last: {recent[-1].reason}\n"
                f"Mend the {what}, then resume {self.run.folder}"
            )

    def reason(self) -> str | None:
        """Why no further trial should start, if so."""
        search = self.run.scenario.search
        if search.time_budget_s and time.monotonic() - self.start_s >= search.time_budget_s:
            return f"the time budget of {search.time_budget_s:g} s is spent"
        if search.patience and self._stalled(search.patience):
            return f"the hypervolume has stalled for {search.patience} trials"
        return None

    def _stalled(self, patience: int) -> bool:
        run, records = self.run, list(self.run.records.values())
        unguided = {RULES, ADDED} | ({SOBOL} - {run.scenario.search.strategy.title()})
        if sum(record.generator not in unguided for record in records[self.earlier :]) < patience:
            return False
        now, before = (
            [r.metrics for r in rs if r.metrics] for rs in (records, records[:-patience])
        )
        goals = run.problem.goals.anchored(now)
        return goals.hypervolume(now) <= goals.hypervolume(before) * (1 + _LEAST_GAIN)
