// Draws the first screen: the answers to three questions, and then the tables of packs and flights.
// Each finding has a topic, "pack", "flight", "aircraft" or "settings", which decides where it is shown.

const FIRST_POINTS = 4; // An answer folds its further points. A pack that must not fly is never folded.
const CANNOT_TELL = "These logs cannot tell.";
const OVERVIEW_WORDS = [
  ...["Ran out", "Cut-off", "Reserve", "Can give", "Of what it should", "Sustained resistance", "Cycles", "Hours"],
  ...["Left at the end", "95 % range"],
];

const findingsOn = (topic, flight) => flight.findings.filter((finding) => finding.topic === topic);
const sumOf = (items, valueOf) => items.reduce((sum, item) => sum + valueOf(item), 0);

/** Return a point for each finding of these flights on a topic. */
function pointsPerFinding(topic, someFlights) {
  return someFlights.flatMap((flight) => findingsOn(topic, flight).map((finding) => pointOf(finding, [flight])));
}

/** Return a point for each distinct title on a topic, with all flights that share it. The riskiest one explains it. */
function pointsPerTitle(topic) {
  const points = new Map();
  for (const flight of flights) {
    for (const finding of findingsOn(topic, flight)) {
      if (!points.has(finding.title)) points.set(finding.title, pointOf(finding));
      points.get(finding.title).subjects.push(flight);
    }
  }
  return [...points.values()];
}

/** Append the box for one question, with an edge in the colour `tone`, and return it. */
function addAnswer(parent, id, question, tone) {
  const section = add(parent, "section", "", { id, class: `is-${tone}` });
  add(section, "h2", question);
  return section;
}

/** Append a line that counts some packs and names each, so that all of them are in sight before any reason. */
function addRoll(parent, { title, tone }, subjects) {
  if (!subjects.length) return;
  const roll = add(parent, "p", "", { class: "roll" });
  add(roll, "strong", title, { class: tone });
  roll.append(": ");
  addLinks(roll, subjects);
}

/** Return whether a pack is sound only as far as its flights have gone, none of which went deep. */
function isUntested(pack) {
  return standingOf(pack) === VERDICTS.sound && pack.findings.some(({ code }) => code === "depth_untested");
}

/** Return the points on the packs that are in doubt. Those that forbid a flight come first. */
function packPoints() {
  const inService = packs.filter((pack) => pack.mark !== "retired");
  const verdictPoints = inService
    .filter((pack) => ["retire", "mixed", "watch"].includes(pack.verdict))
    .map((pack) => ({ ...VERDICTS[pack.verdict], subjects: [pack], why: verdictReason(pack), owner: pack }));
  const ofPacks = inService.flatMap((pack) => cellPoints(pack).map((point) => ({ ...point, owner: pack })));
  // A log whose pack has no page stands for that pack.
  const withoutPage = [...loneFlights, ...otherLogs].filter(
    ({ logs: [log] }) => log.isScored || !packsByName.has(log.pack),
  );
  const ofLogs = pointsPerFinding("pack", withoutPage).map((point) => ({ ...point, owner: point.subjects[0] }));
  return urgentFirst([...ofLogs, ...ofPacks, ...verdictPoints], isGrounding);
}

