// Tables sort and search all their rows, but show one page of them at a time.
const collator = new Intl.Collator("en", { numeric: true });

function cell(column, value, row) {
  const content = {
    scan: () => (row[1] === "waiting" ? value : html("a", { href: pageOf(value) }, value)),
    state: () => html("span", { class: `verdict ${value}` }, VERDICTS[value]),
    number: () => formatted(value, column.digits),
    change: () => formatted(value, column.digits, "exceptZero"),
  }[column.kind];
  return html("td", { class: column.kind }, content ? content() : (value ?? "n/a"));
}

// Numbers, even those held as text, sort by value; what is missing comes last either way.
function comparing(index, direction) {
  const missing = (value) => value === null || value === "" || value === "n/a";
  return ({ [index]: a }, { [index]: b }) => {
    if (missing(a) || missing(b)) return missing(a) - missing(b);
    return direction * (isNaN(a) || isNaN(b) ? collator.compare(a, b) : a - b);
  };
}

function drawTable(holder) {
  const { columns, rows } = data.tables[holder.dataset.table];
  const size = holder.dataset.table === "scans" ? 50 : 10;
  const body = html("tbody"), range = html("span", { class: "hint" });
  const search = html("input", { type: "search", placeholder: "Search", "aria-label": "Search" });
  const [back, on] = ["Previous", "Next"].map((word) => html("button", { type: "button" }, word));
  const words = (row) => row.map((v, i) => (columns[i].kind === "state" ? VERDICTS[v] : v));
  const matches = (row) =>
    words(row).some((v) => typeof v === "string" && v.toLowerCase().includes(search.value.toLowerCase()));

  function show(start) {
    const found = search.value ? rows.filter(matches) : rows;
    const page = found.slice(start, start + size);
    body.replaceChildren(
      ...page.map((row) => html("tr", {}, ...columns.map((column, i) => cell(column, row[i], row)))),
    );
    const [first, last, all] = [start + 1, start + page.length, found.length].map((n) => formatted(n, 0));
    range.textContent = page.length ? `${first}–${last} of ${all}` : "Nothing found";
    back.disabled = start === 0;
    on.disabled = start + size >= found.length;
    back.onclick = () => show(start - size);
    on.onclick = () => show(start + size);
  }

  const headings = columns.map((column, index) => {
    const heading = html("th", { class: column.kind }, html("button", { type: "button" }, column.title));
    heading.onclick = () => {
      const ascending = heading.getAttribute("aria-sort") !== "ascending";
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", ascending ? "ascending" : "descending");
      rows.sort(comparing(index, ascending ? 1 : -1));
      show(0);
    };
    return heading;
  });
  search.oninput = () => show(0);
  if (rows.length > size) holder.append(html("div", { class: "pager" }, search, range, back, on));
  const table = html("table", {}, html("thead", {}, html("tr", {}, ...headings)), body);
  holder.append(html("div", { class: "listing" }, table));
  show(0);
}

document.querySelectorAll("[data-table]").forEach(drawTable);
