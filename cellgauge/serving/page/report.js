const parse = (block) => JSON.parse(block.textContent);
const about = parse(document.querySelector("script.about"));
const packs = parse(document.querySelector("script.packs"));
const chartBlocks = document.querySelectorAll("script.charts");
const flights = [...document.querySelectorAll("script.row")].map((block, index) => {
  const flight = { ...parse(block), index };
  flight.notes = flight.warnings?.length ?? null;
  flight.finding = flight.message ?? flight.risks;
  return flight;
});

const fixed = (digits, scale = 1) => (value) => (value * scale).toFixed(digits);
const percent = fixed(0, 100);
const rounded = (value) => +value.toPrecision(3);
const PACK_COLUMNS = [
  { key: "pack", title: "Pack", width: 14 },
  { key: "verdict", title: "Verdict", width: 7 },
  { key: "flights", title: "Flights", width: 6, show: String },
  { key: "cutoffs", title: "Ran out", width: 7, show: String },
  { key: "capacity_ah", title: "Size, Ah", width: 8, show: rounded },
  { key: "usable_ah", title: "Usable Ah", width: 11, show: (ah, pack) => `${rounded(ah)} ± ${+(1.96 * pack.usable_std_ah).toPrecision(1)}` },
  { key: "resistance_ohm", title: "mΩ", width: 6, show: (ohm) => rounded(1000 * ohm) },
  { key: "reasons", title: "Why", width: 50 },
];
const UNKNOWN_BAND = 0.75;
function withBand(soc, std) {
  const low = Math.max(soc - 1.96 * std, 0), high = Math.min(soc + 1.96 * std, 1);
  return high - low > UNKNOWN_BAND ? "unknown" : `${percent(soc)} (${percent(low)}–${percent(high)})`;
}
const FLIGHT_COLUMNS = [
  { key: "log", title: "Log", width: 19 },
  { key: "pack", title: "Pack", width: 8 },
  { key: "risk", title: "Risk", width: 5, show: fixed(1) },
  { key: "duration_s", title: "Minutes", width: 7, show: fixed(1, 1 / 60) },
  { key: "start_soc", title: "Start %", width: 7, show: percent },
  { key: "end_soc", title: "End %", width: 10, show: (soc, flight) => withBand(soc, flight.end_soc_std) },
  { key: "end_usable_soc", title: "Usable %", width: 8, show: percent },
  { key: "autopilot_end_soc", title: "Autopilot %", width: 9, show: percent },
  { key: "lowest_cell_v", title: "Lowest V", width: 8, show: fixed(2) },
  { key: "soh", title: "Health %", width: 8, show: percent },
  { key: "notes", title: "Warnings", width: 8, show: String },
  { key: "finding", title: "Finding", width: 36 },
];

function cleared(section, heading) {
  section.querySelector("h3").textContent = heading;
  for (const part of section.querySelectorAll("ul, .plots")) part.replaceChildren();
  return section.querySelector(".plots");
}

function drawPack(pack) {
  const own = pack.order.map((index) => flights[index]), numbers = own.map((_, k) => k + 1);
  const parent = cleared(document.getElementById("packs"), `${pack.pack}: ${pack.verdict}`);
  if (!own.length) return add(parent, "p", "The logbook has its flights; this run scored none of them.");
  const draw = (title, series, include) => chart(parent, title, "flights, in time order", numbers, series, include);
  const each = (key, scale = 1) => own.map((flight) => (flight[key] == null ? null : scale * flight[key]));
  const edges = (key, stdKey, scale = 1) => {
    const edge = (sign) => own.map((flight) => (flight[key] == null ? null : scale * (flight[key] + sign * 1.96 * flight[stdKey])));
    return { low: edge(-1), high: edge(1), style: "main" };
  };
  const delivered = (ranOut) => own.map((flight) => (flight.ran_out === ranOut ? flight.delivered_ah : null));
  const line = own.length > 1 ? "main" : "main dots";
  draw("Usable capacity, Ah", [
    edges("usable_ah", "usable_std_ah"),
    { y: each("capacity_ah"), style: "faint dashed", label: "rated" },
    { y: each("usable_ah"), style: line, label: about.remember ? "remembered" : "each flight alone" },
    { y: delivered(0), style: "faint dots", label: "landed" },
    { y: delivered(1), style: "alarm dots", label: "ran out" },
  ], [0]);
  draw("Resistance, mΩ", [{ y: each("resistance_ohm", 1000), style: line }], [0]);
  draw("Health by the curve's shape, %", [edges("soh", "soh_std", 100), { y: each("soh", 100), style: line }], [100]);
}

