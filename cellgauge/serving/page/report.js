"use strict";
const parse = (block) => JSON.parse(block.textContent);
const about = parse(document.querySelector("script.about"));
const chartBlocks = document.querySelectorAll("script.charts");
const flights = [...document.querySelectorAll("script.row")].map((block, index) => {
  const flight = { ...parse(block), index };
  flight.notes = flight.warnings?.length ?? null;
  flight.finding = flight.message ?? flight.risks;
  return flight;
});

const fixed = (digits, scale = 1) => (value) => (value * scale).toFixed(digits);
const percent = fixed(0, 100);
const COLUMNS = [
  { key: "log", title: "Log", width: 19 },
  { key: "pack", title: "Pack", width: 8 },
  { key: "risk", title: "Risk", width: 6, show: fixed(1) },
  { key: "duration_s", title: "Minutes", width: 7, show: fixed(1, 1 / 60) },
  { key: "start_soc", title: "Start %", width: 7, show: percent },
  { key: "end_soc", title: "End %", width: 7, show: (soc, flight) => `${percent(soc)} ± ${percent(1.96 * flight.end_soc_std)}` },
  { key: "autopilot_end_soc", title: "Autopilot %", width: 9, show: percent },
  { key: "lowest_cell_v", title: "Lowest V", width: 8, show: fixed(2) },
  { key: "soh", title: "Health %", width: 8, show: percent },
  { key: "notes", title: "Warnings", width: 8, show: String },
  { key: "finding", title: "Finding", width: 26 },
];

// Text from logs only ever becomes a text node.
function add(parent, tag, text = "", attributes = {}) {
  const isDrawn = tag === "svg" || parent instanceof SVGElement;
  const node = isDrawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  node.textContent = text;
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return parent.appendChild(node);
}

function axis(values, from, to) {
  const known = values.filter((value) => value !== null);
  let low = Math.min(...known), high = Math.max(...known);
  if (!(high > low)) [low, high] = [(low || 0) - 1, (low || 0) + 1];
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power * 5 >= high - low);
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high + step / 1e6; k++) ticks.push(+(k * step).toPrecision(6));
  return { ticks, at: (value) => (from + ((value - low) / (high - low)) * (to - from)).toFixed(1) };
}

// A series has `y`, or `low` and `high` for an area. Nulls break a line.
function chart(title, xTitle, x, series, include = []) {
  const figure = add(document.getElementById("charts"), "figure");
  const caption = add(figure, "figcaption", title);
  const values = series.flatMap((one) => one.y ?? [...one.low, ...one.high]);
  if (values.every((value) => value === null)) return add(figure, "p", "The log holds too little to tell.", { class: "faint" });
  const svg = add(figure, "svg", "", { viewBox: "0 0 420 190", role: "img", "aria-label": title });
  const across = axis(x, 42, 412), up = axis([...values, ...include], 158, 8);
  for (const tick of up.ticks) {
    add(svg, "path", "", { d: `M42 ${up.at(tick)}H412`, class: "grid" });
    add(svg, "text", tick, { x: 37, y: up.at(tick), dy: 4, "text-anchor": "end" });
  }
  for (const tick of across.ticks.filter((tick) => xTitle === "minutes" || Number.isInteger(tick))) {
    add(svg, "text", tick, { x: across.at(tick), y: 172, "text-anchor": "middle" });
  }
  add(svg, "text", xTitle, { x: 227, y: 186, "text-anchor": "middle" });
  const point = (y, k) => `${across.at(x[k])} ${up.at(y)}`;
  for (const { y, low, high, style, label } of series) {
    if (y?.every((value) => value === null)) continue;
    const joins = (k) => k > 0 && y[k - 1] !== null && !style.includes("dots");
    const d = y
      ? y.map((value, k) => (value === null ? "" : `${joins(k) ? "L" : "M"}${point(value, k)}h0`)).join("")
      : `M${[...high.map(point), ...low.map(point).reverse()].join("L")}Z`;
    add(svg, "path", "", { d, class: `${y ? "line" : "area"} ${style}` });
    if (label) add(caption, "span", label, { class: style.split(" ")[0] });
  }
}

