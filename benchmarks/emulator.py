"""The emulator against the white box and policy NEHVI, on a Monte Carlo simulator.

    python -m benchmarks.emulator [--tables NAME ...] [--seeds N]

Runs are kept in runs/emulator, so it resumes; delete that folder to measure afresh. Each search
picks its own front by posterior mean, and the picks are scored on 2,000 fresh realisations.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.stats import norm

import cf_ax
from cf_ax.deployments.building import draw_network
from cf_ax.deployments.keys import DeploymentKeys
from cf_ax.radio.allocation import Allocation, Powers
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network
from cf_ax.radio.rates import Sinr
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.spec import Scenario
from cf_ax.solvers.solutions import solve
from cf_ax.storage.run import Run
from cf_ax.threads import one_thread
from tests.support import NETWORKS, model_of

CACHE = Path("runs/emulator")
RADIO = {"processing": "l-mmse", "p_dl_max_mw": 1000}
WEAKEST, PAIR = ("min_ue_se",), ("total_se", "min_ue_se")
SCORING_REALIZATIONS, SCORING_SEED = 2000, 2**31  # no trial's seed is this large


class Distorted(RadioModel):
    """Each transmitter turns a part of its signal into distortion, which the twin does not model.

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
    """A simulator, and the network that a search is told about, if that is another one."""

    name: str
    truth: RadioModel
    told: Network | None = None

    def score(self, allocation: Allocation) -> dict[str, float]:
        scorer = replace(self.truth, realizations=SCORING_REALIZATIONS)
        return scorer.evaluate(allocation, SCORING_SEED).metrics


def fixed_network() -> Case:
    return Case("ap20_ue30_m4", model_of(NETWORKS / "ap20_ue30_m4.npz", **RADIO))


def cached(name: str, measure: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    path = CACHE / f"{name}.json"
    if not path.exists():
        start_s = time.process_time()
        figures = measure()
        path.write_text(json.dumps(figures | {"cpu_s": time.process_time() - start_s}))
        print(name, path.read_text(), file=sys.stderr)
    return json.loads(path.read_text())


def white_box(case: Case) -> float:
    def measure() -> dict[str, float]:
        return case.score(solve(case.truth, "min_ue_se").allocation)

    return cached(f"{case.name} white box", measure)["min_ue_se"]


def search(
    case: Case, strategy: str, objectives: tuple[str, ...], calls: int, seed: int
) -> dict[str, Any]:
    """The hypervolume over zero of the scored front; for one objective, its value."""
    name = f"{case.name} {strategy} {'+'.join(objectives)} {calls} {seed}"

    def measure() -> dict[str, Any]:
        scenario = Scenario(
            network=case.told or case.truth.network,
            radio=RADIO,
            search={"objectives": objectives, "strategy": strategy, "seed": seed, "confirm": 0},
            simulator={"noisy": True} if case.told else None,
        )
        simulator = case.truth.evaluate if case.told else None
        keys = {"trials": calls, "simulator": simulator, "progress": False}
        if (CACHE / name).exists():
            study = cf_ax.resume(CACHE / name, **keys)
        else:
            study = cf_ax.launch(scenario, out=CACHE / name, **keys)
        front = [case.score(study.allocation(trial)) for trial in study.pareto()["trial"]]
        held = [
            abs(record.metrics[metric] - expected["mean"])
            <= norm.ppf(0.95) * np.hypot(expected["sd"], record.evaluation.stderr[metric])
            for record in Run.open(CACHE / name).completed
            for metric, expected in record.predicted.items()
        ]
        value = Problem.of(scenario).goals.hypervolume(front)
        return {"value": value, "held": float(np.mean(held)) if held else None}

    return cached(name, measure)


def against_white_box(case: Case, seed: int) -> dict[str, float]:
    run, best = search(case, "emulator", WEAKEST, 20, seed), white_box(case)
    return {
        "emulator, 20 calls": run["value"],
        "white box": best,
        "ratio": run["value"] / best,
        "90% intervals held": run["held"],
    }


def against_nehvi(case: Case, seed: int, calls: int, nehvi_calls: int) -> dict[str, float]:
    run = search(case, "emulator", PAIR, calls, seed)
    nehvi = search(case, "nehvi", PAIR, nehvi_calls, seed)
    return {
        f"emulator, {calls} calls": run["value"],
        f"policy NEHVI, {nehvi_calls} calls": nehvi["value"],
        "ratio": run["value"] / nehvi["value"],
        "90% intervals held": run["held"],
        "emulator CPU s a call": run["cpu_s"] / calls,
    }


def weakest_ue(seed: int) -> dict[str, float]:
    return against_white_box(fixed_network(), seed)


def other_drops(seed: int) -> dict[str, float]:
    """A new drop of the same kind for each seed."""
    network = draw_network(
        DeploymentKeys(aps=20, ues=30, antennas=4, side_m=1000, seed=100 + seed, tau_p=10)
    )
    return against_white_box(Case(f"drop {100 + seed}", model_of(network, **RADIO)), seed)


def hypervolume(seed: int) -> dict[str, float]:
    return against_nehvi(fixed_network(), seed, 20, 100)


def wrong_gains(seed: int) -> dict[str, float]:
    """Both searches are told gains with independent errors of 6 dB standard deviation."""
    truth = fixed_network().truth
    error_db = np.random.default_rng(seed).normal(0, 6, truth.network.gain.shape)
    told = replace(truth.network, gain=truth.network.gain * 10 ** (error_db / 10))
    return against_nehvi(Case("wrong gains", truth, told), seed, 60, 60)


def distortion(seed: int) -> dict[str, float]:
    ideal = fixed_network().truth
    truth = Distorted(ideal.network, ideal.limits, ideal.processing)
    return against_nehvi(Case("distortion", truth, ideal.network), seed, 60, 60)


def main() -> None:
    rows = (weakest_ue, other_drops, hypervolume, wrong_gains, distortion)
    tables = {row.__name__: row for row in rows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    CACHE.mkdir(parents=True, exist_ok=True)
    for name in options.tables:
        with one_thread():
            table = pd.DataFrame(map(tables[name], range(options.seeds))).rename_axis("seed")
        table.loc["median"] = table.median()
        print(name, table.to_string(float_format="{:.3f}".format), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
