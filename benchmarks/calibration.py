"""The emulator against the solver on the true gains, when the scenario's are wrong by 7 dB.

    python -m benchmarks.calibration [CASE ...]

Figures are kept in runs/emulator, so it resumes; delete that folder to measure afresh.
"""

import resource
import sys
import time
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import cf_ax
from benchmarks.emulator import CACHE, PAIR, WEAKEST, Case, Row, cached, coverage
from benchmarks.support import chosen, report
from cf_ax.goals import Metrics
from cf_ax.scenario.design import problem_of
from cf_ax.study.results import emulator_of

GAIN_ERROR_DB = 7
PER_LINK = {"transmission": "per-link", "split": "per-link"}


@dataclass(frozen=True)
class Setting:
    """A family of networks, and the targets for the medians over them.

    Attributes:
        plain: By network seed, the best `total_se` and hypervolume that multi-start gradient ascent
            finds on the true gains with no moves between links, with a front of nine points.
            It is None with joint transmission, where that ascent is `solve` itself.
        calls: After each of these numbers of calls, the run's own pick is scored.
        noise: The relative deviation of the noise on each UE's SE in each direction.
    """

    network: dict[str, Any]
    radio: dict[str, Any]
    objectives: tuple[str, ...]
    calls: tuple[int, ...]
    plain: dict[int, tuple[float, float] | None]
    targets: dict[str, float]
    noise: float = 0.0

    def scenario(self, seed: int) -> cf_ax.Scenario:
        return cf_ax.Scenario(
            network=self.network | {"seed": seed},
            radio=self.radio | {"gain_error_db": GAIN_ERROR_DB},
            search={"objectives": self.objectives, "strategy": "emulator", "confirm": 0},
        )


SETTINGS = {
    "20x30": Setting(
        {"aps": 20, "ues": 30, "side_m": 1000},
        PER_LINK,
        PAIR,
        (10, 16),
        {
            1: (216.7, 1310.0),
            2: (223.51, 1504.6),
            3: (226.95, 1517.7),
            4: (212.52, 1232.9),
            5: (231.91, 1596.5),
        },
        {"hypervolume at 16 over plain": 0.98},
    ),
    "40x60": Setting(
        {"aps": 40, "ues": 60, "side_m": 1400},
        PER_LINK,
        PAIR,
        (20,),
        {
            1: (373.1, 2031.4),
            2: (369.37, 1874.2),
            3: (376.08, 2093.4),
            4: (369.79, 1957.3),
            5: (368.87, 1886.6),
        },
        {"total_se at 20 over plain": 0.97, "hypervolume at 20 over plain": 0.92},
        noise=0.02,
    ),
    "joint": Setting(
        {"deployment": "textbook", "aps": 16, "ues": 12},
        {"processing": "lp-mmse"},
        WEAKEST,
        (15,),
        dict.fromkeys(range(26, 31)),
        {"hypervolume at 15 over solve": 0.95},
    ),
}


def values(setting: Setting, seed: int, results: list[Metrics]) -> Row:
    goals = problem_of(setting.scenario(seed)).goals
    found = {"hypervolume": goals.hypervolume(results)}
    if "total_se" in goals.names:
        found["total_se"] = max(result["total_se"] for result in results)
    return found


def solved(setting: Setting, seed: int, folder: Path) -> Row:
    front = cf_ax.solve_front(setting.scenario(seed), points=9)
    return values(setting, seed, [solution.evaluation.metrics for solution in front])


def searched(setting: Setting, seed: int, folder: Path) -> Row:
    """The simulator is a black box that returns each UE's SE, with no standard errors."""
    scenario = setting.scenario(seed)
    problem = problem_of(scenario)
    case = Case(problem.model, problem.told_model.network, problem.model.processing)
    noisy = setting.noise > 0 or not case.truth.exact
    study = cf_ax.launch(
        scenario.replace(simulator={"noisy": noisy}), folder / "run", progress=False
    )
    rng, row, times_s = np.random.default_rng(seed), {}, []
    for call in range(1, setting.calls[-1] + 1):
        start_s = time.process_time()
        due = study.ask()
        times_s.append(time.process_time() - start_s)
        se = np.array(case.answer(due.allocation, call))
        study.tell(due.trial, tuple(se * (1 + setting.noise * rng.normal(size=se.shape))))
        if call in setting.calls:
            front = [study.allocation(trial) for trial in study.pareto().trial]
            found = values(setting, seed, [*map(case.score, front)])
            row |= {f"{name} at {call}": value for name, value in found.items()}
    row |= {"median_s": float(np.median(times_s)), "longest_s": max(times_s)}
    row["peak_gb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return row | gain_errors(case, study) | coverage(case, study, front[-1], seed)


def gain_errors(case: Case, study: cf_ax.Study) -> Row:
    """Of each UE's three strongest links: the median error, and how often its interval holds."""
    calibration, gain = emulator_of(study._search()).calibration, case.truth.network.gain
    assert calibration is not None
    strongest = np.argsort(-gain, axis=0).argsort(axis=0) < 3
    error_db = np.abs(10 * np.log10(study.calibrated().gain / gain))[strongest]
    return {
        "gain error_db": float(np.median(error_db)),
        "gains held": float(np.mean(error_db <= 1.645 * calibration.sd_db[strongest])),
        "estimated uncertainty_db": calibration.uncertainty_db,
    }


def table_of(name: str) -> pd.DataFrame:
    setting, rows = SETTINGS[name], []
    for seed, plain in setting.plain.items():
        row = cached(f"{name} {seed}", partial(searched, setting, seed))
        references = {"solve": cached(f"{name} solved {seed}", partial(solved, setting, seed))}
        if plain is not None:
            references["plain"] = {"total_se": plain[0], "hypervolume": plain[1]}
        for metric, call in product(references["solve"], setting.calls):
            value = row.pop(key := f"{metric} at {call}")
            row |= {f"{key} over {by}": value / best[metric] for by, best in references.items()}
        rows.append(row)
    table = pd.DataFrame(rows, list(setting.plain)).T
    return table.assign(median=table.median(axis=1), mean=table.mean(axis=1))


def main() -> None:
    names = chosen(SETTINGS, __doc__)
    CACHE.mkdir(parents=True, exist_ok=True)
    met = True
    for name in names:
        table = table_of(name)
        print("", name, table.to_string(float_format="{:.3f}".format), sep="\n")
        for key, least in SETTINGS[name].targets.items():
            met &= report(key, table.loc[key, "median"], least=least)
        met &= report("90% intervals held", table.loc["held", "mean"], least=0.85)
        met &= report("CPU seconds to choose a call", table.loc["longest_s"].max(), most=10)
        met &= report("GB of memory", table.loc["peak_gb"].max(), most=2)
    sys.exit(not met)


if __name__ == "__main__":
    main()
