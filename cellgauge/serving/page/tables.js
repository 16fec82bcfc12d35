const byName = new Intl.Collator(undefined, { numeric: true }).compare;

// Fills a section's table, and gives each item its `row`. A column without `show` is text, which wraps.
function table(section, columns, items, styleOf, onPick) {
  const body = section.querySelector("tbody");
  const total = columns.reduce((sum, column) => sum + column.width, 0);

  function pick(item) {
    body.querySelector("tr.picked")?.classList.remove("picked");
    item.row.classList.add("picked");
    onPick(item);
  }

  function sortBy(column, direction) {
    for (const { head } of columns) head.removeAttribute("aria-sort");
    column.head.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const sorted = [...items].sort((first, second) => {
      const a = first[column.key], b = second[column.key];
      if (a == null || b == null) return (a == null) - (b == null);
      return direction * (column.show ? a - b : byName(a, b));
    });
    body.replaceChildren(...sorted.map((item) => item.row));
    return sorted;
  }

  for (const column of columns) {
    const attributes = { class: column.show ? "" : "text", style: `width:${(100 * column.width) / total}%` };
    column.head = add(section.querySelector("thead tr"), "th", "", attributes);
    add(column.head, "button", column.title);
    column.head.onclick = () => sortBy(column, column.head.getAttribute("aria-sort") === "ascending" ? -1 : 1);
  }
  for (const item of items) {
    item.row = add(body, "tr", "", { tabindex: 0, class: styleOf(item) });
    for (const { key, show } of columns) {
      const value = item[key];
      add(item.row, "td", value == null ? "–" : show ? show(value, item) : value, show ? {} : { class: "text" });
    }
    item.row.onclick = item.row.onfocus = () => pick(item);
  }
  return { pick, sortBy };
}

