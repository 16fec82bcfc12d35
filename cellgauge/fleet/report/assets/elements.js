// Builds the page's elements: links, lists of points, and facts.
// page.py joins all scripts into one, with this one first, so this line makes all of them strict.
"use strict";

const compareNames = new Intl.Collator(undefined, { numeric: true }).compare;

/** Append an element to `parent`, and return it. The text becomes a text node, so a log cannot inject markup. */
function add(parent, tag, text = "", attributes = {}) {
  const element = document.createElement(tag);
  element.textContent = text;
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, value);
  }
  return parent.appendChild(element);
}

/** Append a link to the page of a flight or a pack. */
function addLink(parent, item, text = item.name) {
  return add(parent, "a", text, { href: item.href, class: "name" });
}

/** Append links to several flights or packs, with commas between them. */
function addLinks(parent, items) {
  for (const [index, item] of items.entries()) {
    if (index) parent.append(", ");
    addLink(parent, item);
  }
}

/** Append a paragraph in faint type. */
function addRemark(parent, text) {
  return add(parent, "p", text, { class: "faint" });
}

/** Draw the first `count` items into `list`, and append a button to `parent` that draws the rest. */
function addFirstItems(parent, list, items, count, drawItem, restWords = "more") {
  // A button would take as much room as the one item that it hides.
  const shown = items.length > count + 1 ? count : items.length;
  items.slice(0, shown).forEach((item) => drawItem(list, item));
  if (shown === items.length) return;
  const button = add(parent, "button", `Show ${items.length - shown} ${restWords}`, { class: "more" });
  button.onclick = () => {
    const lastShown = list.lastElementChild;
    items.slice(shown).forEach((item) => drawItem(list, item));
    // The keyboard's focus would be lost with the button, so it goes on to the first new item.
    const firstNew = lastShown?.nextElementSibling ?? list.firstElementChild;
    firstNew.tabIndex = -1;
    (firstNew.querySelector("a") ?? firstNew).focus({ preventScroll: true });
    button.remove();
  };
}

/**
 * Append one point to a list. A point has a bold `title`, and may have a `tone`, which is the name of a colour in
 * report.css, the flights or packs that are its `subjects`, and a line that says `why`.
 */
function addPoint(list, { title, tone, subjects = [], why }) {
  const item = add(list, "li");
  add(item, "strong", title, { class: tone ?? "" });
  if (subjects.length) {
    item.append(": ");
    addLink(item, subjects[0]);
  }
  if (subjects.length > 1) {
    add(add(item, "span", " and "), "a", `${subjects.length - 1} more`, { href: addressOf("find", title) });
  }
  if (why) add(item, "span", why, { class: "why" });
}

/** Append a list of points, of which the first `count` are shown at once. `restWords` say what the others are. */
function addPoints(parent, points, count = Infinity, restWords = undefined) {
  addFirstItems(parent, add(parent, "ul", "", { class: "points" }), points, count, addPoint, restWords);
}

/** Append a row of labelled values. A value that is null is left out. */
function addFacts(parent, facts) {
  const list = add(parent, "dl", "", { class: "facts" });
  for (const [label, value] of Object.entries(facts)) {
    if (!isKnown(value)) continue;
    const pair = add(list, "div");
    add(pair, "dt", label);
    add(pair, "dd", value);
  }
}

/** Append a folded list that explains some of the words in `GLOSSARY`. */
function addGlossary(parent, words) {
  const folded = add(parent, "details", "", { class: "glossary" });
  add(folded, "summary", "What the words mean");
  const list = add(folded, "dl");
  for (const word of words) {
    add(list, "dt", word);
    add(list, "dd", GLOSSARY[word]);
  }
}
