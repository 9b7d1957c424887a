"""One allocation in pictures: the map, and the powers and time shares of the links."""

import numpy as np
import plotly.graph_objects as go

from cf_ax.radio.allocation import Allocation
from cf_ax.radio.metrics import SE_UNIT
from cf_ax.radio.network import Network
from cf_ax.report.figures import style

ACTIVE_DB = 10
RANGE_DB = 40
_BAR = {"thickness": 10, "outlinewidth": 0}


def power_figure(network: Network, power_mw: np.ndarray, limit_mw: float) -> go.Figure:
    """From powers (L, K) or (K,)."""
    top_dbm = 10 * np.log10(limit_mw)
    dbm = 10 * np.log10(power_mw.clip(limit_mw * 10 ** (-RANGE_DB / 10)))
    figure = _heat_map(network, dbm, (top_dbm - RANGE_DB, top_dbm), "Power (dBm)")
    exact_mw = np.broadcast_to(power_mw, network.gain.shape).astype(np.float32)
    hover = "%{y}, %{x}: %{customdata:.3g} mW<extra></extra>"
    return figure.update_traces(customdata=exact_mw, hovertemplate=hover)


def share_figure(network: Network, allocation: Allocation) -> go.Figure:
    return _heat_map(network, allocation.w_ul, (0, 1), "Uplink share of the time")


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
        active |= heard_mw > heard_mw.max(axis=0) * 10 ** (-ACTIVE_DB / 10)
    return active


def map_figure(
    network: Network, allocation: Allocation | None = None, se: np.ndarray | None = None
) -> go.Figure | None:
    """Who is where and who sleeps; None for a network without positions.

    An allocation adds its active links, and SEs (K,) colour the UEs.
    """
    if network.ap_positions_m is None or network.ue_positions_m is None:
        return None
    aps_m, ues_m = network.ap_positions_m[:, :2], network.ue_positions_m[:, :2]
    figure = go.Figure(layout={"yaxis": {"scaleanchor": "x"}})
    names = np.array([style.plain(name) for name in network.ap_names], dtype=object)
    if allocation is not None:
        ap, ue = np.nonzero(_active_links(network, allocation))
        ends_m = np.stack([aps_m[ap], ues_m[ue], np.full((len(ap), 2), np.nan)], axis=1)
        figure.add_scatter(
            x=ends_m[..., 0].ravel(),
            y=ends_m[..., 1].ravel(),
            name="Active link",
            mode="lines",
            line={"color": "rgba(86, 140, 190, 0.5)", "width": 1},
            hoverinfo="skip",
        )
        names += [f"<br>Downlink power: {mw:,.1f} mW" for mw in allocation.p_dl_mw.sum(axis=1)]
    kinds = ("awake", network.awake, "triangle-up"), ("asleep", ~network.awake, "triangle-up-open")
    for state, chosen, symbol in (kind for kind in kinds if kind[1].any()):
        figure.add_scatter(
            x=aps_m[chosen, 0],
            y=aps_m[chosen, 1],
            name="AP" if network.awake.all() else f"AP {state} ({chosen.sum()})",
            mode="markers",
            marker={"symbol": symbol, "size": 10, "color": style.INK},
            text=names[chosen].tolist(),
            hovertemplate="%{text}<extra></extra>",
        )
    reading = f"<br>%{{marker.color:.3g}} {SE_UNIT}"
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
        marker=({"color": style.SKY} if se is None else colours)
        | {"size": 9, "line": {"color": style.INK, "width": 0.5}},
        text=[style.plain(name) for name in network.ue_names],
        hovertemplate=f"%{{text}}{'' if se is None else reading}<extra></extra>",
    )
    figure.update_xaxes(showgrid=False).update_yaxes(showgrid=False)
    return style.styled(figure, "x (m)", "y (m)")
