"use strict";

// Without typesetMath: false, Plotly takes a label with two dollar signs for LaTeX.
const CONFIG = { responsive: true, displayModeBar: false, showTips: false, typesetMath: false };
// The buttons are listed so that none that uploads a chart can appear.
const NETWORK_CONFIG = {
  ...CONFIG,
  displayModeBar: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]],
};
// SVG works in every browser and prints sharply, but gets slow with more markers than this.
const MOST_SVG_MARKERS = 15000;
const CROWDED = 1000;
const ZOOMED_MARKER_SIZE = 11;
const BRANCHES_AROUND_A_FOUND_BUS = 2;

const isBuses = (trace) => trace.meta === "buses";

async function drawNetwork(chart, data, layout) {
  const { x, marker } = data.find(isBuses);
  chart.classList.toggle("tiny", x.length < 12);
  chart.classList.toggle("large", x.length > CROWDED);
  if (x.length > MOST_SVG_MARKERS && document.createElement("canvas").getContext("webgl")) {
    for (const trace of data) trace.type = "scattergl";
  }
  if (chart.clientWidth < 600) {
    Object.assign(marker.colorbar, { orientation: "h", len: 1, y: 1, yanchor: "bottom" });
    marker.colorbar.title.side = "top";
    marker.size = Math.max(marker.size * 0.55, 2);
  }
  const buses = structuredClone(data.find(isBuses));
  await Plotly.newPlot(chart, data, layout, NETWORK_CONFIG);
  if (x.length > CROWDED) followZoom(chart, buses);
  const form = document.getElementById("find-bus");
  form.addEventListener("input", (event) => event.target.setCustomValidity(""));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    findBus(chart, buses, form.elements.bus);
  });
}

// Zoomed in, only the buses in and around the view are drawn, and larger: panning stays quick.
function followZoom(chart, buses) {
  const span = (axis) => axis.range[1] - axis.range[0];
  const near = (axis, value) => Math.abs(value - axis.range[0] - span(axis) / 2) < span(axis);
  const [whole, index] = [span(chart.layout.xaxis), chart.data.findIndex(isBuses)];
  let wasZoomed = false;
  chart.on("plotly_relayout", () => {
    const { xaxis, yaxis } = chart.layout;
    const zoomed = span(xaxis) < whole / 3;
    if (!zoomed && !wasZoomed) return;
    wasZoomed = zoomed;
    const shown = buses.x.map((x, i) => !zoomed || (near(xaxis, x) && near(yaxis, buses.y[i])));
    const pick = (values) => [values.filter((_, i) => shown[i])];
    const changes = {
      x: pick(buses.x),
      y: pick(buses.y),
      hovertext: pick(buses.hovertext),
      "marker.color": pick(buses.marker.color),
      "marker.symbol": pick(buses.marker.symbol),
      "marker.size": zoomed ? ZOOMED_MARKER_SIZE : buses.marker.size,
    };
    Plotly.restyle(chart, changes, index);
  });
}

function findBus(chart, buses, input) {
  const index = buses.customdata.indexOf(input.valueAsNumber);
  if (index < 0) {
    input.setCustomValidity("No bus in service has this number.");
    input.reportValidity();
    return;
  }
  const [x, y, text] = [buses.x[index], buses.y[index], buses.hovertext[index]];
  const around = (centre) => [-1, 1].map((side) => centre + side * BRANCHES_AROUND_A_FOUND_BUS);
  const box = { align: "left", bgcolor: "white", bordercolor: "gray", borderpad: 6 };
  Plotly.relayout(chart, {
    "xaxis.range": around(x),
    "yaxis.range": around(y),
    annotations: [{ x, y, text, ay: -80, ...box }],
  });
}

async function drawAll() {
  for (const chart of document.querySelectorAll(".chart")) {
    await new Promise((resume) => setTimeout(resume)); // lets the browser show what it has
    const { data, layout } = JSON.parse(chart.firstElementChild.textContent);
    if (chart.id === "network") await drawNetwork(chart, data, layout);
    else await Plotly.newPlot(chart, data, layout, CONFIG);
  }
}

const drawn = drawAll();
