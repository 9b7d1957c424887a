"""Saving figures as image files, for a paper."""

import asyncio
import re
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from kaleido import Kaleido
from kaleido.errors import ChromeNotFoundError
from plotly.graph_objects import Figure

from cf_ax.errors import CfAxError, InputError, unknown
from cf_ax.report.pages.output import write_file

_FORMATS = ("svg", "pdf", "png")
_WIDTH, _HEIGHT = 640, 420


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


async def _render(figures: list[Figure], format: str) -> list[bytes]:
    try:
        async with Kaleido(mathjax=False) as browser:
            return [await browser.calc_fig(each, _options(each, format)) for each in figures]
    except ChromeNotFoundError:
        raise CfAxError(
            "saving figures needs Chrome or Chromium, and none was found. Install one, or set "
            "BROWSER_PATH to it. The HTML report needs neither"
        ) from None
    except (RuntimeError, OSError) as error:
        raise CfAxError(f"the browser could not draw the figures: {error!r}") from error


def _options(figure: Figure, format: str) -> dict[str, str | int]:
    return {
        "format": format,
        "width": figure.layout.width or _WIDTH,
        "height": figure.layout.height or _HEIGHT,
        "scale": 2 if format == "png" else 1,
    }
