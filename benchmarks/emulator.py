"""The emulator against the model-free loop and the white box, on black-box simulators.

    python -m benchmarks.emulator [TABLE ...]

Figures are kept in runs/emulator, so it resumes; delete that folder to measure afresh.
"""

import json
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

import cf_ax
from benchmarks.support import chosen, report
from cf_ax.radio.allocation import Allocation, Powers
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network
from cf_ax.radio.power_rules import fractional_downlink, fractional_uplink, heuristics
from cf_ax.radio.rates import Sinr
from cf_ax.scenario.design import problem_of
from cf_ax.solvers.solutions import solve
from cf_ax.torch_state import one_thread

CACHE = Path("runs/emulator")
DROPS, CALLS = range(5), 10
WEAKEST, PAIR = ("min_ue_se",), ("total_se", "min_ue_se")
SCORING_REALIZATIONS, SCORING_SEED = 2000, 2**31  # no trial's seed is this large

Row = dict[str, float]


class Distorted(RadioModel):
    """Each transmitter turns a part of its signal into distortion, which our model leaves out.

    The part grows in proportion to its power, up to 5-40% at full power, drawn per device.
    """

    def sampled(self, powers: Powers, seed: int, *, errors: bool = True) -> Sinr:
        clean, limits = super().sampled(powers, seed, errors=errors), self.limits
        rng = np.random.default_rng(0)
        at_ap, at_ue = (torch.from_numpy(rng.uniform(0.05, 0.4, n)) for n in limits.links.shape)
        at_ap = at_ap * powers.p_dl_mw.sum(1) / limits.p_dl_max_mw
        received = powers.p_dl_mw * torch.from_numpy(self.network.gain) + 1e-100
        parts = at_ue * powers.p_ul_mw / limits.p_ul_max_mw, at_ap @ received / received.sum(0)
        pairs = zip(clean[:2], parts, strict=True)
        return Sinr(*((1 - part) * s / (1 + part * s) for s, part in pairs), clean.p_dl_mw)


@dataclass(frozen=True)
class Case:
    """A simulator, and the network and processing that a search is told about."""

    truth: RadioModel
    told: Network
    processing: str

    def answer(self, allocation: Allocation, seed: int) -> tuple[Any, Any]:
        """Each UE's SE, without standard errors, as most users' simulators give it."""
        result = self.truth.evaluate(allocation, seed, errors=False)
        return result.se_ul, result.se_dl

    def score(self, allocation: Allocation, draw: int = 0) -> Row:
        scorer = replace(self.truth, realizations=SCORING_REALIZATIONS)
        return scorer.evaluate(allocation, SCORING_SEED + draw, errors=False).metrics

    def scenario(self, strategy: str, objectives: tuple[str, ...], seed: int) -> cf_ax.Scenario:
        limits = self.truth.limits
        powers = {"p_ul_max_mw": limits.p_ul_max_mw, "p_dl_max_mw": limits.p_dl_max_mw}
        return cf_ax.Scenario(
            network=self.told,
            radio={"processing": self.processing, **powers},
            search={"objectives": objectives, "strategy": strategy, "seed": seed, "confirm": 0},
            simulator={"noisy": True},
        )

    def search(self, scenario: cf_ax.Scenario, folder: Path) -> cf_ax.Study:
        out = folder / scenario.search.strategy
        return cf_ax.launch(scenario, out, CALLS, simulator=self.answer, progress=False)


def textbook_case(drop: int, processing: str, **keys: Any) -> Case:
    """The search is told gains with an independent error of 2 dB deviation on every link."""
    network = {"deployment": "textbook", "aps": 16, "ues": 12, "seed": drop} | keys
    truth = problem_of(cf_ax.Scenario(network=network, radio={"processing": processing})).model
    error_db = np.random.default_rng(drop).normal(0, 2, truth.network.gain.shape)
    return Case(truth, truth.network.rescaled(10 ** (error_db / 10)), processing)


def unproposed(model: RadioModel, best: Allocation, rng: np.random.Generator) -> list[Allocation]:
    """Three each: the field's rules, quieter fractional rules, random powers, and `best` shaken."""
    limits, equal = model.limits, model.limits.equal_power()
    powers = []
    for spread_db in (1, 2, 3):
        uplink = fractional_uplink(model, rng.uniform(-1, 0.5))
        downlink = fractional_downlink(model, rng.uniform(-0.5, 1))
        powers += [
            [p * 10 ** rng.uniform(-1, 0) for p in (uplink, downlink)],
            [p * rng.random(p.shape) for p in (equal.p_ul_mw, equal.p_dl_mw)],
            [
                p * 10 ** rng.normal(0, spread_db / 10, p.shape)
                for p in (best.p_ul_mw, best.p_dl_mw)
            ],
        ]
    names = "equal-power", "fractional-both-directions", "3gpp-open-loop"
    return [heuristics(model)[name] for name in names] + [
        limits.allocation(up.clip(max=limits.p_ul_max_mw), limits.within_budget(down))
        for up, down in powers
    ]


