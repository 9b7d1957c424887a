"""Showing how far some work has come: a bar on a screen, and now and then a line in a log."""

import sys
import time
from contextlib import suppress
from typing import Any

from tqdm import tqdm

_LINE_INTERVAL_S = 30
_LINE = "{desc}: {n_fmt}/{total_fmt} [{elapsed}<{remaining}{postfix}]"


class _Lines(tqdm):
    """A line at the start, at the end, and at intervals between."""

    _due_s = 0.0

    def display(self, *arguments: Any, **keywords: Any) -> None:
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _LINE_INTERVAL_S
            with suppress(OSError):  # a log that cannot be written is no reason to stop a run
                print(self, file=sys.stderr, flush=True)

    def close(self) -> None:
        if not self.disable:
            self._due_s, self.delay = 0.0, float("inf")
            self.display()
        super().close()  # with that delay, tqdm takes the bar as never drawn, and adds nothing


def progress_bar(what: str, unit: str, done: int, total: int, shown: bool) -> tqdm:
    options = {"desc": what, "initial": done, "total": total, "unit": unit, "disable": not shown}
    if "ipykernel" in sys.modules:  # a notebook paints standard error red
        return tqdm(file=sys.stdout, **options)
    if not shown or sys.stderr.isatty():
        return tqdm(file=sys.stderr, **options)
    return _Lines(file=sys.stderr, bar_format=_LINE, mininterval=0, miniters=1, **options)
