"""The problems of `benchmarks.peers`: parameters in, objectives out, and nothing else."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import moocore
import torch
from botorch.test_functions.multi_objective import DTLZ2, BraninCurrin

import cf_ax

Point = Mapping[str, Any]


@dataclass(frozen=True)
class BlackBox:
    """Objectives that are all to be maximised, and have no noise.

    Attributes:
        parameters: As in a scenario's `[parameters]`.
        thresholds: By objective, the reference point of the hypervolume.
    """

    parameters: dict[str, dict[str, Any]]
    thresholds: dict[str, float]
    function: Callable[[Point], list[float]]

    def hypervolume(self, values: list[list[float]]) -> float:
        return moocore.hypervolume(values, ref=list(self.thresholds.values()), maximise=True)


def from_botorch(problem: Any) -> BlackBox:
    """With the problem's own reference point."""
    names = [f"x{i}" for i in range(problem.dim)]
    return BlackBox(
        {name: {"range": [0.0, 1.0]} for name in names},
        {f"f{i}": value for i, value in enumerate(problem.ref_point.tolist())},
        lambda x: problem(torch.tensor([x[name] for name in names], dtype=torch.float64)).tolist(),
    )


def radio(
    network: dict[str, Any], space: str, objectives: list[str], keys: dict, knobs: dict
) -> BlackBox:
    """Some `keys` of a network with MR processing, and the power `knobs` of a built-in space."""
    scenario = cf_ax.Scenario(
        network=network,
        radio={"processing": "mr"},
        search={"space": space, "objectives": objectives},
        parameters={f"network.{name}": entry for name, entry in keys.items()} | knobs,
    )

    def function(point: Point) -> list[float]:
        named = {f"network.{name}" if name in keys else name: x for name, x in point.items()}
        metrics = cf_ax.evaluate(scenario, parameters=named).metrics
        return [metrics[name] for name in objectives]

    return BlackBox(keys | knobs, {f"f{i}": 0.0 for i in range(len(objectives))}, function)


ASSIGNMENT = {"values": ["textbook", "similarity", "random"]}
PROBLEMS = {
    "BraninCurrin": from_botorch(BraninCurrin(negate=True)),
    "DTLZ2": from_botorch(DTLZ2(dim=6, num_objectives=2, negate=True)),
    "Pilots": radio(
        {"deployment": "textbook", "aps": 16, "ues": 12, "antennas": 4, "side_m": 400, "drops": 3},
        "fractional",
        ["p5_ue_se", "mean_ue_se"],
        keys={
            "tau_p": {"range": [2, 12], "type": "int"},
            "pilot_assignment": ASSIGNMENT,
            "serving_aps": {"range": [1, 16], "type": "int"},
            "pilot_power_mw": {"range": [1.0, 200.0], "log": True},
        },
        knobs={"ul_exponent": {"range": [-1.5, 1.0]}, "dl_exponent": {"range": [-1.0, 1.5]}},
    ),
    "Energy": radio(
        {"aps": 12, "ues": 10, "antennas": 8, "side_m": 700},
        "policy",
        ["min_ue_se", "energy_efficiency"],
        keys={
            "tau_p": {"range": [2, 10], "type": "int"},
            "pilot_assignment": ASSIGNMENT,
            "ap_selection": {"values": ["all", "textbook"]},
            "serving_aps": {"range": [1, 12], "type": "int"},
        },
        knobs={
            "ul_backoff_db": {"range": [0.0, 30.0]},
            "ul_exponent": {"range": [-0.5, 1.0]},
            "dl_backoff_db": {"range": [0.0, 30.0]},
            "dl_exponent": {"range": [-0.5, 1.0]},
            "dl_focus": {"range": [0.0, 3.0]},
            "dl_evenness": {"range": [0.0, 1.0]},
        },
    ),
}
