"""Keeping the libraries' chatter away from the user, for the length of a call."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_LIBRARIES = r"(ax|botorch|gpytorch|linear_operator|torch|pyro|jax|distributed)(\.|$)"


def _is_error(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR


@contextmanager
def quiet() -> Iterator[None]:
    """Warnings from cf-ax and from the user's simulator still show."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=_LIBRARIES)
        disabled = logging.root.manager.disable
        logging.disable(max(disabled, logging.INFO))  # Ax logs while it is being imported
        try:
            from ax.utils.common.logger import ROOT_STREAM_HANDLER
        finally:
            logging.disable(disabled)

        outermost = _is_error not in ROOT_STREAM_HANDLER.filters
        ROOT_STREAM_HANDLER.addFilter(_is_error)
        try:
            yield
        finally:
            if outermost:
                ROOT_STREAM_HANDLER.removeFilter(_is_error)
