// Draws the plots of one section.
"use strict";

// The section

const layerNamed = (name) => data.layers.find((layer) => layer.name === name);

function limitsOf(layer) {
  if (layer.unit === "γ") return [0, Math.max(1, layer.values.high)];
  // Noise alone must not look like an echo.
  const top = layer.unit === "dB" ? 0 : Math.max(layer.values.high, 30);
  return [top - Math.max(1, Number(byId("range").value) || 30), top];
}

function heatmap(layer, showscale) {
  const [zmin, zmax] = limitsOf(layer);
  return {
    type: "heatmap", x: layer.x, y: layer.y, z: (layer.rows ??= unpacked(layer.values)),
    zmin, zmax, zsmooth: "best", hoverinfo: "none", showscale,
    colorscale: layer.unit === "γ" ? GAMMA : ECHOES,
    colorbar: { title: { text: layer.unit, side: "right" }, thickness: 12, outlinewidth: 0.5 },
  };
}

function sectionTraces(layer, showscale) {
  const hatching = { fill: "toself", fillpattern: { shape: "/", fgcolor: "#8a939e", bgcolor: "rgba(0,0,0,0)", solidity: 0.14 } };
  return [
    ...(layer ? [heatmap(layer, showscale)] : []),
    ...data.uninspected.map((each) => line(each, INK, 0, hatching)),
    ...data.lines.couplant.map((each) => line(each, "#7fb2d4", 1, { fill: "toself", fillcolor: "rgba(160,205,235,0.35)" })),
    ...data.lines.known.map((each) => line(each, INK, 1.5)),
    ...data.lines.region.map((each) => line(each, INK, 1, { line: { dash: "dash" } })),
    ...data.lines.columns.map((each) => line(each, "#8a939e", 1)),
    ...data.lines.bands.map((each) => line(each, INK, 0, { fill: "toself", fillcolor: "rgba(27,31,36,0.25)" })),
    ...data.lines.flat.map((each) => (data.lines.faces.length ? line(each, INK, 1, { line: { dash: "dash" } }) : line(each, INK, 2))),
    ...data.lines.faces.map((each) => line(each, INK, 2)),
    ...data.lines.pores.map((each) => line(each, FLAW, 1.5)),
    points(data.elements, { symbol: "square", size: 5, color: MARK }),
    points(data.spots, { symbol: "circle-open", size: 16, color: MARK, line: { width: 1.5 } }),
    ...data.lines.truth.map((each) => line(each, "#1b9e4b", 4)),
    ...data.outlines.flatMap((each) => [line(each, "#ffffff", 4), line(each, FLAW, 2)]),
  ];
}

function sectionLayout(across, down, more = {}) {
  const plain = { showgrid: false, constrain: "domain" };
  return layoutOf("offset (mm)", "depth (mm)", {
    xaxis: { ...plain, range: across },
    yaxis: { ...plain, range: down, scaleanchor: "x" },
    ...more,
  });
}

function drawSection() {
  const layer = layerNamed(byId("view").value), [across, [, bottom]] = data.extent;
  const top = Math.min(data.highest, ...data.elements[1]) - 0.04 * bottom;
  const annotations = data.outlines.map(([x, y], n) => ({
    x: Math.max(...x), y: Math.min(...y), text: String(n + 1), ax: 22, ay: -18,
    font: { color: FLAW, size: 15 }, arrowcolor: FLAW, arrowhead: 0, arrowwidth: 1, standoff: 4, bgcolor: "#ffffff",
  }));
  byId("range").disabled = !layer || layer.unit === "γ";
  const layout = sectionLayout([...across], [1.08 * bottom, top], { annotations, uirevision: "kept" });
  return Plotly.react("section", sectionTraces(layer, true), layout, CONFIG);
}

function readOut({ points: [point] }) {
  const unit = layerNamed(byId("view").value).unit;
  const level = point.z == null ? "" : unit === "γ" ? `, γ = ${point.z.toFixed(2)}` : `, ${point.z.toFixed(0)} ${unit}`;
  byId("cursor").textContent = `offset ${point.x.toFixed(2)} mm, depth ${point.y.toFixed(2)} mm${level}`;
}

// Each flaw's evidence

