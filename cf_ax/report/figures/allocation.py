"""One allocation in pictures: the map, the powers, and what each UE gets."""

import numpy as np
import plotly.graph_objects as go

from cf_ax.radio.allocation import Allocation
from cf_ax.radio.evaluation import Evaluation
from cf_ax.radio.metrics import SE_UNIT
from cf_ax.radio.network import Network
from cf_ax.report.digest import WEAKEST, Digest
from cf_ax.report.figures import style
from cf_ax.report.parts import Panel
from cf_ax.study.results import Pick

_ACTIVE_DB = 10
_RANGE_DB = 40
_BAR = {"thickness": 10, "outlinewidth": 0}


def allocation_panels(digest: Digest, pick: Pick) -> list[Panel]:
    """The map first. Every point of a front has the same panels, with the same layouts."""
    network, limits = digest.problem.network, digest.problem.limits
    allocation = digest.run.allocation(pick.record.trial)
    curves = _ue_se(digest, pick)
    panels = [
        _map(network, allocation, *next(iter(curves.items()))),
        Panel("ue_se", "SE per UE, against the baselines", _distribution(digest, curves)),
    ]
    powers = {
        "downlink": (allocation.p_dl_mw, limits.p_dl_max_mw),
        "uplink": (allocation.p_ul_mw, limits.p_ul_max_mw),
    }
    for direction, (power_mw, limit_mw) in powers.items():
        top_dbm = 10 * np.log10(limit_mw)
        dbm = 10 * np.log10(power_mw.clip(limit_mw * 10 ** (-_RANGE_DB / 10)))
        figure = _heat_map(network, dbm, (top_dbm - _RANGE_DB, top_dbm), "Power (dBm)")
        exact_mw = np.broadcast_to(power_mw, network.gain.shape).astype(np.float32)
        hover = "%{y}, %{x}: %{customdata:.3g} mW<extra></extra>"
        figure.update_traces(customdata=exact_mw, hovertemplate=hover)
        caption = f"The darkest is off, or over {_RANGE_DB} dB below the limit."
        caption += " Blank is no link." * (not network.connectivity.all())
        caption += " A UE's one signal shows at each of its APs." * (power_mw.ndim == 1)
        panels.append(Panel(f"{direction}_power", f"{direction.title()} power", figure, caption))
    if limits.share_shape:
        figure = _heat_map(network, allocation.w_ul, (0, 1), "Uplink share of the time")
        panels.append(Panel("uplink_share", "Uplink time share", figure))
    return panels


def _total(evaluation: Evaluation | None) -> np.ndarray | None:
    if evaluation is None or evaluation.se_ul is None or evaluation.se_dl is None:
        return None
    return np.asarray(evaluation.se_ul + evaluation.se_dl)


def _ue_se(digest: Digest, pick: Pick) -> dict[str, np.ndarray]:
    """SE per UE by label: as recorded, and by the built-in model if that adds anything."""
    trial = pick.record.trial
    again = digest.run.confirmations.get(trial)
    recorded = _total((again and again.evaluation) or pick.record.evaluation)
    curves = {f"Trial {trial}": recorded}
    if digest.yardsticks.twin or recorded is None:
        source = "twin" if digest.yardsticks.twin else "noiseless"
        curves[f"Trial {trial} ({source})"] = _total(digest.modelled(pick))
    return {name: se for name, se in curves.items() if se is not None}


def _distribution(digest: Digest, curves: dict[str, np.ndarray]) -> go.Figure:
    sticks = digest.yardsticks
    rules = {"Equal power": sticks.equal}
    rules.update(digest.best_heuristic(metric) for metric in (digest.lead or WEAKEST, WEAKEST))
    suffix = " (twin)" if sticks.twin else ""
    ours = zip(curves.items(), (style.BLUE, style.SKY), strict=False)
    looks = (style.GREY, "dot"), (style.ORANGE, "dash"), (style.GREEN, "dashdot")
    lines = [(name, se, {"color": colour, "width": 2.5}) for (name, se), colour in ours]
    for (name, rule), (colour, dash) in zip(rules.items(), looks, strict=False):
        if (se := _total(rule)) is not None:
            lines.append((name + suffix, se, {"color": colour, "dash": dash, "width": 1.5}))
    figure = go.Figure(layout={"yaxis": {"tickformat": ".0%"}, "xaxis": {"rangemode": "tozero"}})
    for name, se, line in lines:
        figure.add_scatter(
            x=np.sort(np.append(se, se.min())),
            y=np.linspace(0, 1, len(se) + 1),
            name=name,
            mode="lines",
            line=line | {"shape": "hv"},
            hovertemplate=f"%{{y:.0%}} of UEs have %{{x:.3g}} {SE_UNIT} or less",
        )
    style.styled(figure, f"SE, uplink plus downlink ({SE_UNIT})", "UEs at or below")
    return figure.update_layout(legend_font_size=11)


