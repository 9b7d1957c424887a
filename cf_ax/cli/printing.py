"""An evaluation as the commands print it."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cf_ax.radio.evaluation import Evaluation


def evaluation_json(evaluation: "Evaluation") -> dict[str, Any]:
    """Standard errors appear only when there are some."""
    noisy = any(evaluation.stderr.values())
    return {k: v for k, v in evaluation.to_json().items() if noisy or not k.endswith("stderr")}


def evaluation_text(evaluation: "Evaluation") -> str:
    from cf_ax.radio.metrics import METRICS

    lines = []
    for name, value in evaluation.metrics.items():
        error = f" +- {evaluation.stderr[name]:.2g}" if evaluation.stderr.get(name) else ""
        unit = METRICS[name].unit if name in METRICS else ""
        lines.append(f"{name:18} {value:12.6g}{error} {unit}".rstrip())
    return "\n".join(lines)
