"""What a simulator answers, for one drop or pooled over several."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from cf_ax.radio.metrics import METRICS, Directions

_ARRAYS = ("se_ul", "se_dl", "se_ul_stderr", "se_dl_stderr")
_RESAMPLES = 200


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One answer of a simulator.

    Attributes:
        metrics: Values by name.
        stderr: Standard errors by name: zero when exact, absent when unknown. Over several drops
            the drop is the unit, as the UEs of one drop are not independent.
        se_ul: Uplink SE per UE with its time share, (K,) or (drops, K), if the simulator gives it.
        se_dl: The same for the downlink.
        se_ul_stderr: The standard errors of `se_ul` on one drop, (K,), where known.
        se_dl_stderr: Those of `se_dl`.
        by_drop: Over several drops, the values (drops,) of each metric that is a mean over them.
    """

    metrics: dict[str, float]
    stderr: dict[str, float] = field(default_factory=dict)
    se_ul: np.ndarray | None = None
    se_dl: np.ndarray | None = None
    se_ul_stderr: np.ndarray | None = None
    se_dl_stderr: np.ndarray | None = None
    by_drop: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def drops(self) -> int:
        return len(next(iter(self.by_drop.values()))) if self.by_drop else 1

    def knows(self, metric: str) -> bool:
        """Whether the metric can be taken over any sample of the drops."""
        pools = metric in METRICS and METRICS[metric].pools and self.se_ul is not None
        return metric in self.by_drop or pools

    def resampled(self, metric: str, picks: np.ndarray) -> np.ndarray:
        """The metric (n,) over each of n samples of the drops, given by number as (n, drops)."""
        if metric in self.by_drop:
            return self.by_drop[metric][picks].mean(axis=1)
        return _over_ues(metric, np.array([self.se_ul, self.se_dl]), picks)

    def to_json(self) -> dict[str, Any]:
        data: dict[str, Any] = {"metrics": self.metrics, "stderr": self.stderr}
        data |= {name: a.tolist() for name in _ARRAYS if (a := getattr(self, name)) is not None}
        if self.by_drop:
            data["by_drop"] = {name: values.tolist() for name, values in self.by_drop.items()}
        return data

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Evaluation":
        """Keys that are not attributes are ignored."""
        return cls(
            {name: float(value) for name, value in data["metrics"].items()},
            {name: float(value) for name, value in data["stderr"].items()},
            **{name: np.array(data[name], dtype=float) for name in _ARRAYS if name in data},
            by_drop={k: np.array(v, dtype=float) for k, v in data.get("by_drop", {}).items()},
        )


def bootstrap(drops: int, samples: int = _RESAMPLES) -> np.ndarray:
    """Drop numbers (samples, drops), drawn with replacement; the same for every evaluation."""
    return np.random.default_rng(0).integers(drops, size=(samples, drops))


def pooled(parts: Sequence[Evaluation]) -> Evaluation:
    """The evaluations of one policy on each drop, as one. It has the metrics that all of them have.

    A metric of the UEs' distribution pools the UEs of all drops. Any other is a mean over drops,
    and so is one that a simulator gave a value of its own for.
    """
    if len(parts) == 1:
        return parts[0]
    shapes = {None if part.se_ul is None else part.se_ul.shape for part in parts}
    se = None
    if len(shapes) == 1 and None not in shapes:
        se = np.array([[part.se_ul, part.se_dl] for part in parts]).swapaxes(0, 1)
    metrics, stderr, by_drop = {}, {}, {}
    drops, picks = np.arange(len(parts)), bootstrap(len(parts))
    for name in (n for n in parts[0].metrics if all(n in part.metrics for part in parts)):
        values = np.array([part.metrics[name] for part in parts])
        pools = name in METRICS and METRICS[name].pools
        if se is not None and pools and np.allclose(_over_ues(name, se, drops[:, None]), values):
            metrics[name] = float(_over_ues(name, se, drops[None])[0])
            stderr[name] = float(_over_ues(name, se, picks).std(ddof=1))
        else:
            by_drop[name], metrics[name] = values, float(values.mean())
            stderr[name] = float(values.std(ddof=1) / len(parts) ** 0.5)
    se_ul, se_dl = (None, None) if se is None else se
    return Evaluation(metrics, stderr, se_ul, se_dl, by_drop=by_drop)


def _over_ues(metric: str, se: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """A metric (n,) of the UEs in n sets of drops, (n, size), from SEs (2, drops, K)."""

    def chunks() -> Iterator[np.ndarray]:
        for rows in np.array_split(picks, 1 + picks.size * se.shape[-1] // 2**20):
            sample = torch.from_numpy(se[:, rows]).flatten(2)
            yield METRICS[metric](Directions(*sample)).numpy()

    return np.concatenate(list(chunks()))
