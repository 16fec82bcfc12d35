// Draws the page of one pack: its verdict, its trends, its history and its logbook.

const LEAST_TREND_FLIGHTS = 3; // Fewer flights show no trend, and the table lists them anyway.
const MOST_NUMBERED_FLIGHTS = 11; // Up to this many flights, the axis has a tick for each.
const MOST_HEALTH_STD = 0.05; // Flights without a charge leave the health vaguer than this, and near its first guess.
const FIRST_EVENTS = 6; // A longer history would push the charts off the screen.
const PACK_WORDS = [
  ...[
    "Ran out",
    "Cut-off",
    "Can give",
    "Of what it should",
    "At least",
    "Holds, of its rating",
    "Sustained resistance",
  ],
  ...["Cycles", "Hours", "Used from full", "95 % range"],
];

/** Return whether the health of a pack, or of a flight in its logbook, is sure enough to show beside the verdict. */
function hasSureHealth({ soh, soh_std }) {
  return isKnown(soh) && soh_std <= MOST_HEALTH_STD;
}

/** Return the sentences that explain a pack's verdict. */
function verdictReason(pack) {
  return pack.findings.map(({ text }) => sentence(text)).join(" ");
}

/** Return a point for each finding on a pack's cells that still holds, which it does until the pack has flown again. */
function cellPoints(pack) {
  // A log with a dead cell is refused, so it has no place among the flights.
  const refused = otherLogs.filter(({ logs: [log] }) => !log.isScored && log.pack === pack.name);
  return pointsPerFinding("pack", [...pack.logbook.slice(-1), ...refused]);
}

/** Return the point that says that the user has retired a pack. */
function retirementPoint(pack) {
  const why = [pack.mark_date && `On ${dateText(pack.mark_date)}.`, pack.note].filter(Boolean).join(" ");
  return { ...RETIRED_BY_USER, why };
}

/** Return the title and the tone under which a pack is listed. The user's word and a dead cell outrank its verdict. */
function standingOf(pack) {
  if (pack.mark === "retired") return RETIRED_BY_USER;
  return cellPoints(pack).some(isGrounding) ? VERDICTS.retire : VERDICTS[pack.verdict];
}

/** Return whether a point forbids a flight. */
function isGrounding({ title }) {
  return title === VERDICTS.retire.title;
}

// Each of the next functions returns one panel for `drawPanels`, or null if too few flights have a value for it.

const columnOf = (pack, valueOf) => pack.logbook.map((flight) => valueOf(flight) ?? null);
const hasTrend = (pack, name) => pack.logbook.filter((flight) => isKnown(flight[name])).length >= LEAST_TREND_FLIGHTS;
const rounded = (value) => ifKnown(value, (known) => Number(threeDigits(known)));

function deliveryPanel(pack) {
  if (!hasTrend(pack, "delivered_ah")) return null;
  const edge = (sign) =>
    columnOf(pack, ({ usable_ah, usable_std_ah }) => usable_ah && Math.max(usable_ah + sign * Z_95 * usable_std_ah, 0));
  const usableAh = columnOf(pack, (flight) => rounded(flight.usable_ah));
  const landedAh = columnOf(pack, (flight) => (flight.cutoffs ? null : rounded(flight.delivered_ah)));
  const ranOutAh = columnOf(pack, (flight) => (flight.cutoffs ? rounded(flight.delivered_ah) : null));
  const ratedAh = columnOf(pack, () => pack.rated_ah);
  const traces = [
    ...band("95 % range", edge(-1), edge(1), "main"),
    ...line("it can give", usableAh, "main", "Ah"),
    ...dots("landed at", landedAh, "faint", "Ah"),
    ...dots("ran out at", ranOutAh, "alarm", "Ah", "x"),
    ...referenceLine("rating", ratedAh),
  ];
  return { title: "Charge from full, Ah", axis: { rangemode: "tozero" }, traces };
}

function packHealthPanel(pack) {
  if (pack.logbook.filter(hasSureHealth).length < LEAST_TREND_FLIGHTS) return null;
  const edge = (sign) =>
    columnOf(pack, (flight) =>
      hasSureHealth(flight) ? Math.round(100 * (flight.soh + sign * Z_95 * flight.soh_std)) : null,
    );
  const traces = [...band("95 % range", edge(-1), edge(1), "main"), ...line("it holds", edge(0), "main", "%")];
  return { title: "Capacity, % of the rating", traces };
}

