"""Speed and memory of the built-in simulator, on one thread.

python -m benchmarks.simulator
python -m benchmarks.simulator --drops 100  # also the percentiles over that many drops
"""

import argparse
import sys
import tracemalloc
from dataclasses import replace
from functools import partial
from itertools import count, product
from unittest.mock import patch

import numpy as np

from benchmarks.support import least_cpu_s, report
from cf_ax.deployments.building import draw_network
from cf_ax.deployments.keys import DeploymentKeys
from cf_ax.radio import estimation
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.moments import mr_moments
from cf_ax.radio.network import Network
from cf_ax.torch_state import one_thread
from tests.radio.test_baselines import radio
from tests.radio.test_reference import PERCENTILES, percentiles
from tests.support import NETWORKS, model_of

TEXTBOOK = {
    "100 x 4": DeploymentKeys(deployment="textbook"),
    "400 x 1": DeploymentKeys(deployment="textbook", aps=400, antennas=1),
}
PROCESSINGS = "lp-mmse", "p-mmse"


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
    model = model_of(NETWORKS / "ap40_ue60.npz", transmission="per-link")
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
    model = model_of(NETWORKS / "ap20_ue30_m4.npz", processing="l-mmse")
    allocation, longer = model.limits.equal_power(), replace(model, realizations=2000)
    short_s = least_cpu_s(lambda: model.evaluate(allocation), 10)
    long_s = least_cpu_s(lambda: longer.evaluate(allocation))
    return [
        report("L-MMSE on ap20_ue30_m4, 200 realisations, s", short_s),
        report("  2,000 realisations over 200", long_s / short_s, most=12),
    ]


def drop_times_s(network: Network, processing: str) -> dict[str, float]:
    """A next trial keeps the fading and changes the uplink powers. The others draw it anew."""
    model, seeds = radio(network, processing), count(1)
    equal = model.limits.equal_power()

    def next_trial() -> object:
        allocation = model.limits.allocation(99 - next(seeds), equal.p_dl_mw)
        return model.evaluate(allocation, 0, errors=False)

    def new_network() -> object:
        return radio(replace(network), processing).evaluate(equal, next(seeds), errors=False)

    calls = {
        "next trial": next_trial,
        "new network": new_network,
        "with standard errors": lambda: model.evaluate(equal, next(seeds)),
    }
    return {name: least_cpu_s(call, 6) for name, call in calls.items()}


def textbook() -> list[bool]:
    """One drop of the textbook's example. What a drop keeps must make its later trials faster."""
    met = []
    for (size, keys), processing in product(TEXTBOOK.items(), PROCESSINGS):
        times_s = drop_times_s(draw_network(keys), processing)
        print(size, processing, {name: f"{1e3 * s:.0f} ms" for name, s in times_s.items()})
        ratio = times_s["next trial"] / times_s["new network"]
        met.append(report("  a next trial over a new network", ratio, most=1))
    return met


def one_drop() -> list[bool]:
    """Memory, the cost of a half-asleep network, and single precision against double."""
    keys, met = TEXTBOOK["100 x 4"], []
    met.append(report("drawing a textbook drop, ms", 1e3 * least_cpu_s(lambda: draw_network(keys))))
    network = draw_network(keys)
    half = replace(network, connectivity=network.connectivity & (np.arange(100)[:, None] < 50))
    for processing in PROCESSINGS:

        def evaluate(
            network: Network, processing: str = processing, *, errors: bool = True
        ) -> Evaluation:
            model = radio(network, processing)
            return model.evaluate(model.limits.equal_power(), errors=errors)

        whole_s, half_s = (
            least_cpu_s(partial(evaluate, each, errors=False)) for each in (network, half)
        )
        errors = []
        for drop in range(5):
            single = evaluate(draw_network(keys, drop))
            with patch.object(estimation, "_SINGLE_SNR", 0):
                double = evaluate(draw_network(keys, drop))
            errors.append(abs(single.se_ul - double.se_ul) / double.se_ul_stderr)
            errors.append(abs(single.se_dl - double.se_dl) / double.se_dl_stderr)
        print(processing)
        met += [
            report("  footprint, MB", radio(network, processing).footprint_bytes / 1e6, most=20),
            report("  time with half the APs asleep, over all awake", half_s / whole_s),
            report(
                "  a UE's largest rounding error, in standard errors", np.max(errors), most=0.05
            ),
        ]
    return met


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=0)
    drops = parser.parse_args().drops
    met = closed_form() + monte_carlo() + one_drop() + textbook()
    for case, (_, expected, _) in PERCENTILES.items() if drops else ():
        print(*case, percentiles(*case, drops).round(3).tolist(), "against", expected)
    return all(met)


if __name__ == "__main__":
    with one_thread():
        sys.exit(not main())
