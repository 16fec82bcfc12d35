// Builds tables that can be sorted and searched.

const FIRST_TABLE_ROWS = 100; // Drawing more rows at once would slow the opening of a large fleet's report.
const ASCENDING = 1;
const DESCENDING = -1;

/** Compare two cells' values for sorting in a direction. Unknown values come last either way. */
function compareCells(first, second, direction) {
  if (!isKnown(first) || !isKnown(second)) return isKnown(second) - isKnown(first);
  return direction * (typeof first === "number" ? first - second : compareNames(first, second));
}

/** Return the classes of a column's cells. */
function columnClass({ isNumber, isMinor, isName, isWide }) {
  return [isNumber ? "number" : "text", isMinor && "minor", isName && "name", isWide && "wide"]
    .filter(Boolean)
    .join(" ");
}

/** Append an item's row. Each cell carries its column's title, which a phone shows in place of the table's head. */
function addRow(body, columns, item) {
  const row = add(body, "tr");
  for (const column of columns) {
    const attributes = { class: `${columnClass(column)} ${column.tone?.(item) ?? ""}`, "data-title": column.title };
    const cell = add(row, "td", "", attributes);
    const value = column.value(item);
    if (!isKnown(value)) continue;
    const text = column.show ? column.show(value, item) : String(value);
    const target = column.link?.(item);
    if (target) {
      addLink(cell, target, text);
    } else {
      cell.append(text);
    }
    const remark = column.remark?.(item);
    if (remark) add(cell, "span", remark, { class: "why" });
  }
}

/**
 * Append a sortable table with a row for each item. Return a function that shows only the items which pass a test, and
 * gives their number.
 *
 * A column has a `title`, and a function `value` that gives what it is sorted by. It may also have the functions
 * `show`, which puts the value into words, `link`, `tone` and `remark`. A column without any value is left out. On a
 * narrow screen, a column that `isMinor` is hidden, and one that `isName` or `isWide` takes a line of its own.
 *
 * Each of the `orders` becomes a button in `toolbar`. It has a `title`, and the `column` and the `direction` to sort
 * by. An order without a column is that of `items`.
 */
function addTable(parent, allColumns, items, { toolbar, orders = [] } = {}) {
  const columns = allColumns.filter((column) => items.some((item) => isKnown(column.value(item))));
  const table = add(add(parent, "div", "", { class: "table" }), "table");
  const head = add(add(table, "thead"), "tr");
  const body = add(table, "tbody");
  const footer = add(parent, "div");
  const headings = new Map(); // by column
  const orderButtons = new Map(); // by order
  let sorted = items;
  let isWanted = () => true;

  function drawRows() {
    const wanted = sorted.filter(isWanted);
    body.replaceChildren();
    footer.replaceChildren();
    addFirstItems(footer, body, wanted, FIRST_TABLE_ROWS, (rows, item) => addRow(rows, columns, item));
    table.hidden = !wanted.length;
    return wanted.length;
  }

  function sortBy({ column, direction }) {
    for (const heading of headings.values()) heading.removeAttribute("aria-sort");
    headings.get(column)?.setAttribute("aria-sort", direction === ASCENDING ? "ascending" : "descending");
    for (const [order, button] of orderButtons) {
      button.setAttribute("aria-pressed", order.column === column && order.direction === direction);
    }
    sorted = [...items];
    if (column) sorted.sort((first, second) => compareCells(column.value(first), column.value(second), direction));
    drawRows();
  }

  for (const column of columns) {
    const heading = add(head, "th", "", { class: columnClass(column), scope: "col" });
    headings.set(column, heading);
    add(heading, "button", column.title).onclick = () => {
      sortBy({ column, direction: heading.getAttribute("aria-sort") === "ascending" ? DESCENDING : ASCENDING });
    };
  }
  for (const order of orders.filter(({ column }) => !column || headings.has(column))) {
    const button = add(toolbar, "button", order.title);
    button.onclick = () => sortBy(order);
    orderButtons.set(order, button);
  }
  sortBy({});
  return (test) => {
    isWanted = test;
    return drawRows();
  };
}