function drawFlight(parent, data) {
  const inMinutes = (values) => values.map((seconds) => (seconds === null ? null : seconds / 60));
  const minutes = inMinutes(data.time_s), level = (value) => minutes.map(() => value);
  const draw = (title, series, include) => chart(parent, title, "minutes", minutes, series, include);
  const edge = (sign) => data.soc.map((soc, k) => Math.min(100, Math.max(0, soc + sign * data.band[k])));
  const range = ([low, high]) => [{ low, high, style: "main" }, { y: low, style: "main" }, { y: high, style: "main" }];
  const events = [
    { marks: inMinutes(data.alarms_s), style: "other", label: "alarm" },
    { marks: inMinutes(data.cutoffs_s), style: "alarm", label: "ran out" },
  ];
  draw("Voltage, V", [...range(data.voltage), { y: level(data.cutoff_v), style: "faint dashed", label: "cut-off" }, ...events]);
  draw("Minutes left", [
    { y: level(about.landing_s / 60), style: "other dashed" },
    { y: inMinutes(data.remaining_s), style: "faint", label: "to the reserve" },
    { y: inMinutes(data.empty_s), style: "main", label: "to the cut-off" },
    { y: inMinutes(data.safe_s), style: "safe", label: "safe" },
    ...events,
  ], [0]);
  draw("Charge, %", [
    { low: edge(-1), high: edge(1), style: "main" },
    { y: level(100 * about.reserve), style: "faint dashed", label: "reserve" },
    { y: data.autopilot, style: "other", label: "autopilot" },
    { y: data.soc, style: "main", label: "gauge, 95 % band" },
    { y: data.usable, style: "safe", label: "usable" },
    { y: data.soc.map((soc, k) => (data.outside.includes(k) ? soc : null)), style: "faint dots", label: "outside training" },
    { y: data.soc.map((soc, k) => (data.flagged.includes(k) ? soc : null)), style: "alarm dots", label: "not to be trusted" },
  ], [0, 100]);
  draw("Current, A", range(data.current), [0]);
  draw(`Impedance at ${data.bin_hz} Hz, real part, mΩ`, [{ y: data.milliohm, style: "main" }], [0]);
  draw(`Coherence at ${data.bin_hz} Hz`, [{ y: data.coherence, style: "main" }], [0, 1]);
}

function showFlight(flight) {
  const section = document.getElementById("flights"), list = section.querySelector("ul");
  const size = flight.capacity_ah ? `, ${rounded(flight.capacity_ah)} Ah` : "";
  const parent = cleared(section, flight.log + (flight.cells ? `: ${flight.cells} ${flight.chemistry ?? ""} cells${size}` : ""));
  for (const risk of flight.message ? [flight.message] : flight.risks.split("; ").filter(Boolean)) add(list, "li", risk, { class: "risk" });
  for (const warning of flight.warnings ?? []) add(list, "li", warning);
  const data = parse(chartBlocks[flight.index]);
  if (data) drawFlight(parent, data);
}

const flightTable = table(
  document.getElementById("flights"), FLIGHT_COLUMNS, [...flights].sort((first, second) => byName(first.log, second.log)),
  (flight) => (flight.status !== "ok" ? "unscored" : flight.risks ? "risky" : ""), showFlight);
const packTable = table(document.getElementById("packs"), PACK_COLUMNS, packs, (pack) => pack.verdict, drawPack);
const filter = document.getElementById("filter");

function showOnly(isWanted) {
  for (const flight of flights) flight.row.hidden = !isWanted(flight);
}

filter.oninput = () => {
  const holds = (text) => text.toLowerCase().includes(filter.value.toLowerCase());
  showOnly((flight) => holds(`${flight.log} ${flight.pack} ${flight.finding}`));
};
for (const pack of packs) {
  pack.row.addEventListener("click", () => {
    const own = new Set(pack.order);
    filter.value = pack.pack;
    showOnly((flight) => own.has(flight.index));
    if (own.size) flightTable.pick(pack.order.map((index) => flights[index]).reduce((worst, flight) => (flight.risk > worst.risk ? flight : worst)));
  });
}
const count = (items, test) => items.filter(test).length;
document.getElementById("about").textContent =
  `Packs to retire: ${count(packs, (pack) => pack.verdict === "retire")} of ${packs.length}. ` +
  `${count(flights, (flight) => flight.status === "ok")} scored, ${count(flights, (flight) => flight.ran_out)} ran out, ` +
  `${count(flights, (flight) => flight.risks)} risky, ${count(flights, (flight) => flight.status !== "ok")} not scored. ` +
  `Model: ${about.model}. Reserve: ${percent(about.reserve)} %. Time to land: ${about.landing_s} s.`;
document.getElementById("hint").hidden = about.remember;
document.getElementById("packs").hidden = !packs.length;
if (packs.length) packTable.pick(packs[0]);
flightTable.pick(flightTable.sortBy(FLIGHT_COLUMNS[2], -1)[0]);