def _heat_map(
    network: Network, values: np.ndarray, span: tuple[float, float], title: str
) -> go.Figure:
    heat = go.Heatmap(
        z=np.where(network.connectivity, values, np.nan).astype(np.float32),
        x=[style.plain(name) for name in network.ue_names],
        y=[style.plain(name) for name in network.ap_names],
        zmin=span[0],
        zmax=span[1],
        colorscale=style.SCALE,
        colorbar=_BAR | {"title": {"text": title, "side": "right"}},
        hoverongaps=False,
        hovertemplate="%{y}, %{x}: %{z:.3g}<extra></extra>",
    )
    axis = {"type": "category", "showgrid": False, "nticks": 12}
    layout = {"xaxis": axis, "yaxis": axis | {"autorange": "reversed"}}
    return style.styled(go.Figure(heat, layout), "UE", "AP").update_layout(margin_t=8)


def _active_links(network: Network, allocation: Allocation) -> np.ndarray:
    """(L, K): where a UE's signal is near its strongest, in either direction."""
    active = np.zeros_like(network.connectivity)
    for sent_mw in (allocation.w_ul * allocation.p_ul_mw, allocation.w_dl * allocation.p_dl_mw):
        heard_mw = sent_mw * network.gain * network.connectivity
        active |= heard_mw > heard_mw.max(axis=0) * 10 ** (-_ACTIVE_DB / 10)
    return active


def _map(network: Network, allocation: Allocation, source: str, se: np.ndarray) -> Panel:
    title = "APs, UEs and active links"
    if network.ap_positions_m is None or network.ue_positions_m is None:
        return Panel("map", title, None, "There is no map, since the network has no positions.")
    aps_m, ues_m = network.ap_positions_m[:, :2], network.ue_positions_m[:, :2]
    ap, ue = np.nonzero(_active_links(network, allocation))
    ends_m = np.stack([aps_m[ap], ues_m[ue], np.full((len(ap), 2), np.nan)], axis=1).reshape(-1, 2)
    figure = go.Figure(layout={"yaxis": {"scaleanchor": "x"}})
    figure.add_scatter(
        x=ends_m[:, 0],
        y=ends_m[:, 1],
        name="Active link",
        mode="lines",
        line={"color": "rgba(86, 140, 190, 0.5)", "width": 1},
        hoverinfo="skip",
    )
    spent_mw = allocation.p_dl_mw.sum(axis=1)
    figure.add_scatter(
        x=aps_m[:, 0],
        y=aps_m[:, 1],
        name="AP",
        mode="markers",
        marker={"symbol": "triangle-up", "size": 9, "color": style.INK},
        text=[style.plain(name) for name in network.ap_names],
        customdata=spent_mw,
        hovertemplate="%{text}<br>Downlink power: %{customdata:,.1f} mW<extra></extra>",
    )
    colours = {
        "color": se,
        "colorscale": style.SCALE,
        "colorbar": _BAR | {"title": {"text": f"UE's SE ({SE_UNIT})", "side": "right"}},
    }
    figure.add_scatter(
        x=ues_m[:, 0],
        y=ues_m[:, 1],
        name="UE",
        mode="markers",
        marker=colours | {"size": 10, "line": {"color": style.INK, "width": 0.5}},
        text=[style.plain(name) for name in network.ue_names],
        hovertemplate=f"%{{text}}<br>%{{marker.color:.3g}} {SE_UNIT}<extra>{source}</extra>",
    )
    figure.update_xaxes(showgrid=False).update_yaxes(showgrid=False)
    caption = f"An active link is within {_ACTIVE_DB} dB of its UE's strongest signal."
    return Panel("map", title, style.styled(figure, "x (m)", "y (m)"), caption)
