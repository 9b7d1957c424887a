"""How CPU time and memory grow with the network: `python -m benchmarks.scaling`.

Each size runs in a fresh process on one thread. Figures are ratios to the first size of the same
run, to set beside the ratio of L K^2. The exit status is 1 if a total clearly outgrows it.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.support import least_cpu_s

SIZES = ((40, 60), (400, 60), (100, 200))
ANTENNAS = 8
TAU_P = 20
REPEATS = 3
ALLOWANCE = 1.25
"""For error in the figures of the smallest size, which are a few ms and MB."""


def stages(folder: Path, aps: int, ues: int) -> dict[str, Callable[[], object]]:
    """The way from a user's file to an exported allocation, as steps that can be repeated."""
    # Imported here, so that the parent process stays smaller than any that it measures.
    import numpy as np

    from cf_ax.files.allocations.exchange import Exported, read_allocation, write_allocations
    from cf_ax.files.networks.reading import read_network
    from cf_ax.files.read_options import ReadOptions
    from cf_ax.radio.allocation import Limits
    from cf_ax.radio.model import RadioModel
    from cf_ax.radio.moments import mr_moments

    rng = np.random.default_rng(0)
    gain_db = rng.uniform(-140, -100, (aps, ues))
    angle_rad = rng.uniform(-np.pi, np.pi, gain_db.shape)
    np.savez(folder / "site.npz", gain=10 ** (gain_db / 10), angle_rad=angle_rad)
    rows = (f"AP{ap},UE{ue},{value}\n" for (ap, ue), value in np.ndenumerate(gain_db))
    (folder / "site.csv").write_text("ap,ue,gain_db\n" + "".join(rows))
    options = ReadOptions(antennas=ANTENNAS, tau_p=min(TAU_P, ues // 2))
    network = read_network(folder / "site.npz", options)
    per_link, joint = (
        RadioModel(network, Limits(network.connectivity, is_joint, 0.5, 200, 1000))
        for is_joint in (False, True)
    )

    def export() -> object:
        item = Exported(None, per_link.limits.equal_power(), {})
        write_allocations(folder / "out.csv", network, per_link.limits, [item])
        return read_allocation(folder / "out.csv", network, per_link.limits)

    return {
        "read .npz": lambda: read_network(folder / "site.npz", options),
        "read CSV": lambda: read_network(folder / "site.csv", options),
        "moments": lambda: mr_moments(network),
        "evaluate per link": lambda: per_link.evaluate(per_link.limits.equal_power()),
        "evaluate jointly": lambda: joint.evaluate(joint.limits.equal_power()),
        "export and read back": export,
    }


def peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def measure(aps: int, ues: int) -> dict[str, float]:
    """The least CPU time of each stage, and how far all of them raise the peak resident memory."""
    with tempfile.TemporaryDirectory() as name:
        for step in stages(Path(name), 3, 4).values():  # loads every library
            step()
        before_mb = peak_mb()
        steps = stages(Path(name), aps, ues)
        times = {key: least_cpu_s(step, REPEATS) for key, step in steps.items()}
    return times | {"total time": sum(times.values()), "peak memory": peak_mb() - before_mb}


def main() -> int:
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        base, *others = pool.starmap(measure, SIZES, chunksize=1)
    work = [aps * ues**2 for aps, ues in SIZES]
    bounds = [size / work[0] for size in work[1:]]
    table = [
        ["", *(f"{aps} x {ues}" for aps, ues in SIZES)],
        ["---"] * (len(SIZES) + 1),
        ["L K^2", "1", *(f"x{bound:.1f}" for bound in bounds)],
    ]
    for key, value in base.items():
        amount = f"{value:.0f} MB" if key == "peak memory" else f"{1000 * value:.1f} ms"
        table.append([key, amount, *(f"x{other[key] / value:.1f}" for other in others)])
    print("\n".join(f"| {' | '.join(row)} |" for row in table))
    return any(
        other[key] > ALLOWANCE * bound * base[key]
        for other, bound in zip(others, bounds, strict=True)
        for key in ("total time", "peak memory")
    )


if __name__ == "__main__":
    sys.exit(int(main()))
