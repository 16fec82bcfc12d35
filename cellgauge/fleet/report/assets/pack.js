// Draws the page of one pack: its verdict, its trends and its logbook.

const LEAST_TREND_FLIGHTS = 3; // Fewer flights show no trend, and the table lists them anyway.
const MOST_NUMBERED_FLIGHTS = 11; // Up to this many flights, the axis has a tick for each.
const MOST_HEALTH_STD = 0.05; // Flights without a charge leave the health vaguer than this, and near its first guess.

/** Return an entry for each of a pack's flights. report/packs.py has stored them by column. */
function logbookEntries({ logbook }) {
  return logbook.rows.map((rows, index) => {
    const entry = Object.fromEntries(Object.entries(logbook).map(([name, values]) => [name, values[index]]));
    // `flight` is undefined for a flight of an earlier run, which has no page.
    return { ...entry, number: index + 1, flight: flights[rows[0]] };
  });
}

/**
 * Return the charge that a pack can deliver after a flight, in words, or null if it is unknown.
 *
 * A memory doubts a single early cut-off until it recurs. Meanwhile a pilot must not read the memory's capacity as a
 * promise, so the text gives the range from what the pack delivered to that capacity.
 */
function usableText({ usable_ah, usable_std_ah, cutoffs, delivered_ah }) {
  if (!isKnown(usable_ah)) return null;
  const fellShort = cutoffs > 0 && isKnown(delivered_ah) && delivered_ah < usable_ah - Z_95 * usable_std_ah;
  if (fellShort) return `${threeDigits(delivered_ah)} to ${ampereHours(usable_ah)}`;
  return withError(usable_ah, usable_std_ah, "Ah");
}

/** Return the charge that a pack can deliver after its latest flight, in words. */
function latestUsableText({ usable_ah, usable_std_ah, logbook }) {
  const cutoffs = logbook.cutoffs.at(-1);
  const delivered_ah = logbook.delivered_ah.at(-1);
  return usableText({ usable_ah, usable_std_ah, cutoffs, delivered_ah });
}

/** Return whether the health of a pack, or of an entry in its logbook, is sure enough to show beside the verdict. */
function hasSureHealth({ soh, soh_std }) {
  return isKnown(soh) && soh_std <= MOST_HEALTH_STD;
}

/** Return a known health in words. */
function healthText({ soh, soh_std }) {
  return withError(Math.round(100 * soh), 100 * soh_std, "%");
}

/** Return the panels for a pack's charge, health and resistance, each only if enough flights have a value for it. */
function packPanels(pack, entries) {
  const column = (valueOf) => entries.map((entry) => valueOf(entry) ?? null);
  const hasTrend = (name) => entries.filter((entry) => isKnown(entry[name])).length >= LEAST_TREND_FLIGHTS;
  const panels = [];
  if (hasTrend("delivered_ah")) {
    const edge = (sign) =>
      column((entry) => entry.usable_ah && Math.max(entry.usable_ah + sign * Z_95 * entry.usable_std_ah, 0));
    const usableAh = column((entry) => entry.usable_ah);
    const landedAh = column((entry) => (entry.cutoffs > 0 ? null : entry.delivered_ah));
    const ranOutAh = column((entry) => (entry.cutoffs > 0 ? entry.delivered_ah : null));
    const ratedAh = column(() => pack.capacity_ah);
    const traces = [
      ...band("95 % range", edge(-1), edge(1), "main"),
      ...line("it can give", usableAh, "main", "Ah"),
      ...dots("landed at", landedAh, "faint", "Ah"),
      ...dots("ran out at", ranOutAh, "alarm", "Ah", "x"),
      ...referenceLine(pack.verdict === "unknown" ? "guessed size" : "rating", ratedAh),
    ];
    panels.push({ title: "Charge from full, Ah", axis: { rangemode: "tozero" }, traces });
  }
  if (entries.filter(hasSureHealth).length >= LEAST_TREND_FLIGHTS) {
    const edge = (sign) =>
      column((entry) => (hasSureHealth(entry) ? Math.round(100 * (entry.soh + sign * Z_95 * entry.soh_std)) : null));
    const traces = [...band("95 % range", edge(-1), edge(1), "main"), ...line("it holds", edge(0), "main", "%")];
    panels.push({ title: "Capacity, % of the rating", traces });
  }
  if (hasTrend("resistance_ohm")) {
    const milliohm = column((entry) => entry.resistance_ohm && Number(threeDigits(1000 * entry.resistance_ohm)));
    const traces = line("at 25 °C", milliohm, "main", "mΩ");
    panels.push({ title: "Resistance, mΩ", axis: { rangemode: "tozero" }, traces });
  }
  return panels;
}

