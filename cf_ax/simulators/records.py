"""A trial before and after its evaluation, and the JSON that it is saved as."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cf_ax.radio.evaluation import Evaluation


@dataclass(frozen=True, eq=False)
class Record:
    """A trial. It is pending until it has an `evaluation`, or a `reason` why it failed.

    Attributes:
        generator: The Ax node that chose it.
        seed: What the simulator was told to draw its randomness from.
        predicted: By metric, the `mean` and `sd` that the emulator expected before the call.
        noiseless: The metrics before `search.noise` was added. No search sees them.
    """

    trial: int
    generator: str
    parameters: dict[str, float]
    seed: int
    predicted: dict[str, dict[str, float]] = field(default_factory=dict)
    evaluation: Evaluation | None = None
    noiseless: dict[str, float] = field(default_factory=dict)
    reason: str | None = None
    duration_s: float = 0.0

    @property
    def status(self) -> str:
        if self.evaluation is not None:
            return "completed"
        return "pending" if self.reason is None else "failed"

    @property
    def metrics(self) -> dict[str, float]:
        """As observed; empty unless completed."""
        return {} if self.evaluation is None else self.evaluation.metrics

    @property
    def scored(self) -> dict[str, float] | None:
        """What methods are compared on: the noiseless metrics where known; None if failed."""
        return self.noiseless or self.metrics or None

    def metadata(self) -> dict[str, Any]:
        """Everything but the parameters: the `run_metadata` of the Ax trial."""
        optional = {"reason": self.reason, "predicted": self.predicted, "noiseless": self.noiseless}
        return {
            "trial": self.trial,
            "status": self.status,
            "generator": self.generator,
            "seed": self.seed,
            "duration_s": self.duration_s,
            **({} if self.evaluation is None else self.evaluation.to_json()),
            **{name: value for name, value in optional.items() if value},
        }

    def to_json(self) -> dict[str, Any]:
        return {**self.metadata(), "parameters": self.parameters}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Record":
        """Raises one of `MALFORMED` if the data is not a record."""
        if type(data["trial"]) is not int or data["trial"] < 0:
            raise ValueError("a trial's number must be a whole number")
        evaluation = Evaluation.from_json(data) if data["status"] == "completed" else None
        if evaluation is not None:
            _numbers(evaluation.metrics)
        return cls(
            trial=data["trial"],
            generator=str(data["generator"]),
            parameters=_numbers(data["parameters"]),
            seed=int(data["seed"]),
            predicted={k: _numbers(v) for k, v in data.get("predicted", {}).items()},
            evaluation=evaluation,
            noiseless=_numbers(data.get("noiseless", {})),
            reason=str(data["reason"]) if data["status"] == "failed" else None,
            duration_s=float(data["duration_s"]),
        )


MALFORMED = (
    ValueError,
    KeyError,
    IndexError,
    TypeError,
    AttributeError,
    ArithmeticError,
    RecursionError,
)
"""What reading JSON of the wrong form raises."""


def _numbers(values: Mapping[str, Any]) -> dict[str, float]:
    numbers = {name: float(value) for name, value in values.items()}
    if not all(map(math.isfinite, numbers.values())):
        raise ValueError("a value is not finite")
    return numbers
