"use strict";
// Text from logs only ever becomes a text node.
function add(parent, tag, text = "", attributes = {}) {
  const isDrawn = tag === "svg" || parent instanceof SVGElement;
  const node = isDrawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  node.textContent = text;
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return parent.appendChild(node);
}

function axis(values, from, to) {
  const known = values.filter((value) => value !== null);
  let low = Math.min(...known), high = Math.max(...known);
  if (!(high > low)) [low, high] = [(low || 0) - 1, (low || 0) + 1];
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power * 5 >= high - low);
  const ticks = [];
  for (let k = Math.ceil(low / step); k * step <= high + step / 1e6; k++) ticks.push(+(k * step).toPrecision(6));
  return { ticks, at: (value) => (from + ((value - low) / (high - low)) * (to - from)).toFixed(1) };
}

// A series has `y`; or `low` and `high` for an area; or `marks`, the places of upright lines. Nulls break a line.
function chart(parent, title, xTitle, x, series, include = []) {
  const figure = add(parent, "figure");
  const caption = add(figure, "figcaption", title);
  const values = series.flatMap((one) => one.y ?? [...(one.low ?? []), ...(one.high ?? [])]);
  if (values.every((value) => value === null)) return add(figure, "p", "The logs hold too little to tell.", { class: "faint" });
  const svg = add(figure, "svg", "", { viewBox: "0 0 420 190", role: "img", "aria-label": title });
  const across = axis(x, 42, 412), up = axis([...values, ...include], 158, 8);
  for (const tick of up.ticks) {
    add(svg, "path", "", { d: `M42 ${up.at(tick)}H412`, class: "grid" });
    add(svg, "text", tick, { x: 37, y: up.at(tick), dy: 4, "text-anchor": "end" });
  }
  for (const tick of across.ticks.filter((tick) => xTitle === "minutes" || (tick > 0 && Number.isInteger(tick)))) {
    add(svg, "text", tick, { x: across.at(tick), y: 172, "text-anchor": "middle" });
  }
  add(svg, "text", xTitle, { x: 227, y: 186, "text-anchor": "middle" });
  const point = (y, k) => (y === null ? [] : [`${across.at(x[k])} ${up.at(y)}`]);
  for (const { y, low, high, marks, style, label } of series) {
    if ((y ?? low ?? marks).every((value) => value === null)) continue;
    const joins = (k) => k > 0 && y[k - 1] !== null && !style.includes("dots");
    const d = marks ? marks.map((at) => `M${across.at(at)} 8V158`).join("")
      : y ? y.map((value, k) => (value === null ? "" : `${joins(k) ? "L" : "M"}${point(value, k)}h0`)).join("")
      : `M${[...high.flatMap(point), ...low.flatMap(point).reverse()].join("L")}Z`;
    add(svg, "path", "", { d, class: `${low ? "area" : "line"} ${style}` });
    if (label) add(caption, "span", label, { class: style.split(" ")[0] });
  }
}

