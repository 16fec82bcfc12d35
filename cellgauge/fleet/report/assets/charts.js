// Draws panels that are stacked over one shared x axis, with Plotly. Each has the axis's labels under it.
// Plotly interprets markup in its texts, so it is never given any text from a log.

const PANEL_PX = 150;
const TITLE_PX = 26;
const AXIS_PX = 30; // This is the room for the x axis's labels under each panel.
const LEGEND_ROW_PX = 20;
const LEGEND_PADDING_PX = 6;
const LEGEND_SYMBOL_PX = 48; // This is the width of a legend's entry without its name.
const LETTER_PX = 7;
const MARGIN_PX = { l: 46, r: 8, t: 0, b: 20 };
const MOST_LARGE_DOTS = 60; // More dots than this would overlap, so they are drawn smaller.
const BAND_OPACITY = "2e"; // This is appended to a colour of the form #rrggbb.
const TRANSPARENT = "rgba(0,0,0,0)";
const isTouchScreen = matchMedia("(pointer: coarse)").matches;
const hasTouchScreen = matchMedia("(any-pointer: coarse)").matches; // A laptop may have one beside its mouse.

/** Return the colour that report.css gives this name in the present theme, or "" if it has no such name. */
function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

/** Return Plotly. It takes longer to start than all the rest of the page, so the first chart starts it. */
function plotly() {
  if (!window.Plotly) add(document.head, "script", document.getElementById("plotly").textContent);
  return window.Plotly;
}

// Each of the next four functions returns a list of Plotly traces. The list is empty if no value is known.

/** Return a line. `tone` is a colour or the name of one, and `options` override the trace's attributes. */
function line(name, y, tone, unit, options = {}) {
  if (!y?.some(isKnown)) return [];
  const style = { color: colour(tone) || tone, width: 1.8, ...options.line };
  const hovertemplate = `${name}: %{y}${unit ? ` ${unit}` : ""}<extra></extra>`;
  return [{ name, y, mode: "lines", connectgaps: true, hovertemplate, ...options, line: style }];
}

/** Return a marker for each value. */
function dots(name, y, tone, unit, symbol = "circle") {
  const marker = { color: colour(tone), size: y.length > MOST_LARGE_DOTS ? 5 : 9, symbol };
  return line(name, y, tone, unit, { mode: "markers", marker });
}

/** Return a shaded area between two lines. */
function band(name, low, high, tone) {
  if (!low?.some(isKnown)) return [];
  const edge = { mode: "lines", connectgaps: true, hoverinfo: "skip", line: { width: 0 }, legendgroup: name };
  return [
    { ...edge, y: low, showlegend: false },
    { ...edge, y: high, name, fill: "tonexty", fillcolor: colour(tone) + BAND_OPACITY },
  ];
}

/** Return a dashed line for a limit, such as the cut-off. The cursor ignores it. */
function referenceLine(name, y) {
  return line(name, y, "faint", "", { hovertemplate: undefined, hoverinfo: "skip", line: { width: 1, dash: "dash" } });
}

/** Estimate the height of a legend. The layout must leave room for it before Plotly has drawn it. */
function legendHeightPx(traces, widthPx) {
  const listed = traces.filter((trace) => trace.showlegend !== false);
  const entriesPx = listed.map(({ name }) => LEGEND_SYMBOL_PX + LETTER_PX * name.length);
  const fitsOneRow = entriesPx.reduce((sum, px) => sum + px, 0) < widthPx;
  // A legend that wraps makes every column as wide as its widest entry.
  const columns = Math.max(Math.floor(widthPx / Math.max(...entriesPx)), 1);
  const rows = fitsOneRow ? 1 : Math.ceil(entriesPx.length / columns);
  return rows * LEGEND_ROW_PX + LEGEND_PADDING_PX;
}

/**
 * Draw panels into `element`, and return a promise that resolves when they are drawn.
 *
 * A panel has a `title` and `traces`, and may have options for its y `axis`. All traces share the values `x`, and each
 * of the `shapes` is drawn in every panel.
 */
