"""A small run of each kind that a report must handle."""

from pathlib import Path
from shutil import copytree

import numpy as np
import pandas as pd

import cf_ax
from cf_ax.storage.run import Run
from tests.report.support import MARKUP, NETWORK, flaky, named, run_of, small

_FORMAT_1 = Path(__file__).parents[1] / "data" / "runs" / "format-1"
THREE = ["total_se", "min_ue_se", "transmit_power_mw"]
EIGHT = [f"m{number}" for number in range(8)]
SCHEMES = ["even", MARKUP, "odd"]
LIKELY = ["p5_ue_se", "mean_ue_se"]


def many(network=None, search=None, **tables):
    """A scenario of 4 searched drops and 12 test drops, which starts with the field's rules."""
    network = NETWORK | {"ues": 5, "drops": 4, "test_drops": 12} | (network or {})
    search = {"objectives": LIKELY} | (search or {})
    return cf_ax.Scenario(name="many", network=network, search=search, **tables)


def own_rule(network, parameters):
    weight = network.gain.sum(axis=0) ** (-parameters["step"] * (parameters["scheme"] == "even"))
    p_dl_mw = network.connectivity * 10.0 * parameters["rounds"]
    return {"p_ul_mw": 100 * weight / weight.max(), "p_dl_mw": p_dl_mw}


def interference_free(allocation, network):
    """Unlike the built-in model, it rewards full power."""
    snr = network.gain / network.noise_mw
    uplink, downlink = (
        (allocation.p_ul_mw * snr).sum(axis=0),
        (allocation.p_dl_mw * snr).sum(axis=0),
    )
    return np.log2(1 + uplink), np.log2(1 + downlink)


def _own_metric(allocation):
    return {"delay": float(allocation.p_ul_mw.sum())}


def _eight(parameters):
    shift = parameters["rounds"] + (parameters["scheme"] == "even") + parameters["step"]
    return {name: float(np.sin(at + at * shift) - 2) for at, name in enumerate(EIGHT, 1)}


def _own_drops(parameters):
    return {"se": np.random.default_rng(0).random((6, 10)) ** parameters["step"]}


_PARAMETERS = {
    "step": {"range": [0.01, 1.0], "log": True},
    "rounds": {"range": [1, 5], "type": "int"},
    "scheme": {"values": SCHEMES},
}


def _steered(out):
    """No network and eight objectives, with an added trial and a discarded one."""
    simulator = {"metrics": dict.fromkeys(EIGHT, "max") | {"m1": "min"}}
    search = {"objectives": EIGHT}
    scenario = cf_ax.Scenario(parameters=_PARAMETERS, simulator=simulator, search=search)
    study = cf_ax.load(run_of(scenario, out, 6, simulator=_eight).folder)
    point = {"step": 0.5, "rounds": 2, "scheme": MARKUP}
    study.add(point, _eight(point))
    study.discard(2, f"cable loose {MARKUP}")
    return Run.open(study.folder)


def _warm(out):
    """Starts from a table of earlier results, and runs out of time."""
    search = {"objectives": LIKELY, "time_budget_s": 1e-6}
    scenario = cf_ax.Scenario(parameters=_PARAMETERS, simulator={}, search=search)
    earlier = {"step": [0.1, 0.9], "rounds": 1, "scheme": "even"}
    table = pd.DataFrame(earlier | {"p5_ue_se": [2.0, 1.0], "mean_ue_se": [3.0, 4.0]})
    return run_of(scenario, out, 5, simulator=_own_drops, warm_start=table)


def _stalled(out):
    search = {"objectives": ["flat"], "patience": 3}
    simulator = {"metrics": {"flat": "max"}}
    scenario = cf_ax.Scenario(parameters=_PARAMETERS, simulator=simulator, search=search)
    return run_of(scenario, out, 20, simulator=lambda parameters: {"flat": 1.0})


_OWN = {"simulator": {"metrics": {"delay": "min"}}, "search": {"objectives": ["delay"]}}
_PILOTS = {"network.tau_p": {"range": [2, 5], "type": "int"}}
CASES = {
    "plain": lambda out: run_of(small({"transmission": "joint"}), out, 14),
    "other seed": lambda out: run_of(small({"transmission": "joint"}), out, 5, seed=1),
    "three noisy": lambda out: run_of(
        small(objectives=THREE, constraints=["jain >= 0.7"], noise=0.05, confirm=2), out, 9
    ),
    "least power": lambda out: run_of(
        small(objectives=["transmit_power_mw"], constraints=["total_se >= 1"]), out, 8
    ),
    "infeasible": lambda out: run_of(small(constraints=["total_se >= 1000"]), out, 1),
    "monte carlo": lambda out: run_of(
        small({"transmission": "joint", "processing": "l-mmse", "realizations": 20}), out, 1
    ),
    "link": lambda out: run_of("link-shares", out, 6, batch=2),
    "named": lambda out: run_of(named(), out, 8, simulator=flaky),
    "own metric": lambda out: run_of(small().replace(**_OWN), out, 3, simulator=_own_metric),
    "no trials": lambda out: run_of(small().replace(simulator={}), out, 3),
    "emulator": lambda out: run_of(small(objectives=["total_se"]), out, 2, strategy="emulator"),
    "many": lambda out: run_of(many(search={"space": "feedback"}), out, 9),
    "untested": lambda out: run_of(
        many({"test_drops": 0, "fading": "rician"}, {"space": "fractional"}), out, 4
    ),
    "own policy": lambda out: run_of(
        many(parameters=_PARAMETERS | _PILOTS), out, 5, policy=own_rule
    ),
    "own simulator": lambda out: run_of(
        many(search={"space": "fractional"}), out, 4, simulator=interference_free
    ),
    "pilots": lambda out: run_of(
        small({"transmission": "joint"}).replace(parameters=_PILOTS), out, 3
    ),
    "own drops": lambda out: run_of(
        cf_ax.Scenario(parameters=_PARAMETERS, simulator={}, search={"objectives": LIKELY}),
        out,
        10,
        simulator=_own_drops,
    ),
    "steered": _steered,
    "warm": _warm,
    "stalled": _stalled,
    "format 1": lambda out: Run.open(copytree(_FORMAT_1, out)),
}
