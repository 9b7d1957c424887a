"""`cf-ax run textbook` against 53acee4: wall time and test result. Keep the machine idle."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cf_ax
from benchmarks.support import report
from benchmarks.timed_drop import ROOT, baseline_source

RELEASED_RIVALS = [
    f"--set=rivals.{name}={{}}" for name in ("equal", "3gpp", "textbook", "fractional")
]


def run(source: Path, *options: str) -> tuple[float, dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", "from cf_ax.cli.main import main; main()"]
        command += ["run", "textbook", "--out", folder, *options]
        start_s = time.perf_counter()
        subprocess.run(
            command, cwd=source, env=os.environ | {"PYTHONPATH": str(source)}, check=True
        )
        return time.perf_counter() - start_s, cf_ax.load(folder).test().metrics


def main() -> bool:
    with baseline_source() as source:
        before_s, before = run(source)
    now_s, now = run(ROOT, *RELEASED_RIVALS)
    met = [report(f"Wall time, {now_s:.0f} s over {before_s:.0f} s", now_s / before_s, most=0.4)]
    for name, least in (("p5_ue_se", 1), ("mean_ue_se", None)):
        label = f"{name}, {now[name]:.3f} over {before[name]:.3f}"
        met.append(report(label, now[name] / before[name], least=least))
    return all(met)


if __name__ == "__main__":
    sys.exit(not main())
