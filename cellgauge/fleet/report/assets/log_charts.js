// Draws the charts of one log on one time axis, with its events and with buttons that zoom.

const NARROWEST_ZOOM_S = 10;
const LEAST_STATED_OFFSET_S = 10; // The axis names the log's own time at its start only if that is this far from 0.
const EARLIEST_UNIX_S = 1e9;
const SPAN_OPACITY = "1c"; // This is appended to a colour of the form #rrggbb.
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

/** Return a log's series. serving/batches/series.py has packed them as JSON, compressed and in Base64. */
async function seriesOf(log) {
  const base64 = JSON.parse(log.block.nextElementSibling.textContent);
  const bytes = Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
  const series = await new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
  for (const [name, packed] of Object.entries(series.lines)) {
    series[name] = unpackLine(packed);
  }
  const imbalances_mv = (series.imbalances_mv ?? []).map(unpackLine); // An earlier run's scores may lack them.
  return { ...series, cells_v: series.cells_v.map(unpackLine), imbalances_mv };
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

/** Return the `shapes` that mark a log's events in each panel, and the entries of their `legend`. */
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

/** Return Plotly's options for a log's time axis. */
function timeAxis(startS, endS) {
  const { format, unit } = timeFormat(endS);
  let text = `${unit} from the start`;
  // A clock that tells the date is no help in finding a row of the log.
  if (Math.abs(startS) >= LEAST_STATED_OFFSET_S && startS < EARLIEST_UNIX_S)
    text += `, at ${startS.toFixed(0)} s in the log`;
  return {
    type: "date",
    range: [momentOf(0), momentOf(endS)],
    tickformat: format,
    hoverformat: format,
    title: { text, font: { size: 12 } },
  };
}

/** Unpack a log's series, and draw its charts with their buttons. */
async function drawLogCharts(parent, log, sustainedOhm) {
  const series = await seriesOf(log);
  if (!parent.isConnected) return; // The user has gone to another page meanwhile.
  const endS = series.time_s.at(-1);
  const { shapes, legend } = eventsOf(series);
  const panels = logPanels(series, sustainedOhm);
  addGlossary(parent, [...panels.flatMap(({ words }) => words ?? []), "95 % range"]);
  const zoomBar = add(parent, "div", "", { class: "zoom" });
  const legendBar = add(parent, "p", "", { class: "events" });
  for (const { text, tone } of legend) add(legendBar, "span", text, { class: tone });
  const chart = add(parent, "div", "", { class: "chart" });
  const xaxis = timeAxis(series.start_s, endS);
  await drawPanels(chart, series.time_s.map(momentOf), panels, { xaxis, shapes });
  addZoomButtons(zoomBar, chart, endS);
  for (const { remark } of panels) {
    if (remark) addRemark(parent, remark);
  }
  if (!series.celsius) addRemark(parent, "The log has no temperature, and its readings cannot tell one.");
}