function packResistancePanel(pack) {
  if (!hasTrend(pack, "resistance_ohm")) return null;
  const milliohm = columnOf(pack, (flight) => rounded(flight.resistance_ohm && 1000 * flight.resistance_ohm));
  const traces = line("at 25 °C", milliohm, "main", "mΩ");
  return { title: "Sustained resistance, mΩ", axis: { rangemode: "tozero" }, traces };
}

function usePanel(pack) {
  if (!hasTrend(pack, "cycles")) return null;
  const cycles = columnOf(pack, (flight) => rounded(flight.cycles));
  const flownH = columnOf(pack, (flight) => rounded(flight.flown_s && flight.flown_s / HOUR_S));
  const traces = [...line("cycles", cycles, "main", ""), ...line("hours", flownH, "other", "h")];
  return { title: "Use so far, in cycles and hours", axis: { rangemode: "tozero" }, traces };
}

/** Return the words for a mark that the user has put on a pack, as a point. */
function markPoint({ kind, date, note }) {
  return { title: `${MARKS[kind] ?? kind}, ${dateText(date)}`, tone: kind === "retired" ? "alarm" : "", why: note };
}

/** Return a point for each change of a pack's verdict and for each of the user's marks, the latest first. */
function historyPoints(pack) {
  const events = pack.marks.map((mark) => ({ ...markPoint(mark), after: (mark.flights ?? pack.logbook.length) + 0.5 }));
  let verdict = null;
  for (const flight of pack.logbook) {
    if (!flight.verdict || flight.verdict === verdict) continue;
    verdict = flight.verdict;
    const { title, tone } = VERDICTS[verdict];
    const why = [`After flight ${flight.number}`, flightDateText(flight)].filter(Boolean).join(", on ");
    events.push({ title, tone, subjects: [flight], why, after: flight.number });
  }
  return events.sort((first, second) => first.after - second.after).reverse();
}

/** Return what is worth saying about one flight in the logbook, or null. */
function whatHappened(flight) {
  if (flight.flights > 1 && !flight.cutoffs) return `${flight.flights} flights, of which none ran out`;
  return headlineOf(flight);
}

/** Return the further logs of a flight in words, or null. */
function furtherLogsText({ files, name }) {
  const others = files.filter((file) => stemOf(file) !== name);
  return files.length > 1 && others.length ? `with ${others.map(stemOf).join(", ")}` : null;
}

const NAME_COLUMN = {
  title: "Log",
  value: (flight) => flight.name,
  link: (flight) => flight,
  remark: furtherLogsText,
  isName: true,
};
const DATE_COLUMN = { title: "Date", value: (flight) => flight.date, show: (_, flight) => flightDateText(flight) };
const LENGTH_COLUMN = { title: "Length", value: (flight) => flight.duration_s, show: durationText, isNumber: true };
const USABLE_COLUMN = {
  title: "Can give",
  value: (item) => item.usable_ah,
  show: (_, item) => usableText(item),
  isNumber: true,
};
const RESISTANCE_COLUMN = {
  title: "Sustained resistance",
  value: (item) => item.resistance_ohm,
  show: milliohms,
  isNumber: true,
  isMinor: true,
};
const OUTCOME_COLUMN = {
  title: "What happened",
  value: whatHappened,
  tone: headlineTone,
  remark: (flight) => ifKnown(flight.cause_text, (text) => `because of ${text}`),
  isWide: true,
};

const LOGBOOK_COLUMNS = [
  { title: "No.", value: (flight) => flight.number, isNumber: true },
  NAME_COLUMN,
  DATE_COLUMN,
  { ...LENGTH_COLUMN, isMinor: true },
  { title: "Used from full", value: (flight) => flight.delivered_ah, show: ampereHours, isNumber: true },
  USABLE_COLUMN,
  RESISTANCE_COLUMN,
  {
    title: "Verdict after it",
    value: (flight) => VERDICTS[flight.verdict]?.title,
    tone: (flight) => VERDICTS[flight.verdict]?.tone,
    isMinor: true,
  },
  OUTCOME_COLUMN,
];

