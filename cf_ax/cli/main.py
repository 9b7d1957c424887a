"""The entry point. Exit codes: 2 for bad input, 1 for a run that cannot go on, 130 if stopped."""

import signal
import sys
import warnings
from typing import Any

import typer

from cf_ax.cli import direct, runs, solve, steering
from cf_ax.errors import CfAxError, CfAxWarning, InputError

app = typer.Typer(
    help="Tune power control in cell-free massive MIMO networks, on Ax.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    direct.scenarios,
    direct.inspect,
    direct.evaluate,
    solve.solve,
    runs.run,
    runs.resume,
    steering.ask,
    steering.tell,
    steering.add,
    steering.discard,
    runs.report,
    runs.export,
    runs.apply,
    runs.compare,
):
    app.command()(command)


def _format_warning(
    message: Warning | str, category: type[Warning], *place: Any, **more: Any
) -> str:
    kind = "warning" if issubclass(category, CfAxWarning) else category.__name__
    return f"{kind}: {message}\n"


def main() -> None:
    warnings.formatwarning = _format_warning
    # A batch system ends a job with SIGTERM: stop as cleanly as on Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="cf-ax")
    except (CfAxError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
