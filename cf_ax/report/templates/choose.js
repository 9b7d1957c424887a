// Choosing a scheme and a condition: from the lists, or by a click on a front or on its table.
const [list, conditions] = ["choice", "condition"].map((id) => document.getElementById(id));
const fronts = Object.keys(data.figures).filter((key) => key.startsWith("pareto"));
for (const choice of data.choices) choice.figures ??= data.choices[choice.same_as].figures;
const following = new Set(data.choices.flatMap((choice) => Object.keys(choice.figures)));
let chosen;

// Each front is of one search. Its trials' keys are those of the search's choices.
function keyOn(front, point) {
  const prefix = data.figures[front].layout.meta?.prefix ?? "";
  return typeof point === "number" ? `${prefix}${point}` : point;
}

function ring(front) {
  const { data: traces, layout } = data.figures[front];
  const shapes = [...(layout.shapes ?? [])];
  const isChosen = (trial) => keyOn(front, trial) === chosen.key;
  const trace = traces.findLast((each) => each.customdata?.some?.(isChosen));
  if (trace) {
    const at = trace.customdata.findIndex(isChosen);
    shapes.push({
      type: "circle", xsizemode: "pixel", ysizemode: "pixel", xanchor: trace.x[at],
      yanchor: trace.y[at], x0: -13, x1: 13, y0: -13, y1: 13, line: { color: "#1F2933", width: 1.5 },
    });
  }
  const figure = showing.get(front);
  showing.set(front, { data: traces, layout: { ...figure.layout, shapes } });
  return draw(front);
}

function follow(key) {
  const figure = chosen.figures[key];
  plotOf(key).closest(".card").hidden = !figure;
  if (!figure) return showing.delete(key);
  showing.set(key, { data: figure.data.map((at) => data.pool[at]), layout: data.pool[figure.layout] });
}

async function copy({ currentTarget: button }) {
  const command = button.previousElementSibling;
  try {
    await navigator.clipboard.writeText(command.textContent);
  } catch {
    // A page from a server without HTTPS has no navigator.clipboard.
    getSelection().selectAllChildren(command);
    if (!document.execCommand("copy")) return;
  }
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = "Copy"), 2000);
}

// Failing that scheme in that condition, the scheme in another; failing that, the suggested trial.
async function choose(key, condition, keepCondition) {
  const here = data.choices.filter((choice) => choice.condition === condition);
  const wanted = (choice) => choice.key === key;
  const choice = here.find(wanted) ?? (keepCondition ? here[0] : data.choices.find(wanted));
  if (!choice) return;
  chosen = choice;
  const offered = data.choices.filter((each) => each.condition === choice.condition);
  list.replaceChildren(...offered.map((each) => new Option(each.name, each.key)));
  list.value = choice.key;
  if (conditions) conditions.value = choice.condition;
  document.getElementById("download").hidden = !choice.csv;
  for (const view of document.querySelectorAll("[data-view]")) {
    view.hidden = Number(view.dataset.view) !== data.choices.indexOf(choice);
  }
  for (const row of document.querySelectorAll("tr[data-trial]")) {
    row.classList.toggle("chosen", row.dataset.trial === choice.key);
  }
  for (const [panel, caption] of Object.entries(choice.captions)) {
    document.getElementById(`caption-${panel}`).textContent = caption;
  }
  remember();
  following.forEach(follow);
  await Promise.all([...Object.keys(choice.figures).map(draw), ...fronts.map(ring)]);
  Object.assign(document.body.dataset, { trial: chosen.key, condition: chosen.condition });
}

// The browser's history holds the choice, so that Back restores all of it or none.
function remember() {
  history.replaceState({ key: chosen.key, condition: chosen.condition }, "");
}

function download() {
  const href = URL.createObjectURL(new Blob([chosen.csv], { type: "text/csv" }));
  const link = document.createElement("a");
  Object.assign(link, { href, download: `allocation-trial-${chosen.trial}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

function offerWholeView() {
  const { xaxis, yaxis } = data.figures.pareto.layout;
  const toggle = document.getElementById("whole");
  toggle.hidden = !xaxis.range;
  toggle.addEventListener("change", ({ target }) => {
    const { data: traces, layout } = showing.get("pareto");
    const view = (axis) => (target.checked ? { ...axis, range: undefined } : axis);
    showing.set("pareto", { data: traces, layout: { ...layout, xaxis: view(xaxis), yaxis: view(yaxis) } });
    draw("pareto");
  });
}

drawn = drawn.then(() => {
  offerWholeView();
  if (!list) return;
  const show = () => document.getElementById("choose").scrollIntoView();
  list.addEventListener("change", () => choose(list.value, chosen.condition));
  conditions?.addEventListener("change", () => choose(chosen.key, Number(conditions.value), true));
  document.getElementById("download").addEventListener("click", download);
  for (const button of document.querySelectorAll(".command button")) {
    button.addEventListener("click", copy);
  }
  addEventListener("hashchange", remember);
  for (const front of fronts) {
    plotOf(front).on("plotly_click", ({ points: [{ customdata }] }) => {
      const key = keyOn(front, customdata);
      if (data.choices.some((choice) => choice.key === key)) choose(key, chosen.condition).then(show);
    });
  }
  for (const row of document.querySelectorAll("tr[data-trial]")) {
    row.addEventListener("click", () => choose(row.dataset.trial, chosen.condition).then(show));
  }
  // The file may have been written again since, with other choices.
  const { key, condition } = history.state ?? {};
  const start = data.choices.find((c) => c.key === key && c.condition === condition) ?? data.choices[0];
  return choose(start.key, start.condition);
});
