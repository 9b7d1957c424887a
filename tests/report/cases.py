"""A small run of each kind that a report must handle."""

from pathlib import Path
from shutil import copytree

import numpy as np
import pandas as pd
import pytest

import cf_ax
from tests.report.support import MARKUP, flaky, named, run_of, small
from tests.support import many

_SAVED = Path(__file__).parents[1] / "data" / "runs"
THREE = ["total_se", "min_ue_se", "transmit_power_mw"]
SIX = [f"m{number}" for number in range(6)]
SCHEMES = ["even", MARKUP, "odd"]
COVERAGE = ["p5_ue_se", "mean_ue_se"]
LOADS = [4, 6, 9]
LABEL = r"=A&B_1 100% {x} $\input{y}$ <b> #~^ größe β $\alpha_0 = 1$"
SHOWN_LABEL = r"=A&B_1 100% {x} $\input{y}$ <b> #~^ größe β α₀ = 1"
EQUAL = {"equal": {}}
TESTED = {"test_drops": 5}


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


def _six(parameters):
    shift = parameters["rounds"] + (parameters["scheme"] == "even") + parameters["step"]
    return {name: float(np.sin(at + at * shift) - 2) for at, name in enumerate(SIX, 1)}


def _own_drops(parameters):
    return {"se": np.random.default_rng(0).random((6, 10)) ** parameters["step"]}


_PARAMETERS = {
    "step": {"range": [0.01, 1.0], "log": True},
    "rounds": {"range": [1, 5], "type": "int"},
    "scheme": {"values": SCHEMES},
}


def _steered(out):
    """No network and six objectives, with an added trial and a discarded one."""
    simulator = {"metrics": dict.fromkeys(SIX, "max") | {"m1": "min"}}
    search = {"objectives": SIX}
    scenario = cf_ax.Scenario(parameters=_PARAMETERS, simulator=simulator, search=search)
    study = run_of(scenario, out, 6, simulator=_six)
    point = {"step": 0.5, "rounds": 2, "scheme": MARKUP}
    study.add(point, _six(point))
    study.discard(2, f"cable loose {MARKUP}")
    return study


def _warm(out):
    """Starts from a table of earlier results, and runs out of time."""
    search = {"objectives": COVERAGE, "time_budget_s": 1e-6}
    scenario = cf_ax.Scenario(parameters=_PARAMETERS, simulator={}, search=search)
    earlier = {"step": [0.1, 0.9], "rounds": 1, "scheme": "even"}
    table = pd.DataFrame(earlier | {"p5_ue_se": [2.0, 1.0], "mean_ue_se": [3.0, 4.0]})
    return run_of(scenario, out, 5, simulator=_own_drops, warm_start=table)


def _stalled(out):
    search = {"objectives": ["flat"], "patience": 3}
    simulator = {"metrics": {"flat": "max"}}
    scenario = cf_ax.Scenario(parameters=_PARAMETERS, simulator=simulator, search=search)
    return run_of(scenario, out, 20, simulator=lambda parameters: {"flat": 1.0})


def _loads(out):
    """Three loads, with a tuned rival, an optimiser, and a metric and a label of the user's."""
    scenario = many(
        network={"test_drops": 6},
        conditions={"network.ues": LOADS},
        search={"space": "feedback", "trials": 6},
        rivals={"equal": {"label": LABEL}, "fractional": {}, "max-min": {}},
        metrics={"served": {"share_above": 0.5}},
    )
    return run_of(scenario, out)


def _apart(out):
    """Two keys whose values have no order. With one AP for a UE, max-min is certified."""
    conditions = {"network.fading": ["rayleigh", "rician"], "radio.decoding": ["optimal", "equal"]}
    scenario = many(
        network={"drops": 2, "serving_aps": 1, **TESTED},
        conditions=conditions,
        search={"tune": "apart", "trials": 3, "objectives": ["p5_ue_se"]},
        rivals={"max-min": {}},
    )
    return run_of(scenario, out)


