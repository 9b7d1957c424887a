"""Showing how far some work has come."""

import sys

from tqdm import tqdm


def progress_bar(what: str, unit: str, done: int, total: int, shown: bool) -> tqdm:
    return tqdm(
        desc=what,
        initial=done,
        total=total,
        unit=unit,
        disable=not shown,
        # A notebook paints standard error red.
        file=sys.stdout if "ipykernel" in sys.modules else sys.stderr,
    )