function drawCloseUp(number, view) {
  const flaw = data.flaws[number], [x, y] = data.outlines[number], [, [, bottom]] = data.extent;
  const middle = (values) => (Math.min(...values) + Math.max(...values)) / 2;
  const reach = Math.max(flaw.interval[1], Math.max(...x) - Math.min(...x), bottom / 12);
  const lowest = Math.min(middle(y) + reach, bottom + 0.05 * reach);
  const rival = flaw.rival.map((each) => line(each, INK, 1.5, { line: { dash: "dot" } }));
  const traces = [...sectionTraces(layerNamed(view) ?? data.layers[0], false), ...rival];
  const layout = sectionLayout([middle(x) - reach, middle(x) + reach], [lowest, lowest - 2 * reach]);
  layout.title = { text: view, font: { size: 13 } };
  return Plotly.react(`close-up-${number + 1}`, traces, layout, CONFIG);
}

function drawHeights(number) {
  const { scan, interval } = data.flaws[number];
  const band = { type: "rect", yref: "paper", y0: 0, y1: 1, x0: interval[0], x1: interval[1] };
  const shapes = [{ ...band, fillcolor: FLAW, opacity: 0.15, line: { width: 0 } }];
  const curve = line(scan, INK, 1.5, { mode: "lines+markers", hoverinfo: "x+y" });
  return Plotly.react(`heights-${number + 1}`, [curve], layoutOf("height (mm)", "misfit left (%)", { shapes }), CONFIG);
}

// A-scans and curves

const scans = Object.fromEntries(
  ["measured", "fitted", "gates"].map((name) => [name, data.scans[name] && unpacked(data.scans[name])]),
);

function drawScan() {
  const row = Number(byId("scan").value), { start, step, labels, words } = data.scans;
  const times = scans.measured[row].map((_, n) => start + n * step);
  const gate = { name: "gate", yaxis: "y2", fill: "tozeroy", fillcolor: "rgba(27,158,75,0.12)" };
  const traces = [
    line([times, scans.gates[row]], "#1b9e4b", 0, gate),
    line([times, scans.measured[row]], INK, 1.2, { name: "measured" }),
    ...(scans.fitted ? [line([times, scans.fitted[row]], FLAW, 1.2, { name: "fitted" })] : []),
  ];
  byId("scan-name").textContent = `From ${labels[row]}. ${words}.`;
  const layout = layoutOf("time (µs)", "amplitude", {
    showlegend: true, uirevision: "kept", yaxis: { range: [-1.2, 1.2] },
    yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
  });
  return Plotly.react("scans", traces, layout, CONFIG);
}

function stepScan(by) {
  byId("scan").value = Number(byId("scan").value) + by;
  drawScan();
}

async function start() {
  byId("view").append(...data.layers.map(({ name }) => new Option(name, name, false, name === data.view)));
  byId("scan").max = data.scans.labels.length - 1;
  byId("scan").value = Math.min(data.elements[0].length, data.scans.labels.length, 40) >> 1;
  await drawSection();
  byId("section").on("plotly_hover", readOut);
  byId("view").onchange = byId("range").oninput = drawSection;
  byId("scan").oninput = drawScan;
  byId("earlier").onclick = () => stepScan(-1);
  byId("later").onclick = () => stepScan(1);
  for (const button of document.querySelectorAll("button[data-view]"))
    button.onclick = () => drawCloseUp(Number(button.dataset.flaw), button.dataset.view);

  const plots = [drawScan()];
  for (const [number, flaw] of data.flaws.entries()) {
    plots.push(drawCloseUp(number, flaw.views[0] ?? data.view));
    if (flaw.scan[0].length) plots.push(drawHeights(number));
  }
  if (byId("pulse"))
    plots.push(Plotly.react("pulse", [line(data.pulse, INK, 1.5)], layoutOf("time (µs)", "pulse"), CONFIG));
  if (byId("misfit")) {
    const curve = line([[...data.misfit.keys()], data.misfit], INK, 1.5, { mode: "lines+markers", hoverinfo: "x+y" });
    plots.push(Plotly.react("misfit", [curve], layoutOf("iteration", "misfit (%)", { yaxis: { rangemode: "tozero" } }), CONFIG));
  }
  await Promise.all(plots);
  document.body.dataset.drawn = "yes";
}

start();
