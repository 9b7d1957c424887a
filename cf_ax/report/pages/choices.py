"""The points of the front that a reader can choose between, with all that a click shows."""

from typing import Any

import numpy as np

from cf_ax.files.allocations.exchange import allocation_csv
from cf_ax.report import wording
from cf_ax.report.digest import Digest
from cf_ax.report.figures.allocation import allocation_panels
from cf_ax.study.results import Pick

_MOST_POINTS = 40
_MOST_CELLS = 50_000  # AP-UE pairs over all the points, at about 150 bytes each
_MOST_KNOBS = 12


def embedded(digest: Digest) -> list[Pick]:
    """The whole front if the page has room, else the suggested point and an even spread."""
    front, network = digest.front, digest.problem.network
    room = min(_MOST_POINTS, _MOST_CELLS // (network.aps * network.ues))
    if len(front) <= room:
        return front
    spread = np.linspace(0, len(front) - 1, max(0, room - 1)).round()
    return [pick for at, pick in enumerate(front) if at in spread or pick is digest.suggested]


def choices(digest: Digest) -> list[dict[str, Any]]:
    """What the page's script needs for each embedded point."""
    return [_choice(digest, pick) for pick in embedded(digest)]


def _choice(digest: Digest, pick: Pick) -> dict[str, Any]:
    run, trial = digest.run, pick.record.trial
    summary = ", ".join(
        f"{wording.phrase(name)} {wording.quantity(name, pick.metrics[name])}"
        for name in dict.fromkeys([*digest.goals.metrics, "ul_se", "dl_se"])
        if name in pick.metrics
    )
    role = f" ({digest.suggestion})" if pick is digest.suggested else ""
    knobs = run.space.knobs if len(run.space) <= _MOST_KNOBS else ()
    csv = allocation_csv(run.problem.network, run.problem.limits, run.allocation(trial))
    return {
        "trial": trial,
        "name": f"Trial {trial}{role}",
        "summary": summary,
        "knobs": [[k.label, f"{pick.record.parameters[k.name]:.3g}"] for k in knobs],
        # Without the mark, Excel reads UTF-8 as a legacy code page.
        "csv": csv if csv.isascii() else f"\N{ZERO WIDTH NO-BREAK SPACE}{csv}",
        "traces": {
            panel.key: panel.figure.to_dict()["data"]
            for panel in allocation_panels(digest, pick)
            if panel.figure is not None
        },
    }