function drawFlight(data) {
  const minutes = data.time_s.map((seconds) => seconds / 60);
  const edge = (sign) => data.soc.map((soc, k) => Math.min(100, Math.max(0, soc + sign * data.band[k])));
  const range = ([low, high]) => [{ low, high, style: "main" }, { y: low, style: "main" }, { y: high, style: "main" }];
  chart("Charge, %", "minutes", minutes, [
    { low: edge(-1), high: edge(1), style: "main" },
    { y: minutes.map(() => 100 * about.reserve), style: "faint dashed", label: "reserve" },
    { y: data.autopilot, style: "other", label: "autopilot" },
    { y: data.soc, style: "main", label: "gauge, 95 % band" },
    { y: data.soc.map((soc, k) => (data.outside.includes(k) ? soc : null)), style: "alarm dots", label: "outside training" },
  ], [0, 100]);
  chart("Minutes to the reserve", "minutes", minutes, [{ y: data.remaining_min, style: "main" }], [0]);
  chart("Voltage, V", "minutes", minutes, range(data.voltage));
  chart("Current, A", "minutes", minutes, range(data.current), [0]);
  chart(`Impedance at ${data.bin_hz} Hz, real part, mΩ`, "minutes", minutes, [{ y: data.milliohm, style: "main" }], [0]);
  chart(`Coherence at ${data.bin_hz} Hz`, "minutes", minutes, [{ y: data.coherence, style: "main" }], [0, 1]);
}

function drawTrend(picked) {
  const same = flights.filter((flight) => flight.pack === picked.pack && flight.cells === picked.cells && flight.soh != null);
  if (!picked.pack || same.length < 2) return;
  const numbers = same.map((_, k) => k + 1), health = same.map((flight) => 100 * flight.soh);
  const edge = (sign) => same.map((flight) => 100 * (flight.soh + sign * 1.96 * flight.soh_std));
  chart(`Health of pack ${picked.pack}, %`, "flights, in order of their names", numbers, [
    { low: edge(-1), high: edge(1), style: "main" },
    { y: same.map((flight) => flight.resistance_factor && 100 * flight.resistance_factor), style: "other", label: "by resistance" },
    { y: health, style: "main", label: "capacity" },
    { y: same.map((flight, k) => (flight === picked ? health[k] : null)), style: "main dots" },
  ], [100]);
}

function pick(flight) {
  document.querySelector("tr.picked")?.classList.remove("picked");
  flight.row.classList.add("picked");
  const list = document.querySelector("#flight ul"), pack = flight.cells ? `: ${flight.cells} cells, ${+flight.capacity_ah.toPrecision(3)} Ah` : "";
  document.querySelector("#flight h2").textContent = flight.log + pack;
  list.replaceChildren();
  document.getElementById("charts").replaceChildren();
  for (const risk of flight.message ? [flight.message] : flight.risks.split("; ").filter(Boolean)) add(list, "li", risk, { class: "risk" });
  for (const warning of flight.warnings ?? []) add(list, "li", warning);
  const data = parse(chartBlocks[flight.index]);
  if (data) drawFlight(data), drawTrend(flight);
}

const body = document.querySelector("tbody");
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

function sortBy(column, direction) {
  for (const { head } of COLUMNS) head.removeAttribute("aria-sort");
  column.head.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
  const sorted = [...flights].sort((first, second) => {
    const a = first[column.key], b = second[column.key];
    if (a == null || b == null) return (a == null) - (b == null);
    return direction * (column.show ? a - b : byName(a, b));
  });
  body.replaceChildren(...sorted.map((flight) => flight.row));
  return sorted;
}

flights.sort((first, second) => byName(first.log, second.log));
for (const column of COLUMNS) {
  column.head = add(document.querySelector("thead tr"), "th", "", { class: column.show ? "" : "text", style: `width:${column.width / 1.13}%` });
  add(column.head, "button", column.title);
  column.head.onclick = () => sortBy(column, column.head.getAttribute("aria-sort") === "ascending" ? -1 : 1);
}
for (const flight of flights) {
  flight.row = add(body, "tr", "", { tabindex: 0, class: flight.status !== "ok" ? "unscored" : flight.risks ? "risky" : "" });
  for (const { key, show } of COLUMNS) {
    const value = flight[key];
    add(flight.row, "td", value == null ? "–" : show ? show(value, flight) : value, show ? {} : { class: "text", title: value ?? "" });
  }
  flight.row.onclick = flight.row.onfocus = () => pick(flight);
}
document.getElementById("filter").oninput = (event) => {
  const wanted = event.target.value.toLowerCase();
  for (const flight of flights) flight.row.hidden = !`${flight.log} ${flight.pack} ${flight.finding}`.toLowerCase().includes(wanted);
};
const count = (test) => flights.filter(test).length;
document.getElementById("about").textContent =
  `${count((flight) => flight.status === "ok")} scored, ${count((flight) => flight.risks)} risky, ` +
  `${count((flight) => flight.status !== "ok")} not scored. Model: ${about.model}. Reserve: ${percent(about.reserve)} %.`;
pick(sortBy(COLUMNS[2], -1)[0]);
