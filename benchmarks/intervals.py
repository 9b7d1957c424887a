"""How often the 95% intervals hold the truth, from 5 drops up.

Three schemes are scored on 2,000 drops of a small textbook network, whose pooled values stand for
the truth. Seeded samples of a few drops then each give an interval.
"""

import sys

import numpy as np

import cf_ax
from benchmarks.support import report
from cf_ax.radio.evaluation import Evaluation
from cf_ax.scoring.intervals import gain, interval

NETWORK = {"deployment": "textbook", "aps": 25, "ues": 16, "side_m": 500, "tau_p": 6, "seed": 7}
POPULATION, SAMPLES = 2000, 600
SIZES = (5, 10, 30)
METRICS = ("mean_ue_se", "min_ue_se", "p5_ue_se", "median_ue_se")


def sample(result: Evaluation, picks: np.ndarray) -> Evaluation:
    by_drop = {name: values[picks] for name, values in result.by_drop.items()}
    few = Evaluation({}, {}, result.se_ul[picks], result.se_dl[picks], by_drop=by_drop)
    every = np.arange(len(picks))[None]
    few.metrics.update({name: float(few.resampled(name, every)[0]) for name in METRICS})
    return few


def main() -> bool:
    scenario = cf_ax.Scenario(network=NETWORK | {"drops": POPULATION})
    ours, *rivals = (cf_ax.evaluate(scenario, policy=p) for p in ("open-loop", "textbook", "equal"))
    rng, met = np.random.default_rng(0), []
    for size in SIZES:
        held: dict[str, list[bool]] = {}
        for picks in rng.integers(POPULATION, size=(SAMPLES, size)):
            few = sample(ours, picks)
            for rival, name in zip(rivals, ("the textbook's rule", "equal power"), strict=True):
                theirs = sample(rival, picks)
                for metric in METRICS:
                    found, truth = (
                        gain(few, theirs, metric),
                        ours.metrics[metric] / rival.metrics[metric],
                    )
                    held.setdefault(f"{metric} over {name}", []).append(
                        found.low <= truth <= found.high
                    )
            for metric in METRICS:
                low, high = interval(few, metric)
                held.setdefault(f"{metric} itself", []).append(low <= ours.metrics[metric] <= high)
        for what, hits in sorted(held.items()):
            met.append(report(f"{size} drops, {what}", np.mean(hits), least=0.93, most=0.98))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
