"""Saving figures as image files, for a paper."""

import asyncio
import logging
import os
import re
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path

from plotly.graph_objects import Figure

from cf_ax.errors import CfAxError, InputError, unknown
from cf_ax.files.formats.table_export import write_table
from cf_ax.report.figures.paper import data_of
from cf_ax.report.pages.output import write_file

_FORMATS = ("svg", "pdf", "png")
_WIDTH, _HEIGHT = 640, 420
_LEAST_PNG_PX = 1280  # over 300 dpi in a journal's column
_START_S = 90
_NEITHER = "The HTML report needs neither"


def write_images(figures: Mapping[str, Figure], folder: Path, format: str) -> list[Path]:
    """Write `folder/KEY.format` for each figure, with one Chrome or Chromium and no network."""
    if format not in _FORMATS:
        raise InputError(unknown("figure format", format, _FORMATS))
    for key in figures:
        if not re.fullmatch(r"\w[\w .+-]*", key):
            raise InputError(f"the figure name {key!r} cannot be a file's name")
    if not figures:
        return []
    # A thread of its own, since a notebook's thread already runs an event loop.
    with ThreadPoolExecutor(1) as pool:
        images = pool.submit(asyncio.run, _render(list(figures.values()), format)).result()
    paths = [Path(folder) / f"{key}.{format}" for key in figures]
    for path, image in zip(paths, images, strict=True):
        write_file(path, image)
    return paths


def write_data(figures: Mapping[str, Figure], folder: Path) -> list[Path]:
    """Write `folder/KEY.csv` for each figure."""
    paths = [Path(folder) / f"{key}.csv" for key in figures]
    for path, figure in zip(paths, figures.values(), strict=True):
        write_table(path, data_of(figure))
    return paths


async def _render(figures: list[Figure], format: str) -> list[bytes]:
    try:
        from kaleido import Kaleido
        from kaleido.errors import BrowserFailedError, ChromeNotFoundError
    except ImportError as error:
        raise CfAxError(
            f"saving figures needs Kaleido and Chrome, and Kaleido cannot be imported: {error}. "
            f"Mend that with `pip install --upgrade kaleido`. {_NEITHER}"
        ) from None
    with _browser_output() as output:
        try:
            browser = Kaleido(mathjax=False)
            try:
                await asyncio.wait_for(browser.open(), _START_S)
                return [await browser.calc_fig(each, _options(each, format)) for each in figures]
            finally:
                await browser.close()
        except ChromeNotFoundError:
            cause = "none was found"
        except Exception as error:  # Kaleido's and the browser's errors share no other base
            cause = f"it failed ({type(error).__name__}: {str(error)[:300]})"
            if isinstance(error, BrowserFailedError | TimeoutError):
                cause = "it did not start"
            if output:
                cause += f". Its last words were {output[-1].getMessage().strip()[:300]!r}"
    named = f" (BROWSER_PATH is {path})" if (path := os.environ.get("BROWSER_PATH")) else ""
    raise CfAxError(
        f"saving figures needs Chrome or Chromium{named}, and {cause}. Install one that works, or "
        f"set BROWSER_PATH to it. {_NEITHER}"
    )


@contextmanager
def _browser_output() -> Iterator[list[logging.LogRecord]]:
    """Collects what the browser prints, and keeps Kaleido from logging tracebacks."""
    handler = BufferingHandler(1000)
    loggers = [logging.getLogger(name) for name in ("browser_proc", "choreographer", "kaleido")]
    before = [(logger.level, logger.propagate, logger.handlers) for logger in loggers]
    for logger in loggers:
        logger.propagate, logger.handlers = False, [logging.NullHandler()]
    loggers[0].addHandler(handler)
    loggers[0].setLevel(logging.DEBUG)
    try:
        yield handler.buffer
    finally:
        for logger, (level, propagate, handlers) in zip(loggers, before, strict=True):
            logger.setLevel(level)
            logger.propagate, logger.handlers = propagate, handlers


def _options(figure: Figure, format: str) -> dict[str, str | float]:
    width = figure.layout.width or _WIDTH
    return {
        "format": format,
        "width": width,
        "height": figure.layout.height or _HEIGHT,
        "scale": max(2, _LEAST_PNG_PX / width) if format == "png" else 1,
    }