/** Append the answer to "Which packs not to fly". */
function addPackAnswer(parent) {
  const points = packPoints();
  const groundings = points.filter(isGrounding);
  const grounded = [...new Set(groundings.map(({ owner }) => owner))];
  const doubted = [...new Set(points.map(({ owner }) => owner))].filter((owner) => !grounded.includes(owner));
  const retired = packs.filter((pack) => pack.mark === "retired");
  const inService = packs.filter((pack) => pack.mark !== "retired");
  const soundCount = inService.filter((pack) => pack.verdict === "sound").length;
  const unknown = inService.filter((pack) => pack.verdict === "unknown");
  const tone = points[0]?.tone ?? (soundCount && !unknown.length ? "safe" : "faint");

  const section = addAnswer(parent, "not-to-fly", "Which packs not to fly", tone);
  addRoll(section, { title: `${counted(grounded.length, "pack")} must not fly`, tone: "alarm" }, grounded);
  const doubt = doubted.length === 1 ? "1 pack needs a look" : `${doubted.length} packs need a look`;
  addRoll(section, { title: doubt, tone: "other" }, doubted);
  addRoll(section, { ...RETIRED_BY_USER, title: `${counted(retired.length, "pack")} retired by you` }, retired);
  if (points.length) {
    addPoints(section, points, Math.max(groundings.length, FIRST_POINTS), "reasons for a look");
  } else if (soundCount) {
    const judged = unknown.length ? "that could be judged" : "in service";
    add(section, "p", `No fault was found in the ${counted(soundCount, "pack")} ${judged}.`);
  } else if (unknown.length || !retired.length) {
    add(section, "p", CANNOT_TELL);
  }
  const untestedCount = inService.filter(isUntested).length;
  if (untestedCount)
    addRemark(section, `${counted(untestedCount, "pack")} showed no fault, but did not fly near the limit.`);
  if (unknown.length) {
    const reasons = new Set(unknown.map(verdictReason));
    const why = reasons.size === 1 ? [...reasons][0] : "Each pack's page says why.";
    addRemark(section, `${counted(unknown.length, "pack")} could not be judged. ${why}`);
  }
}

/** Append the answer to "Which flights came close". */
function addFlightAnswer(parent) {
  // The close calls of earlier runs are no news, so those of this run come first.
  const thisRunFirst = urgentFirst(flights, (flight) => flight.logs.length);
  const points = pointsPerFinding("flight", thisRunFirst);
  const ranOutCount = sumOf([...packs, ...loneFlights], ({ cutoffs }) => cutoffs);
  const closeCount = points.length - flights.filter((flight) => flight.cutoffs).length;
  const withoutFinding = flights.filter((flight) => !findingsOn("flight", flight).length);
  const unsureCount = withoutFinding.filter((flight) => leftText(flight) === "unknown").length;
  const unseenCount = sumOf(withoutFinding, (flight) => (flight.endLog ? 0 : flight.flights));
  const isSure = flights.length && !unsureCount && !unseenCount;
  const tone = ranOutCount ? "alarm" : (points[0]?.tone ?? (isSure ? "safe" : "faint"));

  const section = addAnswer(parent, "came-close", "Which flights came close", tone);
  if (points.length) {
    const ranOut = ranOutCount ? `${counted(ranOutCount, "flight")} ran out` : "No flight ran out";
    const close = closeCount ? `${ranOutCount ? ", and" : ", but"} ${closeCount} came close` : "";
    add(add(section, "p", "", { class: "roll" }), "strong", `${ranOut}${close}.`, { class: tone });
    addPoints(section, points, FIRST_POINTS);
  } else if (flights.length > unsureCount) {
    const reserve = isKnown(about.reserve) ? `${percent(about.reserve)} reserve` : "reserve";
    add(section, "p", unseenCount ? "None ran out." : `None ran out, or went below the ${reserve}.`);
  } else {
    add(section, "p", CANNOT_TELL);
  }
  if (unsureCount) {
    addRemark(section, `For ${counted(unsureCount, "flight")}, the readings cannot tell how much was left.`);
  }
  if (unseenCount) {
    addRemark(section, `This page has no charts for ${counted(unseenCount, "other flight")}, none of which ran out.`);
  }
}

/** Append the answer to "What to fix on the aircraft". */
function addAircraftAnswer(parent) {
  const points = pointsPerTitle("aircraft");
  const isSure = logs.some(isFlown);
  const tone = points[0]?.tone ?? (isSure ? "safe" : "faint");
  const section = addAnswer(parent, "to-fix", "What to fix on the aircraft", tone);
  if (points.length) {
    addPoints(section, points, FIRST_POINTS);
  } else {
    add(section, "p", isSure ? "Nothing showed in the charted flights." : CANNOT_TELL);
  }
}

/** Append the flags that would improve the answers. */
function addAdvice(parent) {
  const points = pointsPerTitle("settings").map((point) => ({ ...point, why: null }));
  if (!points.length) return;
  const section = add(parent, "section", "", { id: "advice" });
  add(section, "h2", "For surer answers");
  addPoints(section, points);
}

