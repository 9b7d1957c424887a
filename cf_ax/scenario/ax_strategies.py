"""A user's Ax strategy as a scenario holds it, checked without Ax.

Ax's decoder builds whatever a `__type` names, and some of its classes run a saved string as Python.
So a saved strategy may name only the types below, which take numbers, words and each other.
"""

import math
import re
from typing import Any

from cf_ax.errors import unknown
from cf_ax.scenario.schedule import STRATEGIES

_CLASSES = "Acquisition AcquisitionFunction InputTransform Kernel Likelihood"
_CLASSES += " MarginalLogLikelihood Model OutcomeTransform Transform"
_TYPES = {
    *("GenerationNode", "CenterGenerationNode", "GeneratorSpec", "Generators"),
    *("MinTrials", "AutoTransitionAfterGen", "IsSingleObjective"),
    *("MaxGenerationParallelism", "MaxTrialsAwaitingData", "TrialStatus", "ExperimentStatus"),
    *("SingleDiagnosticBestModelSelector", "ReductionCriterion", "NodeInputConstructors"),
    *("SurrogateSpec", "ModelConfig", "DataLoaderConfig", "WinsorizationConfig", "_DefaultType"),
    *("ObservationFeatures", "Tensor", "set"),
    *(f"Type[{name}]" for name in _CLASSES.split()),  # Ax looks these up in its own registries
}
_TORCH_VALUES = {  # Ax takes any attribute of torch for a dtype
    "torch_dtype": r"torch\.(bool|(float|int)(32|64))",
    "torch_device": r"cpu|cuda|mps",
    "torch_Size": r"\[[\d, ]*\]",
}
_DEEPEST = 30


def checked_strategy(key: Any) -> str | dict[str, Any]:
    """Check `search.strategy`: a name in any letter case, or the definition of an Ax strategy."""
    if not isinstance(key, str):
        return checked_definition(key)
    if key.lower() not in STRATEGIES:
        raise ValueError(unknown("strategy", key, STRATEGIES))
    return key.lower()


def checked_definition(definition: Any) -> dict[str, Any]:
    """Raise `ValueError` unless it is a `name` with `nodes`, which are Ax's JSON of them.

    A strategy that holds a user's own code has only its nodes' names, and a `given` mark.
    """
    if not isinstance(definition, dict):
        raise ValueError(
            "must be the name of a strategy. Pass an Ax GenerationStrategy to cf_ax.launch"
        )
    nodes, kind = definition.get("nodes"), str if "given" in definition else dict
    if not (
        definition.keys() - {"given"} == {"name", "nodes"}
        and isinstance(definition["name"], str)
        and isinstance(definition.get("given", ""), str)
        and isinstance(nodes, list)
        and nodes
        and all(isinstance(node, kind) for node in nodes)
    ):
        raise ValueError("a saved Ax strategy has a name and a list of nodes")
    _check(nodes, _DEEPEST)
    return definition


def _check(value: Any, depth: int) -> None:
    if not depth:
        raise ValueError("the Ax strategy is nested too deeply")
    if isinstance(value, dict):
        if not all(isinstance(key, str) for key in value):
            raise ValueError("the Ax strategy has a dictionary whose keys are not text")
        if "__type" in value and (kind := str(value["__type"])) not in _TYPES:
            pattern = _TORCH_VALUES.get(kind)
            if pattern is None or not re.fullmatch(pattern, str(value.get("value"))):
                raise ValueError(f"the Ax strategy holds a {kind[:60]!r}, which is not loaded")
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            _check(item, depth - 1)
    elif not isinstance(value, str | int | None) and not (
        isinstance(value, float) and math.isfinite(value)
    ):
        raise ValueError(f"the Ax strategy holds {value!r:.60}, which cannot be saved as JSON")
