"""Feedback against tuned rivals, on drops that none was tuned on.

python -m benchmarks.policies [lp-mmse] [mr] [three-slope] [loads]

The runs are kept in runs/benchmarks/policies, so the same command again resumes.
"""

import sys
from pathlib import Path

from scipy.stats import gmean

import cf_ax
from benchmarks.support import report

FOLDER = Path("runs/benchmarks/policies")
CASES = {
    "lp-mmse": {},
    "mr": {"radio": {"processing": "mr"}},
    "three-slope": {"radio": {"processing": "mr"}, "network": {"deployment": "three-slope"}},
}
"""Changes to the `textbook` scenario."""


def finished(scenario: cf_ax.Scenario, name: str) -> cf_ax.Study:
    folder = FOLDER / name
    study = cf_ax.resume(folder) if folder.exists() else cf_ax.launch(scenario, folder)
    print(study, flush=True)
    return study


def loads() -> list[bool]:
    """One setting for all loads, against the tuned open-loop policy and each load's own setting."""
    scenario = cf_ax.load_scenario("textbook-loads")
    together = finished(scenario, "loads")
    gains = together.gains().query("scheme == 'open-loop' and metric == 'p5_ue_se'")
    met = [report("Geometric mean over open-loop", gmean(gains.ratio), least=1.13)]
    # Each load gets the calls that it had of the one search.
    search = {"tune": "apart", "budget": scenario.search.budget // len(gains)}
    apart = finished(scenario.replace(search=search, rivals={}), "loads-apart").table()
    for ues, ours, own in zip(gains["network.ues"], gains.ours, apart.p5_ue_se, strict=True):
        met.append(report(f"At {ues} UEs, over its own setting", ours / own, least=0.97))
    return met


if __name__ == "__main__":
    met = []
    for name in sys.argv[1:] or [*CASES, "loads"]:
        if name == "loads":
            met += loads()
        else:
            finished(cf_ax.load_scenario("textbook").replace(**CASES[name]), name)
    sys.exit(not all(met))
