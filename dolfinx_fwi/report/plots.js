// What the plots of all reports share. Their data lie in the page, and lengths are in mm.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const FLAW = "#0077e6", MARK = "#e07b00", INK = "#1b1f24";
const ECHOES = [[0, "#ffffff"], [0.3, "#fde5a6"], [0.55, "#f8975a"], [0.8, "#b5367a"], [1, "#1c0b3b"]];
const GAMMA = [[0, "#000000"], [1, "#ffffff"]];
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]],
};

function unpacked({ low, high, columns, bytes }) {
  const text = atob(bytes), rows = [];
  for (let first = 0; first < text.length; first += columns) {
    const levels = Array.from(text.slice(first, first + columns), (each) => each.charCodeAt(0));
    rows.push(levels.map((level) => (level === 255 ? null : low + (level / 254) * (high - low))));
  }
  return rows;
}

function layoutOf(xTitle, yTitle, more = {}) {
  const axis = (text) => ({ title: { text, standoff: 6 }, zeroline: false, showline: true, ticks: "outside" });
  return {
    margin: { l: 55, r: 10, t: 24, b: 42 },
    font: { family: "system-ui, sans-serif", color: INK },
    showlegend: false,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    ...more,
    xaxis: { ...axis(xTitle), ...more.xaxis },
    yaxis: { ...axis(yTitle), ...more.yaxis },
  };
}

function line([x, y], color, width = 1, more = {}) {
  return { type: "scatter", mode: "lines", x, y, hoverinfo: "skip", ...more, line: { color, width, ...more.line } };
}

function points([x, y], marker) {
  return { type: "scatter", mode: "markers", x, y, marker, hoverinfo: "skip" };
}

// Paper is narrower than a screen, and a plot keeps its size in pixels unless it is told.
function fitPlots(onPaper) {
  document.body.classList.toggle("paper", onPaper);
  for (const plot of document.querySelectorAll(".js-plotly-plot"))
    Plotly.relayout(plot, { width: plot.clientWidth, height: plot.clientHeight });
}
addEventListener("beforeprint", () => fitPlots(true));
addEventListener("afterprint", () => fitPlots(false));
