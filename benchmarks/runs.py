"""What a run costs: saving, memory, 7,200 parameters, and workers.

python -m benchmarks.runs [saving] [memory] [largest] [workers]
"""

import ctypes
import gc
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import cf_ax
from benchmarks.support import least_cpu_s, report
from cf_ax.storage.run import Run

WAIT_S = 20


def saving(folder: Path) -> list[bool]:
    """A trial's own writes, and its share of the snapshots, which come at each 25% of growth."""
    costs_ms = {}
    for trials in (60, 600):
        study = cf_ax.launch(
            "paper-5x5", folder / str(trials), trials, strategy="sobol", rivals={}, progress=False
        )
        snapshot_s = least_cpu_s(study._mirror(study._run.main).save)
        run, times_s = Run.open(study.folder), []
        with run.writing():
            for trial in range(trials, trials + 30):
                ended, start_s = replace(run.main.records[0], trial=trial), time.perf_counter()
                run.main.start(replace(ended, evaluation=None))
                run.main.end(ended)
                times_s.append(time.perf_counter() - start_s)
        own_ms, shared_ms = 1e3 * float(np.median(times_s)), 1e3 * snapshot_s / (trials / 4)
        print(f"at {trials} trials: {own_ms:.2f} ms to journal, {shared_ms:.2f} ms of snapshots")
        costs_ms[trials] = own_ms + shared_ms
    return [report("cost of saving a trial, 600 over 60", costs_ms[600] / costs_ms[60], most=1.5)]


def memory(folder: Path) -> list[bool]:
    """Resident memory as one NEHVI run grows. It holds its trials, so some growth is due."""
    study, sizes_mb = cf_ax.launch("paper-5x5", folder, 10, rivals={}, progress=False), []
    for trials in (100, 200, 300):
        study.run(trials, progress=False)
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)  # glibc keeps freed memory unless it is asked
        sizes_mb.append(psutil.Process().memory_info().rss / 1e6)
        print(f"at {trials} trials: {sizes_mb[-1]:.0f} MB, {len(gc.get_objects())} objects")
    return [report("memory at 300 trials over 100", sizes_mb[-1] / sizes_mb[0], most=1.1)]


def largest(folder: Path) -> list[bool]:
    command = [
        str(Path(sys.executable).with_name("cf-ax")),
        "run",
        "paper-40x60",
        "--space",
        "links",
    ]
    start_s = time.perf_counter()
    subprocess.run([*command, "--trials", "50", "--out", folder], check=True, capture_output=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return [
        report(
            "50 trials at 7,200 parameters and the report, s",
            time.perf_counter() - start_s,
            most=600,
        ),
        report("  CPU s", usage.ru_utime + usage.ru_stime),
        report("  peak memory, GB", usage.ru_maxrss / 1e6, most=3),
        report("  on disk, MB", sum(p.stat().st_size for p in folder.iterdir()) / 1e6, most=60),
    ]


def _slow(allocation: cf_ax.Allocation) -> dict[str, Any]:
    time.sleep(WAIT_S)
    return cf_ax.evaluate("paper-5x5", allocation).metrics


def workers(folder: Path) -> list[bool]:
    """24 NEHVI trials, with the cluster's start counted. Ax is imported before either is timed."""
    cf_ax.launch("paper-5x5", folder / "warm", 1, progress=False)
    elapsed_s = {}
    for count in (4, 1):
        start_s, start_cpu_s = time.perf_counter(), time.process_time()
        cf_ax.launch(
            "paper-5x5", folder / str(count), 24, simulator=_slow, workers=count, progress=False
        )
        elapsed_s[count] = time.perf_counter() - start_s
        cpu_s = time.process_time() - start_cpu_s
        print(f"{count} workers: {elapsed_s[count]:.0f} s, and {cpu_s:.0f} CPU s in this process")
    return [report("throughput of 4 workers over 1", elapsed_s[1] / elapsed_s[4], least=3)]


if __name__ == "__main__":
    parts, met = {part.__name__: part for part in (largest, saving, memory, workers)}, []
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            met += parts[name](Path(scratch))
    sys.exit(not all(met))
