"use strict";
// Ids are too long for floating point, so they sort as text with their digits in numeric order.
const collator = new Intl.Collator("en", { numeric: true });
const MISSING = "–";

function sortBy(table, heading) {
  const numeric = heading.classList.contains("number");
  const before = heading.getAttribute("aria-sort");
  const descending = before ? before === "ascending" : numeric;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", descending ? "descending" : "ascending");

  const body = table.tBodies[0];
  const keyOf = (cell) => cell.dataset.value ?? cell.textContent; // a mass has either of two units
  const keyed = Array.from(body.rows, (row) => [keyOf(row.cells[heading.cellIndex]), row]);
  const compare = numeric ? (a, b) => a - b : collator.compare;
  keyed.sort(([a], [b]) =>
    a === MISSING || b === MISSING
      ? (a === MISSING) - (b === MISSING)
      : compare(a, b) * (descending ? -1 : 1),
  );
  body.replaceChildren(); // moving rows within a displayed table is many times slower
  for (const [, row] of keyed) body.append(row);
}

function search(table, query) {
  const words = query.toLowerCase().split(/\s+/);
  const rows = Array.from(table.tBodies[0].rows);
  for (const row of rows) {
    const text = Array.from(row.cells, (cell) => cell.textContent).join(" ").toLowerCase();
    row.hidden = !words.every((word) => text.includes(word));
  }
  const shown = rows.filter((row) => !row.hidden).length;
  document.getElementById(`${table.id}-count`).value = `${shown} of ${rows.length} rows`;
}

for (const table of document.querySelectorAll("table.sortable")) {
  for (const heading of table.tHead.rows[0].cells) {
    heading.addEventListener("click", () => sortBy(table, heading));
  }
  const box = document.getElementById(`${table.id}-search`);
  box.addEventListener("input", () => search(table, box.value));
  search(table, box.value);
}