/** Append the logs that could not be scored, each with its cause. Logs that share a cause are listed together. */
function addUnscored(parent) {
  const unscored = logs.filter((log) => !log.isScored);
  if (!unscored.length) return;
  const namesByCause = new Map();
  for (const { message, name } of urgentFirst(unscored, ({ status }) => status === "failed")) {
    if (!namesByCause.has(message)) namesByCause.set(message, []);
    namesByCause.get(message).push(name);
  }
  const section = add(parent, "section", "", { id: "unscored" });
  add(section, "h2", "Logs that were not scored");
  const points = [...namesByCause].map(([cause, names]) => ({ title: names.join(", "), why: sentence(cause) }));
  addPoints(section, points, FIRST_POINTS);
}

/** Return what is to be done about a pack's cells, or "". */
function cellRemark(pack) {
  const doubts = cellPoints(pack).filter((point) => !isGrounding(point));
  return doubts.map(({ title }) => title).join(". ");
}

const STANDINGS = [VERDICTS.retire, RETIRED_BY_USER, VERDICTS.mixed, VERDICTS.watch, VERDICTS.unknown, VERDICTS.sound];

const PACK_COLUMNS = [
  { title: "Pack", value: (pack) => pack.name, link: (pack) => pack, isName: true },
  {
    title: "Verdict",
    value: (pack) => STANDINGS.indexOf(standingOf(pack)),
    show: (rank) => STANDINGS[rank].title,
    // A pack with a doubtful cell is never shown in green.
    tone: (pack) => (standingOf(pack) === VERDICTS.sound && cellRemark(pack) ? "" : standingOf(pack).tone),
    remark: (pack) => cellRemark(pack) || (isUntested(pack) && `tested to ${ampereHours(pack.tested_ah)}`),
  },
  { title: "Flights", value: (pack) => pack.flights, isNumber: true },
  { title: "Ran out", value: (pack) => pack.cutoffs || null, isNumber: true },
  USABLE_COLUMN,
  { title: "Of what it should", value: (pack) => pack.usable_share, show: shareText, isNumber: true, isMinor: true },
  { title: "Rating", value: (pack) => pack.rated_ah, show: ratingText, isNumber: true, isMinor: true },
  RESISTANCE_COLUMN,
  { title: "Cycles", value: (pack) => pack.cycles, show: cyclesText, isNumber: true, isMinor: true },
  { title: "Hours", value: (pack) => pack.flown_s, show: hours, isNumber: true, isMinor: true },
  {
    title: "Last flight",
    value: (pack) => pack.logbook.at(-1)?.date,
    show: (_, pack) => flightDateText(pack.logbook.at(-1)),
    isMinor: true,
  },
  {
    title: "Your mark",
    value: (pack) => (pack.mark ? markPoint({ kind: pack.mark, date: pack.mark_date }).title : null),
    remark: (pack) => pack.note,
    isWide: true,
  },
];

const FLIGHT_COLUMNS = [
  NAME_COLUMN,
  { title: "Pack", value: (flight) => flight.pack?.name, link: (flight) => flight.pack },
  DATE_COLUMN,
  { ...LENGTH_COLUMN, isMinor: true },
  {
    title: "Left at the end",
    value: (flight) => flight.endLog?.end_soc,
    show: (_, flight) => leftText(flight),
    isNumber: true,
  },
  {
    title: "Autopilot",
    value: (flight) => flight.endLog?.autopilot_end_soc,
    show: percent,
    isNumber: true,
    isMinor: true,
  },
  { title: "Lowest cell", value: (flight) => flight.lowest_cell_v, show: volts, isNumber: true, isMinor: true },
  OUTCOME_COLUMN,
];
const FLIGHT_ORDERS = [
  { title: "Closest calls first" },
  { title: "Newest first", column: DATE_COLUMN, direction: DESCENDING },
  { title: "Oldest first", column: DATE_COLUMN, direction: ASCENDING },
];

