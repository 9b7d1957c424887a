// Draws each figure of the page's data into the element named after it, at the width that it has.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const NARROW_PX = 480;
const NARROW_LETTERS = 48;
const BESIDE_PX = 665; // a legend at the side needs this much
const PRINT_PX = 660; // within the margins of A4 and of Letter
const touch = matchMedia("(any-pointer: coarse)");
const plotOf = (key) => document.getElementById(`plot-${key}`);
const showing = new Map(Object.entries(data.figures));
let printing = false;

// A figure's own width is for image files: on the page it fills its card.
function fitted(plot, figure) {
  const layout = structuredClone(figure.layout);
  const room = printing ? PRINT_PX : plot.parentElement.clientWidth;
  const entries = figure.data.filter((trace) => trace.name && trace.showlegend !== false);
  const beside = layout.legend?.orientation === "v";
  const letters = Math.max(0, ...entries.map((trace) => trace.name.length));
  let rows = Math.ceil(entries.length / Math.max(1, Math.floor((room - 70) / (45 + 5.5 * letters))));
  // A grid of plots scrolls sideways on a narrow screen, and any other gets its legend below it.
  layout.width = layout.xaxis2 && !printing ? Math.max(room, 0.8 * layout.width) : room;
  if (layout.xaxis2 || (beside && room >= BESIDE_PX)) rows = 0;
  else if (beside || room < NARROW_PX) {
    const below = { orientation: "h", x: 0, y: 0, xref: "container", yref: "container" };
    layout.legend = { ...layout.legend, ...below, yanchor: "bottom", maxheight: 0.7 };
    layout.margin = { ...layout.margin, l: 44, t: 8 };
    layout.font = { size: 11 };
    if (room < NARROW_PX) rows += entries.filter((trace) => trace.name.length > NARROW_LETTERS).length;
  }
  const leads = plot.closest("#overview") && !rows && !printing;
  layout.height ??= (rows ? 330 : 360) + 19 * rows + (leads ? 50 : 0);
  // A swipe must scroll the page, and not zoom the plot under the finger.
  if (touch.matches) layout.dragmode = false;
  return layout;
}

// On the first screen, the table beside the plot says what each scheme must know.
function named(plot, { data: traces, layout }) {
  const brief = (trace) =>
    trace.meta?.knows ? { ...trace, name: trace.name.replace(/ \[knows [^\]]*\]$/, "") } : trace;
  return { data: plot.closest("#overview") ? traces.map(brief) : traces, layout };
}

function draw(key) {
  const plot = plotOf(key);
  const figure = named(plot, showing.get(key));
  const layout = fitted(plot, figure);
  const first = !plot.data;
  const traces = structuredClone(figure.data);
  // What a scheme must know goes on a line of its own, where a phone would cut it off.
  for (const trace of layout.width < NARROW_PX ? traces : []) {
    if (trace.name?.length > NARROW_LETTERS) trace.name = trace.name.replace(" [", "<br>[");
  }
  Object.assign(plot.style, { width: `${layout.width}px`, height: `${layout.height}px` });
  const done = Plotly.react(plot, traces, layout, {
    displayModeBar: touch.matches && layout.width < NARROW_PX ? false : "hover",
    displaylogo: false,
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "autoScale2d", "resetScale2d"]],
    toImageButtonOptions: { format: "svg", filename: key },
  });
  // The buttons only serve a mouse, and would take nearly every stop of the Tab key.
  const skip = () => plot.querySelectorAll(".modebar-btn").forEach((each) => (each.tabIndex = -1));
  if (first) plot.on("plotly_afterplot", skip);
  return done.then(skip);
}

const drawAll = () => Promise.all([...showing.keys()].map(draw));

function setPrinting(now) {
  if (printing === now) return;
  printing = now;
  drawAll();
}
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
matchMedia("print").addEventListener("change", ({ matches }) => setPrinting(matches));

let [lastWidth, resizing] = [innerWidth, 0];
addEventListener("resize", () => {
  if (innerWidth === lastWidth || printing) return;
  lastWidth = innerWidth;
  clearTimeout(resizing);
  resizing = setTimeout(drawAll, 150);
});

let drawn = drawAll();