/** Return what is worth saying about one entry of the logbook, or null. */
function whatHappened(entry) {
  if (entry.flights > 1) return `${entry.flights} flights from a memory, of which ${entry.cutoffs} ran out`;
  if (entry.cutoffs) return "Ran out";
  return entry.flight?.headline ?? null;
}

const LOGBOOK_COLUMNS = [
  { title: "No.", value: (entry) => entry.number, show: String },
  { title: "Date", value: (entry) => entry.date?.slice(0, "2025-01-31 14:05".length), isMinor: true },
  { title: "Log", value: (entry) => entry.flight?.name ?? entry.logs.join(", "), link: (entry) => entry.flight },
  { title: "Length", value: (entry) => entry.duration_s, show: durationText, isMinor: true },
  { title: "Used from full", value: (entry) => entry.delivered_ah, show: ampereHours },
  { title: "Can give", value: (entry) => entry.usable_ah, show: (_, entry) => usableText(entry), isMinor: true },
  { title: "Resistance", value: (entry) => entry.resistance_ohm, show: milliohms, isMinor: true },
  { title: "What happened", value: whatHappened, tone: (entry) => (entry.cutoffs ? "alarm" : "other") },
];

/** Return the sentences that explain a pack's verdict. */
function verdictReason(pack) {
  if (pack.verdict === "unknown")
    return "No flight has both the pack's rating (--capacity-ah) and readings that can be trusted.";
  if (pack.verdict === "sound") return "A pack that has only flown short hops has not been tested.";
  return pack.findings.map(({ text }) => sentence(text)).join(" ");
}

/** Draw a pack's page. Everything but the charts is there as soon as the call returns. */
async function drawPack(parent, pack) {
  add(parent, "h1", `Pack ${pack.name}`, { tabindex: -1 });
  addPoints(parent, [{ ...VERDICTS[pack.verdict], why: verdictReason(pack) }]);
  const isRated = pack.verdict !== "unknown" && pack.capacity_ah;
  addFacts(parent, {
    Flights: String(pack.flights),
    "Ran out": String(pack.cutoffs),
    Size: isRated ? `${pack.cells}S, ${ampereHours(pack.capacity_ah)}` : `${pack.cells}S`,
    "Can give": latestUsableText(pack),
    "Holds, of its rating": hasSureHealth(pack) ? healthText(pack) : null,
    Resistance: isKnown(pack.resistance_ohm) ? milliohms(pack.resistance_ohm) : null,
  });
  const chart = add(parent, "div", "", { class: "chart" });

  const entries = logbookEntries(pack);
  add(parent, "h2", "Logbook");
  if (!about.remember) {
    addRemark(
      parent,
      "These are this run's flights, each judged alone. With --remember, each teaches the next, and all are kept.",
    );
  } else if (entries.some((entry) => !entry.flight)) {
    addRemark(parent, "Flights of earlier runs have no charts here.");
  }
  addTable(parent, LOGBOOK_COLUMNS, [...entries].reverse());

  const panels = packPanels(pack, entries);
  if (!panels.length) return;
  const xaxis = {
    title: { text: "flights, in time order", font: { size: 12 } },
    tickformat: "d",
    dtick: entries.length <= MOST_NUMBERED_FLIGHTS ? 1 : undefined,
  };
  const numbers = entries.map((entry) => entry.number);
  await drawPanels(chart, numbers, panels, { xaxis });
}
