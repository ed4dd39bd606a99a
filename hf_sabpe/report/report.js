// The searchable token table. Tokens reach the page through textContent only, so they stay text.
"use strict";

const PAGE_ROWS = 200;
const byId = (id) => document.getElementById(id);
const tables = JSON.parse(byId("token-data").textContent);
const order = { key: "id", sign: 1 };
let matches = [];

function element(tag, className, text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

function cell(column, value) {
  if (value === null) return element("td", column.kind);
  if (column.kind === "token") {
    const td = element("td", "token");
    td.append(element("code", "", value));
    return td;
  }
  const number = column.kind === "number" && column.key !== "id";
  return element("td", column.kind, number ? value.toLocaleString("en", { maximumFractionDigits: 4 }) : value);
}

function heading(column) {
  const th = element("th", column.kind);
  const button = th.appendChild(element("button", "", column.title));
  if (column.key === order.key) th.ariaSort = order.sign > 0 ? "ascending" : "descending";
  button.addEventListener("click", () => {
    order.sign = column.key === order.key ? -order.sign : column.kind === "number" ? -1 : 1;
    order.key = column.key;
    search();
  });
  return th;
}

function compare(a, b) {
  if (a === null || b === null) return (a === null) - (b === null); // Empty cells go last either way.
  return order.sign * ((a > b) - (a < b));
}

function showMore() {
  const { columns } = tables[byId("tokenizer").selectedIndex];
  const body = byId("token-table").tBodies[0];
  for (const row of matches.slice(body.rows.length, body.rows.length + PAGE_ROWS)) {
    body.insertRow().append(...columns.map((column, at) => cell(column, row[at])));
  }
  byId("more").hidden = body.rows.length >= matches.length;
}

function search() {
  const { columns, rows } = tables[byId("tokenizer").selectedIndex];
  const place = (key) => columns.findIndex((column) => column.key === key);
  const query = byId("query").value.toLowerCase();
  const [id, category, reasons, sorted] = ["id", "category", "reasons", order.key].map(place);
  const partial = ["token", "repository", "reasons"].map(place);
  const found = (row) =>
    String(row[id]) === query ||
    row[category].toLowerCase() === query ||
    partial.some((at) => row[at]?.toLowerCase().includes(query));
  const riskyOnly = byId("at-risk-only").checked;
  matches = rows.filter((row) => (!riskyOnly || row[reasons]) && found(row));
  if (sorted >= 0) matches.sort((a, b) => compare(a[sorted], b[sorted]));

  const table = byId("token-table");
  table.tHead.replaceChildren();
  table.tHead.insertRow().append(...columns.map(heading));
  table.tBodies[0].replaceChildren();
  byId("matches").textContent = `${matches.length.toLocaleString("en")} of ${rows.length.toLocaleString("en")}`;
  showMore();
}

byId("tokenizer").append(...tables.map((table) => element("option", "", table.name)));
byId("query").addEventListener("input", search);
for (const id of ["tokenizer", "at-risk-only"]) byId(id).addEventListener("change", search);
byId("more").addEventListener("click", showMore);
search();
