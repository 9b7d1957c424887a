"""Tuned feedback against the tuned fractional rule, on drops that neither was tuned on.

The runs are kept in runs/benchmarks/policies, so the same command again resumes.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

import cf_ax
from benchmarks.support import report
from cf_ax.api.direct import solve_problem
from cf_ax.execution.evaluator import Evaluator
from cf_ax.execution.tasks import drop_seed
from cf_ax.radio.evaluation import Evaluation, pooled
from cf_ax.schemes.field import TUNED_RULE
from cf_ax.study.gains import gain, rule_results

FOLDER = Path("runs/benchmarks/policies")
CASES = {
    "lp-mmse": {},
    "mr": {"radio": {"processing": "mr"}},
    "p-mmse": {
        "radio": {"processing": "p-mmse", "realizations": 50},
        "network": {"drops": 8, "test_drops": 30},
    },
    "three-slope": {"radio": {"processing": "mr"}, "network": {"deployment": "three-slope"}},
}
"""Changes to the `textbook` scenario."""
SOLVED_DROPS = 10
METRICS = ("p5_ue_se", "mean_ue_se")


def finished(scenario: cf_ax.Scenario, name: str) -> cf_ax.Study:
    folder = FOLDER / name
    return cf_ax.resume(folder) if folder.exists() else cf_ax.launch(scenario, folder)


def show(label: str, ours: Evaluation, theirs: Evaluation) -> list[float]:
    """Print both metrics, and return their ratios."""
    gains = [gain(ours, theirs, metric) for metric in METRICS]
    for metric, g in zip(METRICS, gains, strict=True):
        interval = f"{g.ratio:.3f} ({g.low:.3f} to {g.high:.3f})"
        print(f"{label}, {metric}: {g.ours:.3f} against {g.theirs:.3f}, {interval}", flush=True)
    return [g.ratio for g in gains]


def searched_rule(scenario: cf_ax.Scenario, name: str) -> Evaluation:
    """The fractional rule, given as many trials as feedback, all spent on the percentile."""
    search = {"space": "fractional", "objectives": METRICS[:1]}
    study = finished(scenario.replace(search=search), f"{name}-fractional")
    return study.test(study.best().trial)


def ceiling(study: cf_ax.Study) -> Evaluation:
    """The first test drops, each solved for its weakest UE and scored on the policy's fading."""
    problem, parts = study._run.problem, []
    for drop in problem.drop_list(test=True)[:SOLVED_DROPS]:
        model = Evaluator(problem).model_of(drop)
        allocation = solve_problem(replace(problem, first=model), "min_ue_se", None, 0).allocation
        parts.append(model.evaluate(allocation, drop_seed(0, drop), errors=False))
    return pooled(parts)


def first_drops(evaluation: Evaluation) -> Evaluation:
    parts = []
    for ul, dl in zip(evaluation.se_ul[:SOLVED_DROPS], evaluation.se_dl, strict=False):
        se = ul + dl
        metrics = {"p5_ue_se": np.percentile(se, 5), "mean_ue_se": se.mean(), "total_se": se.sum()}
        parts.append(Evaluation(metrics, {}, ul, dl))
    return pooled(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    for name in parser.parse_args().cases:
        scenario = cf_ax.load_scenario("textbook").replace(**CASES[name])
        study = finished(scenario, name)
        ours, rules = study.test(), rule_results(study._run, test=True)
        print(study.policy())
        for label, rule in rules.items():
            show(f"{name}, feedback over {label}", ours, rule)
        rivals = [rules[TUNED_RULE]]
        if name != "p-mmse":  # its grid alone has four times the trials
            rivals.append(searched_rule(scenario, name))
        # Picking the rival by its test result can only favour it.
        rival = max(rivals, key=lambda rule: rule.metrics[METRICS[0]])
        ratios = show(f"{name}, feedback over the best tuned rule", ours, rival)
        if name == "lp-mmse":
            report("Gain in the 95%-likely SE", ratios[0], least=1.2)
            report("Gain in the mean SE", ratios[1], least=1)
        if name != "p-mmse":
            label, rule = f"{name}, {SOLVED_DROPS} drops", first_drops(rival)
            show(f"{label}, feedback", first_drops(ours), rule)
            show(f"{label}, solve", ceiling(study), rule)


if __name__ == "__main__":
    main()
