// Tables that sort, filter and save. Without scripts, they show all their rows.

const FOLDED_ROWS = 15;

function cellValue(cell) {
  const text = cell.textContent;
  if (cell.matches(".text, th")) return text;
  return NUMBER.test(text) ? Number(text.replaceAll(",", "")) : NaN;
}

const BY_NAME = new Intl.Collator("en", { numeric: true });

function sortBy(header, body) {
  const isText = header.matches(".text"), was = header.ariaSort;
  const isAscending = was ? was === "descending" : isText, sign = isAscending ? 1 : -1;
  for (const other of header.parentNode.cells) other.ariaSort = null;
  header.ariaSort = isAscending ? "ascending" : "descending";
  const keyed = [...body.rows].map((row) => [cellValue(row.cells[header.cellIndex]), row]);
  // A row without a number comes last either way.
  keyed.sort(([a], [b]) => (isText ? sign * BY_NAME.compare(a, b) : isNaN(a) - isNaN(b) || sign * (a - b) || 0));
  body.append(...keyed.map(([, row]) => row));
}

function setUpTable(panel) {
  const table = panel.querySelector("table");
  if (!table) return;
  const title = panel.querySelector("h3").textContent, [headers] = table.tHead.rows, [body] = table.tBodies;
  const isSortable = panel.matches(".sortable") && body.rows.length > 1;
  const isLong = isSortable && body.rows.length > FOLDED_ROWS;
  const filter = element("input", { type: "search", placeholder: "Filter by name", ariaLabel: `Filter: ${title}` });
  const fold = button("", () => show(!isFolded)), count = element("span");
  let isFolded = isLong;

  function matching() {
    const words = filter.value.toLowerCase().split(/\s+/);
    return [...body.rows].filter((row) => {
      const names = [...row.querySelectorAll(".text")].map((cell) => cell.textContent.toLowerCase()).join("\n");
      return words.every((word) => names.includes(word));
    });
  }

  function show(folded = isFolded) {
    isFolded = folded;
    const rows = matching(), shown = new Set(folded ? rows.slice(0, FOLDED_ROWS) : rows);
    for (const row of body.rows) row.hidden = !shown.has(row);
    count.textContent = `${shown.size.toLocaleString("en")} of ${body.rows.length.toLocaleString("en")} rows`;
    fold.textContent = folded ? `Show all ${rows.length.toLocaleString("en")}` : "Show fewer";
    fold.hidden = rows.length <= FOLDED_ROWS;
  }

  for (const header of isSortable ? headers.cells : []) {
    header.replaceChildren(button(header.textContent, () => (sortBy(header, body), show())));
  }
  const save = () => saveCsv([title], [headers, ...matching()].map((row) => [...row.cells].map(cellValue)));
  panel.append(element("div", { className: "tools" }, ...(isLong ? [count, fold] : []), button("Save CSV", save)));
  if (isLong) {
    filter.oninput = () => show();
    table.parentNode.before(filter);
    show();
  }
}