/** Append the table of packs, the worst first. */
function addPackTable(parent) {
  if (!packs.length) return;
  const section = add(parent, "details", "", { id: "packs", open: "" });
  add(add(section, "summary"), "h2", "Packs");
  const rank = (pack) => STANDINGS.indexOf(standingOf(pack));
  const worstFirst = [...packs].sort((first, second) => rank(first) - rank(second));
  addTable(section, PACK_COLUMNS, worstFirst);
}

/** Return all text by which the search box finds a flight, in lower case. */
function searchTextOf(flight) {
  const titles = flight.findings.map(({ title }) => title);
  const texts = [flight.name, ...flight.files, flight.pack?.name, flight.date, flight.cause_text, ...titles];
  return texts.join("\n").toLowerCase();
}

/** Append the table of flights with its search box. Return a function that searches for a text and scrolls there. */
function addFlightTable(parent) {
  const section = add(parent, "section", "", { id: "flights", tabindex: -1 });
  section.hidden = !flights.length;
  add(section, "h2", "Flights");
  const toolbar = add(section, "div", "", { class: "toolbar" });
  const searchBox = add(toolbar, "input", "", {
    type: "search",
    placeholder: "Find a log, pack, date or finding",
    "aria-label": "Find a flight",
  });
  const status = add(section, "p", "", { role: "status" });
  const showOnly = addTable(section, FLIGHT_COLUMNS, flights, { toolbar, orders: FLIGHT_ORDERS });
  searchBox.oninput = () => {
    const text = searchBox.value.trim();
    const count = showOnly((flight) => searchTextOf(flight).includes(text.toLowerCase()));
    const found = count ? `${counted(count, "flight")} found for “${text}”.` : `No flight matches “${text}”.`;
    status.textContent = text ? found : "";
  };
  return (text) => {
    searchBox.value = text;
    searchBox.oninput();
    section.focus({ preventScroll: true });
    section.scrollIntoView();
  };
}

/** Append the line that says what the report covers. Its count of the flights leads to their table. */
function addScope(parent) {
  const flightCount = sumOf([...packs, ...loneFlights], (item) => item.flights);
  const dates = flights.filter(({ date, is_misdated }) => date && !is_misdated).map(({ date }) => date);
  const days = dates.map((date) => date.slice(0, "2025-01-31".length)).sort();
  const period = days.length ? `, ${[...new Set([days[0], days.at(-1)])].join(" to ")}` : "";
  const scope = add(parent, "p", "", { id: "scope", class: "faint" });
  add(scope, "a", counted(flightCount, "flight"), { href: addressOf("find", "") });
  scope.append(`, ${counted(packs.length, "pack")}${period}.`);
  const chartedCount = sumOf(flights, (flight) => (flight.logs.length ? flight.flights : 0));
  if (chartedCount < flightCount && !about.whole_logbook) {
    scope.append(` This run has charted ${chartedCount} of the flights; “cellgauge report” charts them all.`);
  }
  const failedCount = logs.filter((log) => log.status === "failed").length;
  if (failedCount) {
    scope.append(" ");
    add(scope, "a", `${counted(failedCount, "log")} could not be scored.`, { href: UNSCORED_ADDRESS, class: "other" });
  }
}

/** Return the version and the settings with which the report was made, in words. */
function imprintText() {
  const parts = [
    `Made by cellgauge ${about.version}.`,
    ifKnown(about.model, (model) => `Model: ${model}.`),
    ifKnown(about.reserve, (reserve) => `Reserve: ${percent(reserve)}.`),
    ifKnown(about.landing_s, (landingS) => `Time to land: ${landingS} s.`),
  ];
  return parts.filter(Boolean).join(" ");
}

/** Draw the overview. Return a function that searches its table of flights for a text. */
function drawOverview(parent) {
  add(parent, "h1", "Fleet report");
  addScope(parent);
  const answers = add(parent, "div", "", { class: "answers" });
  addPackAnswer(answers);
  addFlightAnswer(answers);
  addAircraftAnswer(answers);
  addRemark(parent, imprintText());
  addGlossary(parent, OVERVIEW_WORDS);
  addUnscored(parent);
  addAdvice(parent);
  addPackTable(parent);
  return addFlightTable(parent);
}
