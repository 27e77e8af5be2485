// Draws a whole scan from above and from the side, and any one of its sections.
"use strict";

const sections = unpacked(data.sections), walls = unpacked(data.walls);
const [FAINTEST, LEAST_TOP] = data.range;

function heatmapOf(x, y, z, unit) {
  const scale = unit === data.unit
    ? { colorscale: ECHOES, zmin: FAINTEST, zmax: Math.max(data.sections.high, LEAST_TOP) }
    : { colorscale: "Viridis" };
  const colorbar = { title: { text: unit === data.unit ? "dB" : unit, side: "right" }, thickness: 12, outlinewidth: 0.5 };
  return { type: "heatmap", x, y, z, ...scale, colorbar, hoverinfo: "x+y" };
}

function drawView(view, number) {
  const [first, last] = [view.rows[0], view.rows.at(-1)];
  const hatching = { fill: "toself", fillpattern: { shape: "/", fgcolor: "#8a939e", bgcolor: "#ffffff", solidity: 0.25 } };
  const traces = [
    heatmapOf(data.across, view.rows, unpacked(view.values), view.unit),
    ...data.gaps.map(([low, high]) => line([[low, high, high, low], [first, first, last, last]], INK, 0, hatching)),
    ...view.outlines.flatMap((each) => [line(each, "#ffffff", 4), line(each, FLAW, 2)]),
  ];
  const annotations = view.outlines.map(([x, y], n) => ({
    x: Math.max(...x), y: y[0], text: String(n + 1), xshift: 10, showarrow: false, font: { color: FLAW, size: 15 }, bgcolor: "#ffffff",
  }));
  const layout = layoutOf("along the part (mm)", `${view.axis} (mm)`, {
    annotations,
    title: { text: view.title, font: { size: 13 } },
    xaxis: { showgrid: false },
    yaxis: { showgrid: false, range: view.axis === "depth" ? [1.04 * last, 0] : [first, last] },
  });
  return Plotly.react(`view-${number + 1}`, traces, layout, CONFIG);
}

function drawSection() {
  const number = Number(byId("scan").value), across = data.across[number], count = data.depths.length;
  const flaws = data.flaws.filter(({ ends, section }) => section === number || (ends[0] <= across && across <= ends[1]));
  const isSkipped = data.gaps.some(([low, high]) => low <= across && across <= high);
  const traces = [
    { ...heatmapOf(data.offsets, data.depths, sections.slice(number * count, (number + 1) * count), data.unit), zsmooth: "best" },
    ...data.lines.couplant.map((each) => line(each, "#7fb2d4", 1, { fill: "toself", fillcolor: "rgba(160,205,235,0.35)" })),
    ...[...data.lines.region, ...data.lines.flat].map((each) => line(each, INK, 1, { line: { dash: "dash" } })),
    line([data.offsets, walls[number]], INK, 2),
    points(data.elements, { symbol: "square", size: 5, color: MARK }),
    ...flaws.flatMap(({ outline }) => [line(outline, "#ffffff", 4), line(outline, FLAW, 2)]),
  ];
  const [offsets, [, bottom]] = data.extent, plain = { showgrid: false, constrain: "domain" };
  const layout = layoutOf("offset (mm)", "depth (mm)", {
    xaxis: { ...plain, range: [...offsets] },
    yaxis: { ...plain, range: [1.08 * bottom, Math.min(0, ...data.elements[1]) - 0.04 * bottom], scaleanchor: "x" },
  });
  byId("section-name").textContent = `Frame ${data.frames[number]}, ${across.toFixed(1)} mm along the scan${isSkipped ? ": not inspected" : ""}`;
  return Plotly.react("section", traces, layout, CONFIG);
}

function openSection(number) {
  byId("scan").value = number;
  return drawSection();
}

async function start() {
  byId("scan").max = data.across.length - 1;
  await Promise.all([...data.views.map(drawView), openSection(data.flaws[0]?.section ?? 0)]);
  const show = (number) => openSection(number).then(() => byId("section").scrollIntoView({ block: "nearest" }));
  for (const number of data.views.keys())
    byId(`view-${number + 1}`).on("plotly_click", ({ points: [point] }) => show(point.pointNumber[1]));
  for (const row of document.querySelectorAll("tr[data-section]")) row.onclick = () => show(Number(row.dataset.section));
  byId("scan").oninput = drawSection;
  byId("earlier").onclick = () => openSection(Number(byId("scan").value) - 1);
  byId("later").onclick = () => openSection(Number(byId("scan").value) + 1);
  document.body.dataset.drawn = "yes";
}

start();
