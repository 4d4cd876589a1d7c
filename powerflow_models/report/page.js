"use strict";

// The buttons are listed so that none that uploads a chart can appear.
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]],
};
// SVG works in every browser and prints sharply, but gets slow with more markers than this.
const MOST_SVG_MARKERS = 15000;
const BRANCHES_AROUND_A_FOUND_BUS = 5;

async function draw(chart) {
  const { data, layout } = JSON.parse(chart.firstElementChild.textContent);
  const crowded = data.some((trace) => trace.meta === "buses" && trace.x.length > MOST_SVG_MARKERS);
  if (crowded && document.createElement("canvas").getContext("webgl")) {
    for (const trace of data) trace.type = "scattergl";
  }
  await Plotly.newPlot(chart, data, layout, CONFIG);
}

function findBus(event) {
  event.preventDefault();
  const input = event.target.elements.bus;
  const chart = document.getElementById("network");
  const buses = chart.data.find((trace) => trace.meta === "buses");
  const index = buses.customdata.indexOf(input.valueAsNumber);
  if (index < 0) {
    input.setCustomValidity("No bus in service has this number.");
    input.reportValidity();
    return;
  }
  const [x, y] = [buses.x[index], buses.y[index]];
  const around = (centre) => [-1, 1].map((side) => centre + side * BRANCHES_AROUND_A_FOUND_BUS);
  Plotly.relayout(chart, {
    "xaxis.range": around(x),
    "yaxis.range": around(y),
    annotations: [{ x, y, text: buses.hovertext[index], align: "left", bgcolor: "white", ay: -70 }],
  });
}

async function start() {
  const form = document.getElementById("find-bus");
  form?.addEventListener("submit", findBus);
  form?.addEventListener("input", (event) => event.target.setCustomValidity(""));
  for (const chart of document.querySelectorAll(".chart")) {
    await new Promise((resume) => setTimeout(resume)); // lets the browser show what it has
    await draw(chart);
  }
  document.body.dataset.drawn = "true";
}

start();