def _failing(out, slot):
    """A function of the user's that raises on the second test drop."""
    scenario = many(network=TESTED, rivals=EQUAL, policy={} if slot == "policy" else None)
    cursed = cf_ax.drops(scenario.replace(search={"space": "policy"}), test=True)[1]

    def rule(network):
        if network.same_as(cursed):
            raise RuntimeError("no licence in /home/someone/private/rule.py")
        return {"p_ul_mw": np.full(network.ues, 50.0), "p_dl_mw": 10.0 * network.connectivity}

    own = {"policy": rule} if slot == "policy" else {"rivals": {"theirs": rule, **EQUAL}}
    with pytest.warns(UserWarning, match="could not be scored"):
        return run_of(scenario, out, 2, **own)


def _ragged(seed):
    rng = np.random.default_rng(seed)
    gain = 10 ** rng.uniform(-11, -9, (3, rng.integers(4, 9)))
    return cf_ax.network_from_arrays(gain=gain, antennas=2)


def _uneven(out):
    """Drops of different sizes, under a budget that leaves most trials short of drops."""
    network = {"python": "tests.report.cases:_ragged", "drops": 8, "test_drops": 4}
    search = {"objectives": COVERAGE, "space": "fractional", "budget": 36}
    return run_of(cf_ax.Scenario(network=network, search=search, rivals=EQUAL), out)


_OWN = {"simulator": {"metrics": {"delay": "min"}}, "search": {"objectives": ["delay"]}}
_PILOTS = {"network.tau_p": {"range": [2, 5], "type": "int"}, "level": {"value": 0.1234567}}
_JOINT, _CROWD = {"transmission": "joint"}, {"ues": 20, "aps": 5, "antennas": 2}
_SLEEP = {"objectives": ["p5_ue_se", "awake_aps"], "trials": 6}
CASES = {
    "plain": lambda out: run_of(small(_JOINT, _CROWD), out, 14),
    "other seed": lambda out: run_of(small(_JOINT, _CROWD), out, 5, seed=1),
    "three noisy": lambda out: run_of(
        small(objectives=THREE, constraints=["jain >= 0.7"], noise=0.05, confirm=2), out, 9
    ),
    "least power": lambda out: run_of(
        small(objectives=["transmit_power_mw"], constraints=["total_se >= 1"]), out, 8
    ),
    "infeasible": lambda out: run_of(
        many(search={"constraints": ["total_se >= 1000"]}, rivals=EQUAL), out, 1
    ),
    "link": lambda out: run_of(
        cf_ax.load_scenario("link-shares").replace(rivals=EQUAL), out, 6, batch=2
    ),
    "named": lambda out: run_of(named(), out, 8, simulator=flaky),
    "own metric": lambda out: run_of(
        small().replace(rivals=None, **_OWN), out, 3, simulator=_own_metric
    ),
    "no trials": lambda out: run_of(small().replace(simulator={}), out, 3),
    "emulator": lambda out: run_of(small(objectives=["total_se"]), out, 2, strategy="emulator"),
    "loads": _loads,
    "apart": _apart,
    "uneven": _uneven,
    "rival fails": lambda out: _failing(out, "rival"),
    "ours fails": lambda out: _failing(out, "policy"),
    "sleep": lambda out: run_of(
        many(access="sleep", search=_SLEEP, rivals={"dice": {"access": "random-sleep"}, **EQUAL}),
        out,
    ),
    "moving": lambda out: run_of(
        many(
            network={"drops": 1, "test_drops": 2},
            motion={"steps": 4},
            conditions={"motion.speed_mps": [0, 30]},
            search={"space": "feedback"},
            rivals=EQUAL,
        ),
        out,
        2,
    ),
    "untested": lambda out: run_of(many(network={"test_drops": 0}, rivals=EQUAL), out, 3),
    "own policy": lambda out: run_of(
        many(policy={}, parameters=_PARAMETERS | _PILOTS, rivals=EQUAL), out, 4, policy=own_rule
    ),
    "own simulator": lambda out: run_of(many(), out, 3, simulator=interference_free),
    "own drops": lambda out: run_of(
        cf_ax.Scenario(parameters=_PARAMETERS, simulator={}, search={"objectives": COVERAGE}),
        out,
        10,
        simulator=_own_drops,
    ),
    "steered": _steered,
    "warm": _warm,
    "stalled": _stalled,
    "format 1": lambda out: cf_ax.load(copytree(_SAVED / "format-1", out)),
    "format 2": lambda out: cf_ax.load(copytree(_SAVED / "format-2", out)),
}
