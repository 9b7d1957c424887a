"""The points of the front that a reader can choose between, with all that a click shows."""

from typing import Any

import numpy as np

from cf_ax.files.allocations.exchange import allocation_csv
from cf_ax.report import wording
from cf_ax.report.digest import Digest, beside
from cf_ax.report.figures import powers
from cf_ax.report.figures.cdf import ue_se
from cf_ax.report.pages.decision import distribution
from cf_ax.report.pages.parts import Panel
from cf_ax.scoring.trials import trial_model, trial_plan
from cf_ax.study.results import Pick

_MOST_POINTS = 40
_MOST_CELLS = 50_000  # AP-UE pairs over all the points, at about 150 bytes each
_MOST_KNOBS = 12


def embedded(digest: Digest) -> list[Pick]:
    """The whole front if the page has room, else the suggested point and an even spread."""
    if not digest.one_network:
        return []
    network, replayable = digest.problem.network, digest.problem.replayable
    front = [pick for pick in digest.front if replayable or pick.record.allocation is not None]
    room = min(_MOST_POINTS, _MOST_CELLS // (network.aps * network.ues))
    if len(front) <= room:
        return front
    spread = np.linspace(0, len(front) - 1, max(0, room - 1)).round()
    return [pick for at, pick in enumerate(front) if at in spread or pick is digest.suggested]


def choices(digest: Digest) -> list[dict[str, Any]]:
    """What the page's script needs for each embedded point."""
    return [_choice(digest, pick) for pick in embedded(digest)]


def allocation_panels(digest: Digest, pick: Pick) -> list[Panel]:
    """The map first. Every point of a front has the same layouts."""
    run, trial = digest.run, pick.record.trial
    model, allocation = trial_plan(run, trial)
    network, limits, result = model.network, model.limits, beside(run, pick).ours
    if result.se_ul is None and run.scenario.simulator is None:  # added noise hides each UE's SE
        result = model.evaluate(allocation)
    figure = powers.map_figure(network, allocation, ue_se(result))
    caption = f"An active link is within {powers.ACTIVE_DB} dB of its UE's strongest signal."
    caption = "There is no map, since the network has no positions." if figure is None else caption
    panels = [Panel("map", "APs, UEs and active links", figure, caption)]
    if (figure := distribution(digest, trial, result, digest.rules)) is not None:
        caption = "Further right is better. A UE's SE is its uplink plus its downlink."
        panels.append(Panel("ue_se", "SE per UE", figure, caption))
    directions = {
        "downlink": (allocation.p_dl_mw, limits.p_dl_max_mw),
        "uplink": (allocation.p_ul_mw, limits.p_ul_max_mw),
    }
    for direction, (power_mw, limit_mw) in directions.items():
        figure = powers.power_figure(network, power_mw, limit_mw)
        caption = f"The darkest is off, or over {powers.RANGE_DB} dB below the limit."
        caption += " Blank is no link." * (not network.connectivity.all())
        caption += " A UE's one signal shows at each of its APs." * (power_mw.ndim == 1)
        panels.append(Panel(f"{direction}_power", f"{direction.title()} power", figure, caption))
    if limits.share_shape:
        figure = powers.share_figure(network, allocation)
        panels.append(Panel("uplink_share", "Uplink time share", figure))
    return panels


def _choice(digest: Digest, pick: Pick) -> dict[str, Any]:
    run, trial = digest.run, pick.record.trial
    summary = ", ".join(
        f"{wording.phrase(name)} {wording.quantity(name, pick.metrics[name])}"
        for name in dict.fromkeys([*digest.goals.metrics, "ul_se", "dl_se"])
        if name in pick.metrics
    )
    role = f" ({digest.suggestion})" if pick is digest.suggested else ""
    knobs = run.space.knobs if len(run.space) <= _MOST_KNOBS else ()
    model, point = trial_model(run, trial), pick.record.parameters
    csv = allocation_csv(model.network, model.limits, trial_plan(run, trial)[1])
    return {
        "trial": trial,
        "name": f"Trial {trial}{role}",
        "summary": summary,
        "knobs": [
            [k.label or k.name, digest.public(wording.setting(point[k.name]))] for k in knobs
        ],
        # Without the mark, Excel reads UTF-8 as a legacy code page.
        "csv": csv if csv.isascii() else f"\N{ZERO WIDTH NO-BREAK SPACE}{csv}",
        "traces": {
            panel.key: panel.figure.to_dict()["data"]
            for panel in allocation_panels(digest, pick)
            if panel.figure is not None
        },
    }
