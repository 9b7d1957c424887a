// Draws every figure of the page's data into the element named after it.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const NARROW_PX = 480;
const plotOf = (key) => document.getElementById(`plot-${key}`);

function draw(key, traces) {
  // A figure's own width is for image files: on the page it fills its card.
  const { width, height, ...layout } = structuredClone(data.figures[key].layout);
  const plot = plotOf(key);
  if (height) plot.style.height = `${height}px`;
  // A grid of plots scrolls sideways on a narrow screen, and any other gets its legend below it.
  if (layout.xaxis2) plot.style.minWidth = `${0.8 * width}px`;
  else if (plot.clientWidth < NARROW_PX) {
    const entries = traces.filter((trace) => trace.name && trace.showlegend !== false).length;
    const below = { orientation: "h", x: 0, y: 0, xref: "container", yref: "container" };
    layout.legend = { ...layout.legend, ...below, yanchor: "bottom", font: { size: 11 } };
    layout.margin = { ...layout.margin, l: 44, t: 8 };
    layout.font = { size: 10 };
    plot.style.height = `${(height ?? 320) + 16 * entries}px`;
  }
  return Plotly.react(plot, structuredClone(traces), layout, {
    responsive: true,
    displaylogo: false,
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "autoScale2d", "resetScale2d"]],
    toImageButtonOptions: { format: "svg", filename: key },
  });
}

// The first row of plots takes what the answers leave of the first screen.
const above = document.getElementById("choose")?.offsetTop ?? 0;
document.documentElement.style.setProperty("--above", `${above}px`);

const drawn = Promise.all(Object.entries(data.figures).map(([key, f]) => draw(key, f.data)));
