// Draws the page of one flight: its findings, and its charts on one time axis.

const NARROWEST_ZOOM_S = 10;
const LEAST_STATED_OFFSET_S = 10; // The axis names the log's own time at its start only if that is this far from 0.
const LEAST_RESISTANCE_SHARE = 0.1; // The resistance gets a panel only if more than this share of its points is known.
const SPAN_OPACITY = "1c"; // This is appended to a colour of the form #rrggbb.
const THIN_LINE = { line: { width: 1.2 } };
const CELL_COLOURS = ["#1f77b4", "#e07b00", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#d667b4", "#17a5b5"];
// Each button shifts the start of the visible range by a share of its width, and scales that width.
const ZOOM_BUTTONS = [
  { label: "Zoom in", symbol: "+", shift: 1 / 4, scale: 1 / 2 },
  { label: "Zoom out", symbol: "−", shift: -1 / 2, scale: 2 },
  { label: "Earlier", symbol: "‹", shift: -1 / 2, scale: 1 },
  { label: "Later", symbol: "›", shift: 1 / 2, scale: 1 },
];

/** Return the values of a line that is stored as whole-number steps from each value to the next. A null is a gap. */
function unpackLine(packed) {
  let sum = 0;
  return packed?.steps.map((step) => {
    if (step === null) return null;
    sum += step;
    return sum / 10 ** packed.decimals;
  });
}

/** Return a flight's series. serving/batches/series.py has packed them as JSON, compressed and in Base64. */
async function seriesOf(flight) {
  const base64 = JSON.parse(flight.block.nextElementSibling.textContent);
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const series = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
  for (const [name, packed] of Object.entries(series.lines)) {
    series[name] = unpackLine(packed);
  }
  return { ...series, cells_v: series.cells_v.map(unpackLine) };
}

/** Return a dashed line at one value, along the whole flight. */
function limitLine(name, series, value) {
  return referenceLine(
    name,
    series.time_s.map(() => value),
  );
}

/** Return a band of `halfWidths` to each side of `values`, clipped to the range from `least` to `most`. */
function uncertaintyBand(values, halfWidths, tone, least = -Infinity, most = Infinity) {
  if (!values || !halfWidths) return [];
  const edge = (sign) =>
    values.map((value, index) => Math.min(most, Math.max(least, value + sign * halfWidths[index])));
  return band("95 % range", edge(-1), edge(1), tone);
}

/** Return a series of seconds in minutes. */
function inMinutes(values) {
  return values?.map((seconds) => (seconds === null ? null : Number((seconds / 60).toFixed(1))));
}

// Each of the next functions returns one panel for `drawPanels`, or null if the flight has no data for it.

function chargePanel(series) {
  const traces = [
    ...uncertaintyBand(series.soc, series.band, "main", 0, 100),
    ...line("gauge", series.soc, "main", "%"),
    ...line("autopilot", series.autopilot, "other", "%"),
    ...line("usable", series.usable, "safe", "%", THIN_LINE),
    ...limitLine("reserve", series, 100 * about.reserve),
  ];
  return { title: "Charge left, %", axis: { range: [-3, 103] }, traces };
}

function voltagePanel(series) {
  const cutoff = limitLine("cut-off", series, series.cutoff_v);
  const cells = series.cells_v.flatMap((volts, index) =>
    line(`cell ${index + 1}`, volts, CELL_COLOURS[index % CELL_COLOURS.length], "V", THIN_LINE),
  );
  if (cells.length) return { title: "Cell voltages, V", traces: [...cells, ...cutoff] };
  const traces = [
    ...band("range", series.lowest_v, series.highest_v, "main"),
    ...line("lowest", series.lowest_v, "main", "V"),
    ...cutoff,
  ];
  return { title: "Voltage per cell, V", traces };
}

function currentPanel(series) {
  if (!series.highest_a) return null;
  const traces = [
    ...band("range", series.lowest_a, series.highest_a, "main"),
    ...line("peak", series.highest_a, "main", "A"),
  ];
  return { title: "Current, A", axis: { rangemode: "tozero" }, traces };
}

function minutesLeftPanel(series) {
  // On the ground the time left can be hours, which would flatten the curve in flight. So the axis follows the upper
  // quartile, and not the maximum.
  const sortedS = (series.empty_s ?? [0]).filter(isKnown).sort((first, second) => first - second);
  const upperQuartileS = sortedS.at(0.75 * series.time_s.length - 1);
  const topS = Math.max(1.5 * upperQuartileS, 2 * about.landing_s, 60);
  const traces = [
    ...line("expected", inMinutes(series.empty_s), "main", "min"),
    ...line("safe", inMinutes(series.safe_s), "safe", "min"),
    ...line("to the reserve", inMinutes(series.remaining_s), "faint", "min", { visible: "legendonly" }),
    ...limitLine("time to land", series, about.landing_s / 60),
  ];
  return { title: "Minutes left", axis: { range: [0, topS / 60] }, traces };
}

function temperaturePanel(series) {
  if (!series.celsius) return null;
  const name = series.band_k ? "estimate, with no sensor" : "sensor";
  const traces = [
    ...uncertaintyBand(series.celsius, series.band_k, "other"),
    ...line(name, series.celsius, "other", "°C"),
  ];
  return { title: "Temperature, °C", traces };
}

function resistancePanel(series) {
  const knownPoints = series.milliohm?.filter(isKnown).length ?? 0;
  if (knownPoints <= LEAST_RESISTANCE_SHARE * series.time_s.length) return null;
  const traces = line(`at ${series.bin_hz} Hz`, series.milliohm, "main", "mΩ", {
    connectgaps: false,
    customdata: series.coherence,
    hovertemplate: "resistance: %{y} mΩ, coherence %{customdata}<extra></extra>",
  });
  return { title: "Resistance of the pack, mΩ", axis: { rangemode: "tozero" }, traces };
}

function healthPanel(series) {
  if (!series.soh) return null;
  const traces = [
    ...uncertaintyBand(series.soh, series.soh_band, "main", 0),
    ...line("learned", series.soh, "main", "%"),
  ];
  return { title: "Capacity, % of the rating", traces };
}

function minutesToFullPanel(series) {
  const traces = line("to full", inMinutes(series.full_s), "main", "min", { connectgaps: false });
  return traces.length ? { title: "Minutes to full", axis: { rangemode: "tozero" }, traces } : null;
}

function powerPanel(series) {
  if (!series.available_w) return null;
  const traces = line("for 10 s", series.available_w, "main", "W");
  return { title: "Power available, W", axis: { rangemode: "tozero" }, traces };
}

/** Return the panels for which a flight has data, from top to bottom. */
function flightPanels(series) {
  const builders = [
    chargePanel,
    voltagePanel,
    currentPanel,
    minutesLeftPanel,
    minutesToFullPanel,
    powerPanel,
    temperaturePanel,
    resistancePanel,
    healthPanel,
  ];
  return builders.map((build) => build(series)).filter(Boolean);
}

/** Return a time since the start as a date in January 1970, because Plotly has no axis for durations. */
function momentOf(seconds) {
  return new Date(1000 * seconds).toJSON().slice(0, -1);
}

/** Return the seconds since the start for a date on the axis. Plotly leaves out any trailing fields that are zero. */
function secondsOf(moment) {
  const origin = "1970-01-01T00:00:00";
  const complete = moment.replace(" ", "T") + origin.slice(moment.length);
  return Date.parse(`${complete}Z`) / 1000;
}

/** Return the `shapes` that mark a flight's events across all panels, and the entries of their `legend`. */
function eventsOf(series) {
  const instants = [
    { timesS: series.alarms_s, tone: "other", dash: "dot", text: "┊ the gauge says to land" },
    { timesS: series.cutoffs_s, tone: "alarm", dash: "solid", text: "│ the pack ran out" },
  ];
  const periods = [
    { spansS: series.distrusted_s, tone: "alarm", text: "▒ readings not to be trusted" },
    { spansS: series.outside_s, tone: "faint", text: "▒ unlike the training flights" },
  ];
  const across = (fromS, toS) => ({
    yref: "paper",
    y0: 0,
    y1: 1,
    layer: "below",
    x0: momentOf(fromS),
    x1: momentOf(toS),
  });
  const shapes = [];
  const legend = [];
  for (const { timesS, tone, dash, text } of instants) {
    const style = { type: "line", line: { color: colour(tone), width: 1.5, dash } };
    shapes.push(...timesS.map((timeS) => ({ ...across(timeS, timeS), ...style })));
    if (timesS.length) legend.push({ text, tone });
  }
  for (const { spansS, tone, text } of periods) {
    const style = { type: "rect", line: { width: 0 }, fillcolor: colour(tone) + SPAN_OPACITY };
    shapes.push(...spansS.map(([fromS, toS]) => ({ ...across(fromS, toS), ...style })));
    if (spansS.length) legend.push({ text, tone });
  }
  return { shapes, legend };
}

/** Append the buttons that zoom and pan a chart. A touch screen needs them, since dragging scrolls the page there. */
function addZoomButtons(bar, chart, endS) {
  function showRange(fromS, spanS) {
    const widthS = Math.min(Math.max(spanS, NARROWEST_ZOOM_S), endS);
    const startS = Math.min(Math.max(fromS, 0), endS - widthS);
    plotly().relayout(chart, { "xaxis.range": [momentOf(startS), momentOf(startS + widthS)] });
  }

  for (const { label, symbol, shift, scale } of ZOOM_BUTTONS) {
    add(bar, "button", symbol, { "aria-label": label, title: label }).onclick = () => {
      const [fromS, toS] = chart.layout.xaxis.range.map(secondsOf);
      showRange(fromS + shift * (toS - fromS), scale * (toS - fromS));
    };
  }
  add(bar, "button", "All").onclick = () => showRange(0, endS);
  add(bar, "span", "Or drag across a chart.", { class: "faint" });
}

/** Return the format of the time axis for a log of this length, and the unit that the axis's title names. */
function timeFormat(endS) {
  if (endS < HOUR_S) return { format: "%-M:%S", unit: "minutes" };
  if (endS < DAY_S) return { format: "%-H:%M:%S", unit: "hours" };
  return { format: "day %-j %H:%M", unit: "time" };
}

/** Return Plotly's options for a flight's time axis. */
function timeAxis(startS, endS) {
  const { format, unit } = timeFormat(endS);
  let text = `${unit} from the start`;
  if (Math.abs(startS) >= LEAST_STATED_OFFSET_S) text += `, at ${startS.toFixed(0)} s in the log`;
  return {
    type: "date",
    range: [momentOf(0), momentOf(endS)],
    tickformat: format,
    hoverformat: format,
    title: { text, font: { size: 12 } },
  };
}

/** Unpack a flight's series, and draw its charts with their buttons. */
async function drawFlightCharts(parent, flight) {
  const series = await seriesOf(flight);
  if (!parent.isConnected) return; // The user has gone to another page meanwhile.
  const endS = series.time_s.at(-1);
  const { shapes, legend } = eventsOf(series);
  const zoomBar = add(parent, "div", "", { class: "zoom" });
  const legendBar = add(parent, "nav");
  for (const { text, tone } of legend) add(legendBar, "span", text, { class: tone });
  const chart = add(parent, "div", "", { class: "chart" });
  const xaxis = timeAxis(series.start_s, endS);
  await drawPanels(chart, series.time_s.map(momentOf), flightPanels(series), { xaxis, shapes });
  addZoomButtons(zoomBar, chart, endS);
  if (!series.celsius) addRemark(parent, "The log has no temperature, and its readings cannot tell one.");
}

/** Return the size of a flight's pack, such as "4S lipo, 2.2 Ah". A capacity without a rating is marked as a guess. */
function packSizeText(flight) {
  const cells = `${flight.cells}S ${flight.chemistry}`;
  if (!flight.capacity_ah) return cells;
  if (flight.rated_ah) return `${cells}, ${ampereHours(flight.capacity_ah)}`;
  return `${cells}, perhaps ${Number(flight.capacity_ah.toPrecision(2))} Ah`;
}

/** Append a folded list of the flight's warnings, except for those that the page shows as findings. */
function addNotes(parent, flight) {
  const shownCodes = flight.mainFindings.map(({ code }) => code);
  const notes = flight.warnings.filter((_, index) => !shownCodes.includes(flight.warning_codes[index]));
  if (!notes.length) return;
  const folded = add(parent, "details");
  add(folded, "summary", `${counted(notes.length, "note")} on this log`);
  const list = add(folded, "ul");
  for (const note of notes) add(list, "li", sentence(note));
}

/** Draw a flight's page. Everything but the charts is there as soon as the call returns. */
async function drawFlight(parent, flight) {
  add(parent, "h1", flight.name, { tabindex: -1 });
  const subtitle = addRemark(parent, [dateText(flight.recorded_s), flight.file].filter(Boolean).join(" · "));
  if (flight.packPage) addLink(add(subtitle, "span", " · pack "), flight.packPage);
  addPoints(
    parent,
    flight.mainFindings.map((finding) => pointOf(finding)),
  );
  if (!flight.isScored) {
    if (!flight.mainFindings.length) add(parent, "p", `Not scored. ${sentence(flight.message)}`);
    return;
  }
  // The state of health comes from a fit to the voltage curve. That fit overlooks a weak cell, which a cut-off proves.
  const showsHealth = isKnown(flight.soh) && !flight.ran_out;
  addFacts(parent, {
    "Left at the end (95 % range)": socText(flight.end_soc, flight.end_soc_std),
    "The autopilot showed": isKnown(flight.autopilot_end_soc) ? percent(flight.autopilot_end_soc) : null,
    "Lowest cell": `${flight.lowest_cell_v.toFixed(2)} V`,
    Length: durationText(flight.duration_s),
    Pack: packSizeText(flight),
    "Holds, of its rating": showsHealth ? healthText(flight) : null,
  });
  addNotes(parent, flight);
  const charts = add(parent, "div");
  try {
    await drawFlightCharts(charts, flight);
  } catch (error) {
    add(charts, "p", `This browser cannot draw the charts: ${error.message}`);
  }
}
