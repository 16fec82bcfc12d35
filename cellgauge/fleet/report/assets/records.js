// Reads the data that page.py has embedded, as the globals `about`, `logs`, `packs`, `flights` and `otherLogs`.
//
// A *flight* is one row of a pack's logbook, with the logs that chart it. It may have several logs, or none if an
// earlier run scored them. Its outcome and its figures are the logbook's, whatever one of its logs shows alone.

const RAN_OUT = "ran_out"; // This is the code of the finding.

/** Return the elements that hold the embedded JSON of one kind. */
function blocksOf(kind) {
  return [...document.querySelectorAll(`script.${kind}`)];
}

/** Return the address of a page. A file's name may not be valid Unicode, so it is repaired. */
function addressOf(kind, name) {
  return `#${kind}=${encodeURIComponent(name.toWellFormed?.() ?? name)}`;
}

/** Return the objects that a table holds, which is stored as a list for each column. */
function rowsOf(columns) {
  const [first = []] = Object.values(columns);
  return first.map((_, index) => Object.fromEntries(Object.entries(columns).map(([name, all]) => [name, all[index]])));
}

/** Return the first of the items with each key. */
function distinct(items, keyOf) {
  const keys = items.map(keyOf);
  return items.filter((_, index) => keys.indexOf(keys[index]) === index);
}

/** Return the item with the lowest known value, or undefined. */
function lowest(items, valueOf) {
  return items.filter((item) => isKnown(valueOf(item))).sort((first, second) => valueOf(first) - valueOf(second))[0];
}

const baseName = (path) => path.split(/[\\/]/).at(-1);
const stemOf = (file) => file.replace(/(.)\.\w+$/, "$1");

/** Return the log that a block holds. The element after the block holds the log's series. */
function readLog(block) {
  const row = JSON.parse(block.textContent);
  const findings = (row.findings ?? []).map(([topic, title, detail, code]) => ({ topic, title, detail, code }));
  return { ...row, block, findings, name: row.log, isScored: row.status === "ok" };
}

/** Return the finding that says how a flight ended, as a list that is empty if it ended well. */
function outcomeFindings(entry, flightLogs) {
  const found = flightLogs.flatMap((log) => log.findings).filter(({ topic }) => topic === "flight");
  if (!entry.cutoffs) return found.filter(({ code }) => code !== RAN_OUT).slice(0, 1);
  const title = entry.flights > 1 ? `${entry.cutoffs} of ${entry.flights} flights ran out` : "Ran out";
  // A log that holds only a part of the flight cannot tell how the whole flight went.
  const isWhole = flightLogs.length === 1 && (flightLogs[0].is_whole_flight || entry.logs.length === 1);
  const ownDetail = isWhole ? found.find(({ code }) => code === RAN_OUT)?.detail : null;
  const gave = ifKnown(entry.delivered_ah, (chargeAh) => `It had given ${ampereHours(chargeAh)}.`);
  const cause = ifKnown(entry.cause_text, (text) => `It ended early because of ${text}.`);
  const detail = ownDetail ?? [gave, cause].filter(Boolean).join(" ");
  return [{ topic: "flight", title, detail, code: RAN_OUT }];
}

/** Return a flight, from its `entry` in the logbook and from its logs. `pack` is undefined if it belongs to none. */
function flightOf(entry, givenLogs, pack) {
  const whole = givenLogs.find((log) => log.is_whole_flight);
  const place = (log) => entry.logs.indexOf(baseName(log.file));
  const flightLogs = whole ? [whole] : [...givenLogs].sort((first, second) => place(first) - place(second));
  // A file may tell of its aircraft what the logbook's samples do not, such as a parameter that is not set.
  const others = [...flightLogs, ...givenLogs].flatMap((log) => log.findings).filter(({ topic }) => topic !== "flight");
  const findings = [...outcomeFindings(entry, flightLogs), ...distinct(others, ({ title }) => title)];
  const hasAllLogs = Boolean(whole) || flightLogs.length >= entry.logs.length;
  return {
    ...entry,
    pack,
    files: entry.logs,
    logs: flightLogs,
    hasAllLogs,
    givenLogs,
    name: hasAllLogs && flightLogs.length ? flightLogs[0].name : stemOf(entry.logs[0] || entry.id),
    findings,
    // Advice about the settings is shown once, on the overview, and not with each flight.
    mainFindings: findings.filter(({ topic }) => topic !== "settings"),
    // The log that ends emptiest holds the end of the discharge, unless a later one is missing from the report.
    endLog: hasAllLogs ? lowest(flightLogs, (log) => log.end_soc) : undefined,
    lowest_cell_v: hasAllLogs ? lowest(flightLogs, (log) => log.lowest_cell_v)?.lowest_cell_v : null,
    risk: Math.max(-1, ...flightLogs.map((log) => log.risk ?? -1)),
  };
}

