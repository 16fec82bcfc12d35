// Draws the page of one flight: how it ended, its figures, and the charts of each of its logs.

/** Return the titles of a flight's findings, or null if it has none. */
function headlineOf({ mainFindings }) {
  return mainFindings.map(({ title }) => title).join(". ") || null;
}

/** Return the name of the colour for a flight's headline. */
function headlineTone({ mainFindings }) {
  return mainFindings.length ? toneOf(mainFindings[0]) : "";
}

/** Return what was left at the end of a flight in words, or null if the report lacks its last log. */
function leftText({ endLog }) {
  return endLog ? socText(endLog.end_soc, endLog.end_soc_std) : null;
}

/** Return a flight's date in words, or null. An impossible date is marked as `cellgauge logbook` marks it. */
function flightDateText({ date, is_misdated }) {
  return date ? `${dateText(date)}${is_misdated ? "?" : ""}` : null;
}

/** Return the size of a log's pack, such as "4S lipo, 2.2 Ah". A capacity without a rating is marked as a guess. */
function packSizeText(log) {
  const cells = `${log.cells}S ${log.chemistry}`;
  if (!log.capacity_ah) return cells;
  if (log.rated_ah) return `${cells}, ${ratingText(log.capacity_ah)}`;
  return `${cells}, perhaps ${Number(log.capacity_ah.toPrecision(2))} Ah`;
}

/** Append the lines under a flight's name: its date, its place in its pack, and its files. */
function addSubtitle(parent, flight) {
  const [log] = flight.logs;
  const pack = flight.pack ?? (log?.is_charge && packsByName.get(log.pack));
  const subtitle = addRemark(parent, flightDateText(flight));
  if (pack) {
    if (flight.date) subtitle.append(" · ");
    subtitle.append(flight.pack ? `Flight ${flight.number} of ${pack.logbook.length} of pack ` : "A charge of pack ");
    addLink(subtitle, pack);
  }
  const paths = flight.files.length === 1 && log?.file ? [log.file] : flight.files;
  const files = add(parent, "p", "", { class: "files faint" });
  for (const path of paths) add(files, "span", path);
}

/** Append a flight's figures. Those that the logbook has are the logbook's. */
function addFlightFacts(parent, flight) {
  const [log] = flight.logs;
  addFacts(parent, {
    "Left at the end": leftText(flight),
    "The autopilot showed": ifKnown(flight.endLog?.autopilot_end_soc, percent),
    "Used from full": ifKnown(flight.delivered_ah, ampereHours),
    "Lowest cell": ifKnown(flight.lowest_cell_v, volts),
    Length: ifKnown(flight.duration_s, durationText),
    Pack: ifKnown(log, packSizeText),
    "Could give, after this flight": usableText(flight),
    "Held, of its rating": hasSureHealth(flight) && !flight.cutoffs ? healthText(flight) : null,
    "Sustained resistance": ifKnown(flight.resistance_ohm, milliohms),
  });
}

/** Append a folded list of a log's warnings, except for those that the page shows as findings. */
function addNotes(parent, log, subject, shownFindings) {
  const shownCodes = shownFindings.map(({ code }) => code);
  const notes = log.warnings.filter((_, index) => !shownCodes.includes(log.warning_codes[index]));
  if (!notes.length) return;
  const folded = add(parent, "details");
  add(folded, "summary", `${counted(notes.length, "note")} on ${subject}`);
  const list = add(folded, "ul");
  for (const note of notes) add(list, "li", sentence(note));
}

/** Return the sentences that say how a flight's charts relate to its files, or "" if there is nothing to say. */
function chartsRemark({ logs, files, hasAllLogs }) {
  const recorded = `${files.length} logs recorded this flight.`;
  if (logs[0]?.is_whole_flight) return files.length > 1 ? `${recorded} The charts show it as one discharge.` : "";
  if (about.whole_logbook) return "The logbook has no samples of this flight, so it has no charts.";
  const command = "The command “cellgauge report” charts every flight in the logbook.";
  if (!logs.length) return `This run did not score this flight's log, so it has no charts here. ${command}`;
  if (!hasAllLogs) return `${recorded} This run scored only ${logs.length} of them. ${command}`;
  return logs.length > 1 ? `${recorded} Each is charted alone, and the outcome above is that of the whole flight.` : "";
}

/** Draw a flight's page. Everything but the charts is there as soon as the call returns. */
async function drawFlight(parent, flight) {
  add(parent, "h1", flight.name, { tabindex: -1 });
  addSubtitle(parent, flight);
  addPoints(
    parent,
    flight.mainFindings.map((finding) => pointOf(finding)),
  );
  const unscored = flight.logs.find((log) => !log.isScored);
  if (unscored) {
    if (!flight.mainFindings.length) add(parent, "p", `Not scored. ${sentence(unscored.message)}`);
    return;
  }
  addFlightFacts(parent, flight);
  const remark = chartsRemark(flight);
  if (remark) addRemark(parent, remark);
  for (const log of flight.givenLogs.filter((given) => !flight.logs.includes(given))) {
    addNotes(parent, log, log.name, flight.mainFindings);
  }
  const sections = flight.logs.map((log, index) => {
    const section = add(parent, "section", "", { class: "log" });
    if (flight.logs.length > 1) add(section, "h2", `Log ${index + 1} of ${flight.logs.length}: ${log.name}`);
    addNotes(section, log, log.is_whole_flight ? "this flight" : "this log", flight.mainFindings);
    return section;
  });
  for (const [index, log] of flight.logs.entries()) {
    try {
      await drawLogCharts(sections[index], log, flight.resistance_ohm);
    } catch (error) {
      add(sections[index], "p", `This browser cannot draw the charts: ${error.message}`);
    }
  }
}
