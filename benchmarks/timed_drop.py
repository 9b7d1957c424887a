"""Times the simulator on one network, in a process of its own, at this commit or the baseline.

As a script it uses only what both commits have.
"""

import inspect
import json
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from cf_ax.radio.allocation import Limits
from cf_ax.radio.model import RadioModel
from cf_ax.radio.network import Network

BASELINE = "53acee4"
ROOT = Path(__file__).parent.parent
REPEATS = 2
TURNS = 3

Figures = dict[str, dict[str, float]]


@contextmanager
def baseline_source() -> Iterator[Path]:
    """A folder that holds the package as it was at `BASELINE`."""
    archive = subprocess.check_output(["git", "archive", BASELINE, "cf_ax"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def compare(sources: list[Path], network: Network, processing: str) -> list[Figures]:
    """The least times and mean errors of each source. They take turns, to meet the same load."""
    turns = [[run(s, network, processing, turn) for s in sources] for turn in range(TURNS)]
    return [
        {
            table: {name: summary([each[table][name] for each in runs]) for name in runs[0][table]}
            for table, summary in (("seconds", min), ("stderr", fmean))
        }
        for runs in zip(*turns, strict=True)
    ]


def run(source: Path, network: Network, processing: str, turn: int) -> Figures:
    """`measure` on one thread, with the package in the folder `source`."""
    arrays = {name: value for name, value in vars(network).items() if value is not None}
    if "covariance" in arrays:
        del arrays["gain"]
    threads = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS")}
    output = subprocess.check_output(
        [sys.executable, __file__, processing, str(turn)],
        input=pickle.dumps(arrays),
        env=os.environ | threads | {"PYTHONPATH": str(source)},
    )
    result = json.loads(output)
    assert Path(result.pop("source")).resolve().is_relative_to(source.resolve())
    return result


def measure(arrays: dict[str, Any], processing: str, turn: int) -> dict[str, Any]:
    """The least CPU time of each step, and the mean standard errors, at equal power.

    Each `turn` has seeds of its own. A "next trial" keeps the seed and changes the uplink powers.
    """

    def least_s(call: Callable[[int], object]) -> float:
        marks_s = [time.process_time()]
        for seed in range(turn * REPEATS, (turn + 1) * REPEATS):
            call(seed)
            marks_s.append(time.process_time())
        return float(np.diff(marks_s).min())

    def set_up() -> RadioModel:
        network = Network.from_arrays(**arrays)
        return RadioModel(network, Limits(network.connectivity, True, 0.5, 100, 200), processing)

    def trial(number: int) -> object:
        allocation = model.limits.allocation(99 - number, equal.p_dl_mw)
        return model.evaluate(allocation, 1000, errors=False)

    model, results = set_up(), []
    equal = model.limits.equal_power()
    trial(50)
    seconds = {
        "next trial": least_s(trial),
        "new network": least_s(lambda seed: set_up().evaluate(equal, seed, errors=False)),
        "with errors": least_s(lambda seed: results.append(model.evaluate(equal, seed))),
    }
    stderr = {
        "a UE's SE": np.mean([[each.se_ul_stderr, each.se_dl_stderr] for each in results]),
        "total_se": np.mean([each.stderr["total_se"] for each in results]),
    }
    return {"seconds": seconds, "stderr": stderr, "source": inspect.getfile(RadioModel)}


if __name__ == "__main__":
    print(json.dumps(measure(pickle.load(sys.stdin.buffer), sys.argv[1], int(sys.argv[2]))))
