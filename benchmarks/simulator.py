"""Speed and memory of the built-in simulator, on one thread.

python -m benchmarks.simulator
"""

import sys
import tracemalloc
from dataclasses import replace

import numpy as np

from benchmarks.support import least_cpu_s, report
from cf_ax.radio.moments import mr_moments
from cf_ax.radio.network import Network
from cf_ax.scenario.problem import Problem
from cf_ax.scenario.registry import load_scenario
from cf_ax.scenario.spec import Scenario
from cf_ax.threads import one_thread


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
        report("per-link evaluation, ms", 1e3 * evaluation_s, most=1),
    ]


def monte_carlo() -> list[bool]:
    network = {"file": "tests/data/networks/ap20_ue30_m4.npz"}
    model = Problem.of(Scenario(network=network, radio={"processing": "l-mmse"})).model
    allocation, longer = model.limits.equal_power(), replace(model, realizations=2000)
    short_s = least_cpu_s(lambda: model.evaluate(allocation), 10)
    long_s = least_cpu_s(lambda: longer.evaluate(allocation))
    return [
        report("L-MMSE on ap20_ue30_m4, 200 realisations, s", short_s, most=0.1),
        report("  2,000 realisations over 200", long_s / short_s, most=12),
    ]


if __name__ == "__main__":
    with one_thread():
        sys.exit(not all(closed_form() + monte_carlo()))
