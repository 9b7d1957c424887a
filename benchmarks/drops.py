"""Time and memory against the number of drops of the `textbook` scenario."""

import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import cf_ax
from benchmarks.support import report

TRIALS = 3


def cost(drops: int, test_drops: int, trials: int) -> tuple[float, float]:
    """The CPU time in s of a whole run, and its process's peak memory in GB with the report."""
    scenario = cf_ax.load_scenario("textbook")
    with tempfile.TemporaryDirectory() as folder:
        # This pays for the imports.
        cf_ax.launch(scenario.replace(network={"drops": 1, "test_drops": 0}), f"{folder}/a", 1)
        sized = scenario.replace(network={"drops": drops, "test_drops": test_drops})
        start_s = time.process_time()
        study = cf_ax.launch(sized, f"{folder}/b", trials)
        used_s = time.process_time() - start_s
        study.report()
    return used_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def in_new_process(*sizes: int) -> tuple[float, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(cost, *sizes).result()


def main() -> None:
    times_s = {}
    for drops in (20, 200):
        times_s[drops], peak_gb = in_new_process(drops, 0, TRIALS)
        print(f"{TRIALS} trials and the rules on {drops} drops: {times_s[drops]:.0f} s", end=", ")
        print(f"{peak_gb:.2f} GB", flush=True)
    report("Time at 200 drops over that at 20", times_s[200] / times_s[20], most=12)
    used_s, peak_gb = in_new_process(2, 1000, 1)
    report(f"Peak GB with 1,000 test drops, which took {used_s:.0f} s", peak_gb, most=2)


if __name__ == "__main__":
    main()
