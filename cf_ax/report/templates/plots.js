// Draws every figure of the page's data into the element named after it.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const plotOf = (key) => document.getElementById(`plot-${key}`);

function draw(key, traces) {
  // A figure's own width is for image files: on the page it fills its card.
  const { width, height, ...layout } = structuredClone(data.figures[key].layout);
  if (height) plotOf(key).style.height = `${height}px`;
  return Plotly.react(plotOf(key), structuredClone(traces), layout, {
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
