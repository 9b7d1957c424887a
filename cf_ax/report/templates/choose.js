// Choosing a point of the front, by a click on a plot or a row, or from the list.
const choices = new Map(data.choices.map((choice) => [choice.trial, choice]));
const fronts = Object.keys(data.figures).filter((key) => key.startsWith("pareto")).map(plotOf);
const rows = document.querySelectorAll("tr[data-trial]");
const following = Object.keys(choices.get(data.suggested)?.traces ?? {});
const list = document.getElementById("choice");

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function ring(plot, trial) {
  const front = plot.data.find((trace) => trace.meta === "front");
  const at = front.customdata.indexOf(trial);
  const [x, y] = [front.x[at], front.y[at]];
  const shapes = (plot.layout.shapes ?? []).filter((shape) => shape.type !== "circle");
  shapes.push({
    type: "circle", xsizemode: "pixel", ysizemode: "pixel", xanchor: x, yanchor: y,
    x0: -13, x1: 13, y0: -13, y1: 13, line: { color: "#1F2933", width: 1.5 },
  });
  return Plotly.relayout(plot, { shapes });
}

async function choose(trial) {
  const choice = choices.get(trial);
  if (!choice) return;
  list.value = trial;
  document.getElementById("chosen").textContent = `The allocation of ${choice.name.toLowerCase()}`;
  document.getElementById("summary").textContent = `It gives ${choice.summary}.`;
  const knobs = choice.knobs.map(([label, value]) => element("li", `${label}: ${value}`));
  document.getElementById("knobs").replaceChildren(...knobs);
  for (const row of rows) row.classList.toggle("chosen", Number(row.dataset.trial) === trial);
  await Promise.all([
    ...following.map((key) => draw(key, choice.traces[key] ?? [])),
    ...fronts.map((plot) => ring(plot, trial)),
  ]);
  document.body.dataset.trial = trial;
}

function download() {
  const { trial, csv } = choices.get(Number(list.value));
  const href = URL.createObjectURL(new Blob([csv], { type: "text/csv" }));
  Object.assign(element("a", ""), { href, download: `allocation-trial-${trial}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

function offerWholeView() {
  const { xaxis, yaxis } = data.figures.pareto.layout;
  const toggle = document.getElementById("whole");
  toggle.hidden = !xaxis.range;
  toggle.addEventListener("change", ({ target }) => Plotly.relayout(plotOf("pareto"), target.checked
    ? { "xaxis.autorange": true, "yaxis.autorange": true }
    : { "xaxis.range": [...xaxis.range], "yaxis.range": [...yaxis.range] }));
}

drawn.then(() => {
  offerWholeView();
  if (!list) return;
  for (const { name, trial } of data.choices) list.add(new Option(name, trial));
  list.addEventListener("change", () => choose(Number(list.value)));
  document.getElementById("download").addEventListener("click", download);
  for (const plot of fronts) {
    plot.on("plotly_click", ({ points: [point] }) => choose(point.customdata));
  }
  for (const row of rows) {
    row.addEventListener("click", () => {
      choose(Number(row.dataset.trial));
      document.getElementById("allocation").scrollIntoView({ behavior: "smooth" });
    });
  }
  return choose(data.suggested);
});
