// Shows the page that the address names after its "#". Each page has its own address, so links and Back work.
// A page that the user leaves is kept, and comes back with its sorting, its zoom, its scroll position and its focus.

const OVERVIEW_ADDRESS = "#fleet";
const SEARCH_PREFIX = "#find=";
const UNSCORED_ADDRESS = "#not-scored"; // No element has this id, so the browser does not scroll by itself.
const MOST_KEPT_PAGES = 8; // Each holds its charts, which take much memory.

const overview = document.getElementById("overview");
const detail = document.getElementById("detail");
const searchFlights = drawOverview(overview);
// A page has the `content` of the element "detail", the promise that it `isDrawn`, its `scrollPx`, and its `focus`.
const keptPages = new Map(); // by their pack or flight, or by `overview`, with the latest last
const places = new Map(); // The scroll position and the focus with which the user left each entry of the history.
let shownPage = null;
let shownVisit = null; // This names the present entry of the history.

/** Return the pack or the flight that the address names, or else `overview`. */
function addressed() {
  // Some browsers escape an apostrophe in an address, although encodeURIComponent does not.
  return itemsByAddress.get(location.hash) ?? itemsByAddress.get(location.hash.replaceAll("%27", "'")) ?? overview;
}

/** Append the links to the overview, to a flight's pack, and to an item's neighbours among the `items`. */
function addNavigation(parent, item, items, noun) {
  const bar = add(parent, "nav");
  add(bar, "a", "‹ Fleet report", { href: OVERVIEW_ADDRESS });
  const pack = flights.includes(item) && item.pack;
  if (pack) addLink(bar, pack, `‹ Pack ${pack.name}`);
  const index = items.indexOf(item);
  if (index < 0) return;
  const steps = add(bar, "span", "", { class: "steps" });
  if (index > 0) add(steps, "a", `Previous ${noun}`, { href: items[index - 1].href, rel: "prev" });
  if (index + 1 < items.length) add(steps, "a", `Next ${noun}`, { href: items[index + 1].href, rel: "next" });
}

/** Draw an item's page into `content`. Return a promise that resolves when its charts are drawn too. */
async function drawItem(content, item) {
  if (item === overview) {
    // A report of one log shows that log under the overview.
    const [only, ...others] = [...flights, ...otherLogs];
    if (only && !others.length && logs.length) await drawFlight(content, only);
  } else if (packs.includes(item)) {
    addNavigation(content, item, packs, "pack");
    await drawPack(content, item);
  } else {
    addNavigation(content, item, item.pack?.logbook ?? flights.filter((flight) => !flight.pack), "flight");
    await drawFlight(content, item);
  }
}

/** Free the memory of a kept page. */
function discardPage(item) {
  for (const chart of keptPages.get(item).content.querySelectorAll(".js-plotly-plot")) plotly().purge(chart);
  keptPages.delete(item);
}

/** Put an item's page into the document, and return it. The page is drawn unless it has been kept. */
function openPage(item) {
  // A chart cannot be laid out while it is out of the document, so a page that was left half drawn is drawn again.
  if (item !== overview && keptPages.get(item)?.wasLeftEarly) discardPage(item);
  const page = keptPages.get(item) ?? { content: document.createElement("div"), scrollPx: 0 };
  keptPages.delete(item);
  keptPages.set(item, page);
  if (keptPages.size > MOST_KEPT_PAGES) discardPage([...keptPages.keys()].find((kept) => kept !== overview));
  overview.hidden = item !== overview;
  detail.replaceChildren(page.content);
  // The window may have changed its size while the page was away.
  for (const chart of page.content.querySelectorAll(".js-plotly-plot")) plotly().Plots.resize(chart);
  page.isDrawn ??= drawItem(page.content, item);
  return page;
}

/** Go to the section of the overview that the address names. Return whether it names one. */
function showSection() {
  const isSearch = location.hash.startsWith(SEARCH_PREFIX);
  const isUnscored = location.hash === UNSCORED_ADDRESS;
  if (isSearch) searchFlights(new URLSearchParams(location.hash.slice(1)).get("find"));
  if (isUnscored) document.getElementById("unscored")?.scrollIntoView();
  return isSearch || isUnscored;
}

/** Restore a scroll position and the keyboard's focus. */
function returnTo({ scrollPx, focus }) {
  focus?.focus({ preventScroll: true });
  scrollTo(0, scrollPx);
}

/** Show the page that the address names. */
async function route() {
  const item = addressed();
  const step = shownPage?.focus?.rel; // "prev" or "next", if the user has come by such a link
  if (shownPage) {
    shownPage.scrollPx = scrollY;
    places.set(shownVisit, { scrollPx: scrollY, focus: shownPage.focus });
    shownPage.wasLeftEarly = detail.getAttribute("aria-busy") === "true";
  }
  // A link makes a new entry in the history, which has no state yet.
  shownVisit = history.state?.visit ?? `${performance.timeOrigin}/${places.size}`;
  history.replaceState({ visit: shownVisit }, "");
  detail.setAttribute("aria-busy", true);
  // If the page shrinks first, Firefox ignores a scroll to the top, and returns to the old position when it can.
  if (keptPages.get(item) !== shownPage) scrollTo(0, 0);
  const page = openPage(item);
  shownPage = page;

  const place = places.get(shownVisit);
  if (place?.focus?.isConnected) {
    returnTo(place);
  } else if (item === overview) {
    if (!showSection()) returnTo(place ?? page);
  } else {
    // The focus stays on "Next", so that the Enter key leafs through a pack's flights.
    const sameStep = step && page.content.querySelector(`nav a[rel="${step}"]`);
    (sameStep || page.content.querySelector("h1")).focus({ preventScroll: true });
    scrollTo(0, 0);
  }
  await page.isDrawn;
  if (shownPage === page) detail.setAttribute("aria-busy", false);
}

/** Note the control that the user has reached. Some browsers do not focus a link that is clicked. */
function noteFocus({ target }) {
  shownPage.focus = target.closest?.("a, button, input, summary, h1") ?? shownPage.focus;
}

/** Follow a link to the address that is already shown, for which the browser reports no change. */
function repeatLink({ target }) {
  if (target.closest?.("a")?.hash === location.hash) showSection();
}

/** Draw the pages again, since a chart keeps the colours that it was drawn with. */
async function changeTheme() {
  const scrollPx = scrollY;
  [...keptPages.keys()].forEach(discardPage);
  shownPage = openPage(addressed());
  await shownPage.isDrawn;
  detail.setAttribute("aria-busy", false);
  scrollTo(0, scrollPx);
}

history.scrollRestoration = "manual"; // The browser would scroll before the page is back.
addEventListener("hashchange", route);
addEventListener("click", repeatLink);
addEventListener("focusin", noteFocus);
addEventListener("click", noteFocus, { capture: true });
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", changeTheme);
route();