function drawPanels(element, x, panels, { xaxis, shapes = [] }) {
  const widthPx = element.clientWidth - MARGIN_PX.l - MARGIN_PX.r;
  const headersPx = panels.map(({ traces }) => TITLE_PX + legendHeightPx(traces, widthPx));
  const totalPx = headersPx.reduce((sum, px) => sum + px + PANEL_PX + AXIS_PX, 0);
  // Plotly measures a position as a share of the height, from the bottom.
  const paperY = (fromTopPx) => Math.max(1 - fromTopPx / totalPx, 0);
  // Plotly names its axes y, y2, y3 and so on, and its legends likewise.
  const suffixOf = (index) => (index ? index + 1 : "");
  const grid = { gridcolor: colour("rule"), zeroline: false };
  const ticks = { ticks: "outside", ticklen: 4, tickcolor: colour("rule") };
  const cursor = {
    showspikes: true,
    spikemode: "across",
    spikesnap: "data",
    spikethickness: 1,
    spikedash: "solid",
    spikecolor: colour("faint"),
  };
  const layout = {
    height: totalPx + MARGIN_PX.b,
    margin: MARGIN_PX,
    shapes: panels.flatMap((_, index) => shapes.map((shape) => ({ ...shape, yref: `y${suffixOf(index)} domain` }))),
    annotations: [],
    showlegend: true,
    paper_bgcolor: TRANSPARENT,
    plot_bgcolor: TRANSPARENT,
    font: { family: "system-ui, sans-serif", color: colour("ink") },
    hovermode: "x unified",
    hoversubplots: isTouchScreen ? "single" : "axis", // The values of all panels would cover a phone's screen.
    hoverlabel: { bgcolor: colour("paper"), bordercolor: colour("rule") },
    grid: { rows: panels.length, columns: 1 },
    dragmode: isTouchScreen ? false : "zoom", // A finger must still be able to scroll the page.
    xaxis: { ...grid, ...ticks, ...cursor, ...xaxis, anchor: `y${suffixOf(panels.length - 1)}` },
  };

  const atLeftEdge = { xref: "paper", yref: "paper", x: 0, xanchor: "left" };
  const data = [];
  let topPx = 0;
  for (const [index, { title, traces, axis }] of panels.entries()) {
    const suffix = suffixOf(index);
    const plotTopPx = topPx + headersPx[index];
    layout.annotations.push({
      ...atLeftEdge,
      yanchor: "bottom",
      y: paperY(topPx + TITLE_PX + 2),
      text: `<b>${title}</b>`,
      showarrow: false,
      font: { size: 14 },
    });
    layout[`legend${suffix}`] = {
      ...atLeftEdge,
      yanchor: "top",
      y: paperY(topPx + TITLE_PX),
      orientation: "h",
      traceorder: "normal",
      bgcolor: TRANSPARENT,
    };
    layout[`yaxis${suffix}`] = {
      ...grid,
      ...axis,
      fixedrange: true,
      domain: [paperY(plotTopPx + PANEL_PX), paperY(plotTopPx)],
    };
    data.push(...traces.map((trace) => ({ ...trace, x, yaxis: `y${suffix}`, legend: `legend${suffix}` })));
    const plotBottomPx = plotTopPx + PANEL_PX;
    if (index + 1 < panels.length) {
      // Plotly labels an axis only once, and shares a cursor only along one axis. So the labels under each upper panel
      // belong to an empty plot that is one pixel high, whose axis follows the shared one.
      const strip = panels.length + index + 1;
      const domain = [paperY(plotBottomPx + 1), paperY(plotBottomPx)];
      layout[`xaxis${strip}`] = { ...grid, ...ticks, ...xaxis, title: undefined, matches: "x", anchor: `y${strip}` };
      layout[`yaxis${strip}`] = { domain, anchor: `x${strip}`, visible: false, fixedrange: true };
      data.push({ x: [], y: [], xaxis: `x${strip}`, yaxis: `y${strip}`, showlegend: false });
    }
    topPx = plotBottomPx + AXIS_PX;
  }
  // Plotly takes one tap for a double click, which would reset the zoom.
  const doubleClick = hasTouchScreen ? false : "reset";
  const config = { displayModeBar: false, responsive: true, showTips: false, doubleClick };
  return plotly().newPlot(element, data, layout, config);
}