/** Return the page of a charge in a pack's logbook, if the report has its log. */
function chargePage({ logs: files, pack }) {
  return otherLogs.find(({ logs: [log] }) => pack.name.startsWith(log.pack) && files.includes(baseName(log.file)));
}

const CHARGE_COLUMNS = [
  { title: "Log", value: (charge) => charge.logs.map(stemOf).join(", "), link: chargePage, isName: true },
  DATE_COLUMN,
  { title: "After flight", value: (charge) => charge.flights, isNumber: true },
  LENGTH_COLUMN,
  {
    title: "Put in",
    value: ({ charged_ah }) => (charged_ah >= 0 ? charged_ah : null),
    show: ampereHours,
    isNumber: true,
  },
  // A charger may also discharge a pack, for storage.
  {
    title: "Taken out",
    value: ({ charged_ah }) => (charged_ah < 0 ? -charged_ah : null),
    show: ampereHours,
    isNumber: true,
  },
];

/** Append a pack's figures. */
function addPackFacts(parent, pack) {
  addFacts(parent, {
    Flights: String(pack.flights),
    "Ran out": String(pack.cutoffs),
    Size: `${pack.cells}S, ${ifKnown(pack.rated_ah, ratingText) ?? "no rating given"}`,
    "Can give": usableText(pack),
    "At least": ifKnown(pack.safe_ah, ampereHours),
    "At a load of": ifKnown(pack.load_a, (currentA) => `${threeDigits(currentA)} A`),
    "Of what it should": ifKnown(pack.usable_share, shareText),
    "Holds, of its rating": hasSureHealth(pack) ? healthText(pack) : null,
    "Sustained resistance": ifKnown(pack.resistance_ohm, milliohms),
    Cycles: ifKnown(pack.cycles, cyclesText),
    Hours: ifKnown(pack.flown_s, hours),
    Charges: pack.charges ? String(pack.charges) : null,
  });
}

/** Append the tables of a pack's flights and charges, the latest first. */
function addLogbook(parent, pack) {
  const section = add(parent, "section", "", { id: "logbook" });
  add(section, "h2", "Logbook");
  if (!about.remember) {
    addRemark(
      section,
      "These are this run's flights, each scored alone. With --remember, each teaches the next, and all are kept.",
    );
  }
  addTable(section, LOGBOOK_COLUMNS, [...pack.logbook].reverse());
  if (!pack.charge_log.length) return;
  const charges = add(parent, "section", "", { id: "charges" });
  add(charges, "h2", "Charges");
  addTable(charges, CHARGE_COLUMNS, pack.charge_log.map((charge) => ({ ...charge, pack })).reverse());
}

/** Draw a pack's page. Everything but the charts is there as soon as the call returns. */
async function drawPack(parent, pack) {
  add(parent, "h1", `Pack ${pack.name}`, { tabindex: -1 });
  const overruling = [...(pack.mark === "retired" ? [retirementPoint(pack)] : []), ...cellPoints(pack)];
  const verdict = { ...VERDICTS[pack.verdict], why: verdictReason(pack) };
  // A pack that must not fly is never shown in green.
  if (overruling.length && pack.verdict === "sound") Object.assign(verdict, { title: "By its flights", tone: "faint" });
  addPoints(add(parent, "section", "", { id: "standing" }), [...overruling, verdict]);
  addPackFacts(parent, pack);
  addGlossary(parent, PACK_WORDS);
  const events = historyPoints(pack);
  if (events.length > 1 || pack.marks.length) {
    const section = add(parent, "section", "", { id: "history" });
    add(section, "h2", "History, the latest first");
    addPoints(section, events, FIRST_EVENTS);
  }
  const chart = add(parent, "div", "", { class: "chart" });
  addLogbook(parent, pack);

  const panels = [deliveryPanel, packHealthPanel, packResistancePanel, usePanel].map((build) => build(pack));
  if (!panels.some(Boolean)) return;
  const xaxis = {
    title: { text: "flights, in time order", font: { size: 12 } },
    tickformat: "d",
    dtick: pack.logbook.length <= MOST_NUMBERED_FLIGHTS ? 1 : undefined,
  };
  const numbers = pack.logbook.map((flight) => flight.number);
  await drawPanels(chart, numbers, panels.filter(Boolean), { xaxis });
}