def coverage(case: Case, study: cf_ax.Study, best: Allocation, drop: int) -> Row:
    """How often the 90% intervals hold on allocations not proposed, and how wide they are."""
    held, widths = [], []
    others = unproposed(case.truth, best, np.random.default_rng(drop))
    for draw, allocation in enumerate(others, 1):
        true, said = case.score(allocation, draw), study.predict(allocation, 0.9)
        held += [said.low[name] <= true[name] <= said.high[name] for name in PAIR]
        widths.append([(said.high[name] - said.low[name]) / true[name] for name in PAIR])
    width = {f"{n} width": w for n, w in zip(PAIR, np.median(widths, axis=0), strict=True)}
    return {"held": float(np.mean(held)), **width}


def weakest_ue(case: Case, drop: int, folder: Path) -> Row:
    """The loop is credited with the better of its pick and its last trial."""
    white_box = case.score(solve(case.truth, "min_ue_se").allocation)["min_ue_se"]
    study, loop = (
        case.search(case.scenario(strategy, WEAKEST, drop), folder)
        for strategy in ("emulator", "model-free")
    )
    best = study.allocation(study.best().trial)
    ends = [case.score(loop.allocation(trial)) for trial in (loop.best().trial, CALLS - 1)]
    return {
        "white box": white_box,
        "emulator": case.score(best)["min_ue_se"] / white_box,
        "model-free": max(end["min_ue_se"] for end in ends) / white_box,
        "model-free's pick": ends[0]["min_ue_se"] / white_box,
    } | coverage(case, study, best, drop)


def wrong_gains(drop: int, folder: Path) -> Row:
    return weakest_ue(textbook_case(drop, "p-mmse"), drop, folder)


def line_of_sight(drop: int, folder: Path) -> Row:
    case = textbook_case(drop, "lp-mmse", fading="rician", side_m=400, tau_p=6)
    return weakest_ue(case, drop, folder)


def wrong_processing(drop: int, folder: Path) -> Row:
    return weakest_ue(replace(textbook_case(drop, "lp-mmse"), processing="mr"), drop, folder)


def distortion(drop: int, folder: Path) -> Row:
    """The hypervolume over zero of each search's front."""
    case = textbook_case(drop, "lp-mmse")
    case = replace(case, truth=Distorted(case.truth.network, case.truth.limits, case.processing))
    row = {}
    for strategy in ("emulator", "model-free", "nehvi"):
        scenario = case.scenario(strategy, PAIR, drop)
        study = case.search(scenario, folder)
        front = [study.allocation(trial) for trial in study.pareto().trial]
        row[strategy] = problem_of(scenario).goals.hypervolume([*map(case.score, front)])
        if strategy == "emulator":
            row |= coverage(case, study, front[-1], drop)
    return row


def step(processing: str, folder: Path) -> Row:
    """Median CPU times at the textbook's full size, with steps and calls taking turns."""
    case = textbook_case(0, processing, aps=100, ues=40)
    study = cf_ax.launch(case.scenario("emulator", WEAKEST, 0), folder / "run", progress=False)
    times_s = []
    for seed in range(6):
        start_s = time.process_time()
        due = study.ask()
        asked_s = time.process_time()
        answer = case.answer(due.allocation, seed)
        times_s.append((asked_s - start_s, time.process_time() - asked_s))
        study.tell(due.trial, answer)
    step_s, call_s = np.median(times_s, axis=0)
    return {"step_s": step_s, "call_s": call_s, "calls": step_s / call_s}


def cached(name: str, measure: Callable[[Path], Row]) -> Row:
    path = CACHE / f"{name}.json"
    if not path.exists():
        with tempfile.TemporaryDirectory() as folder, one_thread():
            path.write_text(json.dumps(measure(Path(folder))))
        print(name, path.read_text(), file=sys.stderr)
    return dict(json.loads(path.read_text()))


def meets_targets(name: str, table: pd.DataFrame) -> bool:
    if name == "step":
        return report("simulator calls in a step, at most", table["calls"].max(), most=30)
    met = report("90% intervals held", table["held"].mean(), least=0.85)
    if name == "wrong_gains":
        met &= report("of the white box, on the worst drop", table["emulator"].min(), least=0.98)
    return met


def main() -> None:
    on_drops = wrong_gains, line_of_sight, wrong_processing, distortion
    tables: dict[str, Any] = {row.__name__: (row, DROPS) for row in on_drops}
    tables["step"] = step, ("lp-mmse", "p-mmse")
    names = chosen(tables, __doc__)
    CACHE.mkdir(parents=True, exist_ok=True)
    met = True
    for name in names:
        row, keys = tables[name]
        table = pd.DataFrame([cached(f"{name} {key}", partial(row, key)) for key in keys], keys)
        print("", name, table.to_string(float_format="{:.3f}".format), sep="\n")
        met &= meets_targets(name, table)
    sys.exit(not met)


if __name__ == "__main__":
    main()
