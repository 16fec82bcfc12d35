// Builds the panels of a log's charts from its series.

const LEAST_RESISTANCE_SHARE = 0.1; // The resistance gets a panel only if more than this share of its points is known.
const LEAST_IMBALANCE_AXIS_MV = 20; // On a finer scale, the noise of well-matched cells would look like a fault.
const THIN_LINE = { line: { width: 1.2 } };
const CELL_COLOURS = ["#1f77b4", "#e07b00", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#d667b4", "#17a5b5"];

/** Return a dashed line at one value, along the whole log. */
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

/** Return a line for each cell. A cell has the same colour in every panel. */
function cellLines(cells, unit) {
  return cells.flatMap((values, index) =>
    line(`cell ${index + 1}`, values, CELL_COLOURS[index % CELL_COLOURS.length], unit, THIN_LINE),
  );
}

/** Return the value that nine tenths of some values do not exceed. */
function upperDecile(values) {
  return [...values].sort((first, second) => first - second)[Math.floor(0.9 * values.length)];
}

/** Return a series of seconds in minutes. */
function inMinutes(values) {
  return values?.map((seconds) => (seconds === null ? null : Number((seconds / 60).toFixed(1))));
}

// Each of the next functions returns one panel for `drawPanels`, or null if the log has no data for it. A panel's
// `words` are those of the glossary that it uses, and its `remark` is shown under the charts.

function chargePanel(series) {
  const traces = [
    ...uncertaintyBand(series.soc, series.band, "main", 0, 100),
    ...line("gauge", series.soc, "main", "%"),
    ...line("autopilot", series.autopilot, "other", "%"),
    ...line("usable", series.usable, "safe", "%", THIN_LINE),
    ...limitLine("reserve", series, 100 * about.reserve),
  ];
  return { title: "Charge left, %", axis: { range: [-3, 103] }, traces, words: ["Gauge", "Usable", "Reserve"] };
}

function voltagePanel(series) {
  const cutoff = limitLine("cut-off", series, series.cutoff_v);
  const cells = cellLines(series.cells_v, "V");
  if (cells.length) return { title: "Cell voltages, V", traces: [...cells, ...cutoff] };
  const traces = [
    ...band("range", series.lowest_v, series.highest_v, "main"),
    ...line("lowest", series.lowest_v, "main", "V"),
    ...cutoff,
  ];
  return { title: "Voltage per cell, V", traces };
}

function imbalancePanel(series) {
  const traces = cellLines(series.imbalances_mv, "mV");
  if (!traces.length) return null;
  // A cell's collapse would flatten all that came before it, so the axis ends at twice the usual imbalance.
  const usualMv = Math.max(...traces.map(({ y }) => upperDecile(y.filter(isKnown).map(Math.abs))));
  const limitMv = 2 * Math.max(usualMv, LEAST_IMBALANCE_AXIS_MV);
  const include = [-LEAST_IMBALANCE_AXIS_MV, LEAST_IMBALANCE_AXIS_MV];
  const axis = { autorangeoptions: { include, clipmin: -limitMv, clipmax: limitMv } };
  return { title: "Cell imbalance, mV", axis, traces, words: ["Cell imbalance"] };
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
  const words = ["Expected time", "Safe time", "Cut-off"];
  return { title: "Minutes left", axis: { range: [0, topS / 60] }, traces, words };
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

function resistancePanel(series, sustainedOhm) {
  const knownPoints = series.milliohm?.filter(isKnown).length ?? 0;
  if (knownPoints <= LEAST_RESISTANCE_SHARE * series.time_s.length) return null;
  const instant = line(`instant, at ${series.bin_hz} Hz`, series.milliohm, "main", "mΩ", {
    connectgaps: false,
    customdata: series.coherence,
    hovertemplate: "instant: %{y} mΩ, coherence %{customdata}<extra></extra>",
  });
  const sustained = isKnown(sustainedOhm) ? limitLine("sustained, at 25 °C", series, 1000 * sustainedOhm) : [];
  return {
    title: "Resistance of the pack, mΩ",
    axis: { rangemode: "tozero" },
    traces: [...instant, ...sustained],
    words: ["Instant resistance", "Sustained resistance", "Coherence"],
    remark:
      "The instant resistance is the voltage's quick answer to the current. The sustained resistance, which the " +
      "pack's page shows, adds the sag that builds up under a lasting load, and so is usually much higher.",
  };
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

/** Return the panels for which a log has data, from top to bottom. `sustainedOhm` is the pack's, if it is known. */
function logPanels(series, sustainedOhm) {
  const builders = [
    chargePanel,
    voltagePanel,
    imbalancePanel,
    currentPanel,
    minutesLeftPanel,
    minutesToFullPanel,
    powerPanel,
    temperaturePanel,
    resistancePanel,
    healthPanel,
  ];
  return builders.map((build) => build(series, sustainedOhm)).filter(Boolean);
}
