// The ratings of one output folder, and their file.
//
// A row has the file's columns. The browser keeps each changed scan under a key of its own, as
// {row, time, saved}, so that two tabs never write over each other. The group's page adds the rows
// of the folder's ratings.tsv. Some browsers give all pages on a disk one store, and others give each
// its own, so a subject's page may know only a part of the study.
const LEVELS = ["pass", "doubt", "fail"], COLUMNS = ["bids_name", "rating", "note", "results"];

class Ratings {
  constructor(file) {
    this.prefix = `unshade ${location.pathname.replace(/[^/]*$/, "")} `;
    this.entries = new Map();
    this.onchange = () => {};
    this.ownFile = Boolean(file);
    try {
      for (const key of Object.keys(localStorage)) this.receive(key, localStorage.getItem(key));
    } catch {
      this.forgetful = true;
    }
    if (file) {
      this.useFile(file);
      this.keep("", file);
    }
    addEventListener("storage", ({ key, newValue }) => key && this.receive(key, newValue) && this.onchange());
    addEventListener("beforeunload", (event) => this.forgetful && this.unsaved && event.preventDefault());
  }

  useFile({ rows, time }) {
    this.file = { time, rows: new Map(rows.map((row) => [row.bids_name, row])) };
  }

  receive(key, text) {
    if (!key.startsWith(this.prefix) || !text) return false;
    const name = key.slice(this.prefix.length);
    if (name) this.entries.set(name, JSON.parse(text));
    else if (!this.ownFile) this.useFile(JSON.parse(text));
    return true;
  }

  keep(name, value) {
    if (name) this.entries.set(name, value);
    try {
      localStorage.setItem(this.prefix + name, JSON.stringify(value));
    } catch {
      this.forgetful = true;
    }
  }

  // The later of the browser's row and the file's, but one that was never saved is never dropped.
  entry(name) {
    const own = this.entries.get(name), row = this.file?.rows.get(name);
    const filed = row && { row, time: this.file.time, saved: true };
    return own && (!filed || !own.saved || own.time > filed.time) ? own : filed;
  }

  of(name) {
    return this.entry(name)?.row ?? { bids_name: name, rating: "", note: "" };
  }

  change(name, cells) {
    this.keep(name, { row: { ...this.of(name), ...cells }, time: Date.now(), saved: false });
    this.onchange(name);
  }

  // Takes entries from elsewhere, and gives the number that lost to a later one of ours.
  merge(entries) {
    let older = 0;
    for (const entry of entries) {
      const name = entry.row.bids_name, ours = this.entry(name);
      if (!ours || (entry.time > ours.time && (ours.saved || !entry.saved))) {
        this.keep(name, { ...entry, row: { ...ours?.row, results: "", ...entry.row } });
      } else if (this.differ(ours.row, entry.row)) older++;
    }
    this.onchange();
    return older;
  }

  differ(a, b) {
    return ["rating", "note"].some((column) => (a?.[column] ?? "") !== (b?.[column] ?? ""));
  }

  get unsaved() {
    return [...this.entries.values()].filter((entry) => !entry.saved).length;
  }

  // The number of scans whose rating the folder's file lacked when the group's page was made.
  get unfiled() {
    return [...this.entries.keys()].filter((name) => this.differ(this.of(name), this.file.rows.get(name))).length;
  }

  // Gives the file's name. A part of the study gets another, lest it replace the whole.
  save() {
    const names = [...new Set([...(this.file?.rows.keys() ?? []), ...this.entries.keys()])];
    names.sort(new Intl.Collator("en", { numeric: true }).compare);
    const told = (row) => Object.keys(row).some((key) => row[key] && !["bids_name", "results"].includes(key));
    const rows = names.map((name) => this.of(name)).filter(told);
    const href = URL.createObjectURL(new Blob([tableText(rows)], { type: "text/tab-separated-values" }));
    const download = this.file ? "ratings.tsv" : "ratings-part.tsv";
    html("a", { href, download }).click();
    for (const [name, entry] of this.entries) if (!entry.saved) this.keep(name, { ...entry, time: Date.now(), saved: true });
    this.onchange();
    return download;
  }

  // Gives the number of rows, and of those that were not taken.
  async load(file) {
    const rows = tableRows(decoded(new Uint8Array(await file.arrayBuffer())));
    return [rows.length, this.merge(rows.map((row) => ({ row, time: file.lastModified, saved: true })))];
  }
}

// As in tables.py, an apostrophe disarms what a spreadsheet would take to run.
function tableText(rows) {
  const columns = [...new Set([...COLUMNS, ...rows.flatMap(Object.keys)])];
  const cell = (value = "") => {
    const text = value.replace(/[\0-\x1f\x85\u2028\u2029]+/g, " ").trim().replace(/(^|[,;])(?=[\s"]*[=+@-])/g, "$1'");
    return text.includes('"') ? `"${text.replaceAll('"', '""')}"` : text || "n/a";
  };
  const lines = [columns, ...rows.map((row) => columns.map((column) => row[column]))];
  return lines.map((cells) => `${cells.map(cell).join("\t")}\n`).join("");
}

function decoded(bytes) {
  const wide = { "255,254": "utf-16le", "254,255": "utf-16be" }[bytes.slice(0, 2)];
  try {
    return new TextDecoder(wide ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

// The rows of a table that this page or a spreadsheet saved.
function tableRows(text) {
  const start = text.search(/^.*bids[ _-]?name.*rating|^.*rating.*bids[ _-]?name/im);
  if (start < 0) throw new Error("it has no columns bids_name and rating");
  const body = text.slice(start).replace(/\r\n?/g, "\n");
  const delimiter = [..."\t;,"].find((mark) => body.split("\n", 1)[0].includes(mark)) ?? "\t";
  const cell = new RegExp(`(?:"((?:[^"\\t]|"")*)"|([^${delimiter}\\n]*))(${delimiter}|\\n|$)`, "g");
  const lines = [[]];
  for (const [, quoted, plain, end] of body.matchAll(cell)) {
    const value = (quoted?.replaceAll('""', '"') ?? plain).replaceAll("\n", " ").trim();
    lines.at(-1).push(value === "n/a" ? "" : value.replace(/(^|[,;])'(?=[\s"]*[=+@-])/g, "$1"));
    if (end !== delimiter) lines.push([]);
  }
  const key = (title) => title.toLowerCase().replace(/[ _-]/g, "");
  const header = lines.shift().map((title) => COLUMNS.find((column) => key(column) === key(title)) ?? title);
  if (!header.includes("bids_name") || !header.includes("rating")) throw new Error("it has no columns bids_name and rating");
  if (lines.some((cells) => cells.slice(header.length).some(Boolean))) throw new Error("a row has more cells than the header");
  const rows = lines.map((cells) => Object.fromEntries(header.flatMap((title, i) => (title ? [[title, cells[i] ?? ""]] : []))));
  for (const row of rows) {
    row.bids_name = row.bids_name.replace(/\.nii(\.gz)?$/, "");
    row.rating = LEVELS.find((level) => level === row.rating.toLowerCase()) ?? row.rating;
  }
  return rows.filter((row) => row.bids_name);
}