/** Return a log that no pack counts as a flight, in the form of a flight. */
function flightOfLoneLog(log) {
  const { delivered_ah, usable_ah, usable_std_ah, resistance_ohm, soh, soh_std } = log;
  const entry = {
    ...(log.is_charge ? {} : { delivered_ah, usable_ah, usable_std_ah }),
    ...{ resistance_ohm, soh, soh_std },
    flights: 1,
    cutoffs: log.ran_out ?? 0,
    date: ifKnown(log.recorded_s, dateOf),
    duration_s: log.duration_s,
    logs: [baseName(log.file ?? log.name)],
  };
  return flightOf(entry, [log]);
}

/** Return the pack that a block holds. Its `logbook` is the list of its flights, in time order. */
function readPack(block) {
  const row = JSON.parse(block.textContent);
  const pack = { marks: [], charge_log: [], ...row, name: row.pack, href: addressOf("pack", row.pack) };
  pack.logbook = rowsOf(row.logbook).map((entry, index) => {
    const flightLogs = entry.rows.map((logIndex) => logs[logIndex]);
    return flightOf({ ...entry, number: index + 1 }, flightLogs, pack);
  });
  return pack;
}

/** Give each flight an address, and return all pages by their addresses. Any log's name leads to its flight. */
function addressPages(allFlights) {
  const pages = new Map(packs.map((pack) => [pack.href, pack]));
  // Logs in different folders may share a name. The logs of this report keep it, and the others go by their ids.
  for (const flight of urgentFirst(allFlights, ({ logs }) => logs.length)) {
    const names = [
      flight.name,
      ...flight.givenLogs.map((log) => log.name),
      flight.id,
      `${flight.name}/${pages.size}`,
    ].filter(Boolean);
    const free = names.map((name) => addressOf("flight", name)).filter((address) => !pages.has(address));
    flight.href = free[0];
    for (const address of free) pages.set(address, flight);
  }
  return pages;
}

/** Return the items that pass a test, followed by the others. */
function urgentFirst(items, isUrgent) {
  return [...items.filter(isUrgent), ...items.filter((item) => !isUrgent(item))];
}

/** Compare two flights, so that those which ran out come first, and then the other close calls. */
function compareRisks(first, second) {
  return (
    Math.sign(second.cutoffs) - Math.sign(first.cutoffs) ||
    second.risk - first.risk ||
    compareCells(first.date, second.date, DESCENDING) ||
    compareNames(first.name, second.name)
  );
}

const about = JSON.parse(blocksOf("about")[0].textContent); // This holds the run's settings.
const logs = blocksOf("flight").map(readLog);
const packs = blocksOf("pack").map(readPack);
const packsByName = new Map(packs.map((pack) => [pack.name, pack]));
const packFlights = packs.flatMap((pack) => pack.logbook);
const placedLogs = new Set(packFlights.flatMap((flight) => flight.rows.map((index) => logs[index])));
const isFlown = (log) => log.isScored && !log.is_charge;
const loneFlights = logs.filter((log) => isFlown(log) && !placedLogs.has(log)).map(flightOfLoneLog);
const flights = [...packFlights, ...loneFlights].sort(compareRisks);
// These are the charges, and the logs that could not be scored.
const otherLogs = logs.filter((log) => !isFlown(log) && !placedLogs.has(log)).map(flightOfLoneLog);
const itemsByAddress = addressPages([...flights, ...otherLogs]);
