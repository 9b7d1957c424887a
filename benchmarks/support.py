"""What several benchmarks share."""

import argparse
import time
from collections.abc import Callable, Collection


def least_cpu_s(call: Callable[[], object], repeats: int = 3) -> float:
    """The least CPU time of several calls: the one that other processes disturbed least."""
    times_s = []
    for _ in range(repeats):
        start_s = time.process_time()
        call()
        times_s.append(time.process_time() - start_s)
    return min(times_s)


def report(
    label: str, value: float, *, most: float | None = None, least: float | None = None
) -> bool:
    """Print a figure beside its target, and return whether it meets it."""
    met = (most is None or value <= most) and (least is None or value >= least)
    limits = [f"at {word} {x:g}" for word, x in (("most", most), ("least", least)) if x is not None]
    print(
        f"{label}: {value:.3g}",
        f"({', '.join(limits)}: {'met' if met else 'MISSED'})" * bool(limits),
    )
    return met


def chosen(names: Collection[str], description: str | None) -> list[str]:
    """Return the names that the command line lists, or all of them if it lists none."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(names))
    listed = parser.parse_args().names
    if not set(listed) <= set(names):
        parser.error(f"the names are {', '.join(names)}")
    return listed or list(names)
