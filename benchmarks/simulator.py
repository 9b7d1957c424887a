"""Speed and memory of the built-in simulator, on one thread.

python -m benchmarks.simulator            # needs git, for the baseline
python -m benchmarks.simulator --drops 100  # also the percentiles over that many drops
"""

import argparse
import gc
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import torch

from benchmarks import timed_drop
from benchmarks.support import least_cpu_s, report
from cf_ax.deployments.building import draw_network
from cf_ax.deployments.keys import DeploymentKeys
from cf_ax.radio.moments import mr_moments
from cf_ax.radio.network import Network
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.registry import load_scenario
from cf_ax.scenario.spec import Scenario
from cf_ax.threads import one_thread
from tests.radio.test_reference import PERCENTILES, percentiles

TEXTBOOK = {
    "100 x 4": DeploymentKeys(deployment="textbook"),
    "400 x 1": DeploymentKeys(deployment="textbook", aps=400, antennas=1),
}


def dense_variances(network: Network) -> np.ndarray:
    """The baseline: `b` (L, K, K) with one dense solve a link, for UEs alone on their pilots."""
    energy, rows = network.pilot_power_mw * network.tau_p, []
    for ap in range(network.aps):
        r = network.covariance_at(ap) / network.noise_mw
        estimate = energy * r @ np.linalg.solve(energy * r + np.eye(network.antennas), r)
        traces = estimate.reshape(len(r), -1) @ r.conj().reshape(len(r), -1).T
        rows.append(traces.real / np.einsum("kmm->k", estimate).real[:, None])
    return np.array(rows)


def closed_form() -> list[bool]:
    model = Problem.of(load_scenario("paper-40x60")).model
    tracemalloc.start()
    moments = mr_moments(model.network)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    fast_s = least_cpu_s(lambda: mr_moments(model.network))
    dense_s = least_cpu_s(
        lambda: np.testing.assert_allclose(dense_variances(model.network), moments.b, rtol=1e-7), 1
    )
    allocation = model.limits.equal_power()
    evaluation_s = least_cpu_s(lambda: [model.evaluate(allocation) for _ in range(500)]) / 500
    return [
        report("40 x 60 x 128 moments, s", fast_s),
        report("  times faster than dense solves", dense_s / fast_s, least=30),
        report("  peak array memory, MB", peak_mb, most=300),
        report("per-link evaluation, ms", 1e3 * evaluation_s),
    ]


def monte_carlo() -> list[bool]:
    network = {"file": "tests/data/networks/ap20_ue30_m4.npz"}
    model = Problem.of(Scenario(network=network, radio={"processing": "l-mmse"})).model
    allocation, longer = model.limits.equal_power(), replace(model, realizations=2000)
    short_s = least_cpu_s(lambda: model.evaluate(allocation), 10)
    long_s = least_cpu_s(lambda: longer.evaluate(allocation))
    return [
        report("L-MMSE on ap20_ue30_m4, 200 realisations, s", short_s),
        report("  2,000 realisations over 200", long_s / short_s, most=12),
    ]


def textbook() -> list[bool]:
    """One drop of the textbook's example, against the baseline commit."""
    met = []
    with timed_drop.baseline_source() as source:
        for size, keys in TEXTBOOK.items():
            network = draw_network(keys)
            for processing in ("lp-mmse", "p-mmse"):
                old, new = timed_drop.compare([source, timed_drop.ROOT], network, processing)
                target = 5 if (size, processing) == ("100 x 4", "lp-mmse") else None
                print(f"{size}, {processing}")
                for step, seconds in new["seconds"].items():
                    before_s = old["seconds"].get(step, old["seconds"]["evaluation"])
                    times = f"{1e3 * seconds:.3g} ms against {1e3 * before_s:.4g}"
                    least = None if step == "set-up" else target
                    met.append(
                        report(f"  {step}: {times}, times faster", before_s / seconds, least=least)
                    )
                for name, error in new["stderr"].items():
                    ratio = error / old["stderr"][name]
                    met.append(
                        report(f"  standard error of {name} over the baseline's", ratio, most=1.25)
                    )
    return met


def retained() -> list[bool]:
    """The tensors that a model keeps between evaluations."""

    def tensors_mb() -> float:
        gc.collect()
        storages = (x.untyped_storage() for x in gc.get_objects() if type(x) is torch.Tensor)
        return sum({s.data_ptr(): s.nbytes() for s in storages}.values()) / 1e6

    network, before_mb = draw_network(TEXTBOOK["100 x 4"]), tensors_mb()
    model = Problem.of(Scenario(network=network, radio={"processing": "lp-mmse"})).model
    model.evaluate(model.limits.equal_power(), errors=False)
    return [report("kept by an LP-MMSE model at 100 x 4, MB", tensors_mb() - before_mb, most=5)]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=0)
    drops = parser.parse_args().drops
    met = closed_form() + monte_carlo() + retained() + textbook()
    for case, (_, expected, _) in PERCENTILES.items() if drops else ():
        print(*case, percentiles(*case, drops).round(3).tolist(), "against", expected)
    return all(met)


if __name__ == "__main__":
    with one_thread():
        sys.exit(not main())
