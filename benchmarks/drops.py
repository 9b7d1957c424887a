"""Time and memory of a comparison, with ten times the drops, the conditions or the schemes."""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import cf_ax
from benchmarks.support import report


def cost(drops: int = 1, conditions: int = 1, schemes: int = 1) -> tuple[float, float]:
    """The CPU time in s of a whole run, and its process's peak memory in GB with the report."""
    # Each rival differs a little, as the ledger would score equal ones once.
    rivals = {
        f"rival {n}": {"space": "open-loop", "parameters": {"ul_backoff_db": {"value": n / 10}}}
        for n in range(2 * schemes - 1)
    }
    scenario = cf_ax.load_scenario("textbook").replace(
        network={"drops": 5 * drops, "test_drops": 5 * drops},
        conditions={"network.seed": list(range(2 * conditions))},
        search={"trials": 3},
        rivals=rivals,
    )
    with tempfile.TemporaryDirectory() as folder:
        cf_ax.launch("link-shares", f"{folder}/imports", 1, progress=False)
        start_s = time.process_time()
        study = cf_ax.launch(scenario, f"{folder}/run", workers=1, progress=False)
        used_s = time.process_time() - start_s
        study.report()
    return used_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def in_new_process(**sizes: int) -> tuple[float, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(cost, **sizes).result()


def main() -> bool:
    (base_s, base_gb), met = in_new_process(), []
    print(f"2 schemes, 2 conditions, 5 + 5 drops: {base_s:.1f} s, {base_gb:.2f} GB", flush=True)
    for what in ("drops", "conditions", "schemes"):
        used_s, peak_gb = in_new_process(**{what: 10})
        met.append(report(f"Ten times the {what}: time over that", used_s / base_s, most=12))
        met.append(report("  peak memory, GB", peak_gb, most=2))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
