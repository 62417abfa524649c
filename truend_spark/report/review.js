"use strict";
// The page of `truend review`. Text from the data is only ever set as textContent.
const $ = (id) => document.getElementById(id);
const { key, names, loans, ends, columns } = JSON.parse($("data").textContent);

// `chosen` and `notes` go by the loan's place in the list. A loan that was skipped is not in `chosen`.
let state = { at: 0, chosen: {}, notes: {} };
let selected = 0;
let rowAt = () => 0;
try {
  state = JSON.parse(localStorage.getItem(key)) ?? state;
} catch {
  // `remember` says so.
}

function remember() {
  try {
    localStorage.setItem(key, JSON.stringify(state));
  } catch {
    $("help").textContent = "This browser keeps nothing over a reload. Save ends.csv before you close the page.";
  }
}

function add(parent, tag, text = "", attributes = {}) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  element.textContent = text;
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return parent.appendChild(element);
}

function cellText(value) {
  if (typeof value === "boolean") return value ? "yes" : "";
  if (typeof value !== "number") return value ?? "";
  return value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
}

// Each power of ten gets the same height, so that 2 and 200,000 can both be read. Zero and credits fit too.
const decades = (balance) => Math.sign(balance) * Math.log10(1 + Math.abs(balance) * 2);

function drawChart({ rows, end }) {
  const chart = $("chart");
  chart.replaceChildren();
  const { width, height } = chart.getBoundingClientRect();
  const [left, right, top, bottom] = [76, width - 30, 22, height - 28];
  const heights = rows.map((row) => decades(row[1] ?? 0));
  const [low, high] = [Math.min(0, ...heights), Math.max(decades(10), ...heights) + 0.1];
  const step = (right - left) / Math.max(rows.length - 1, 1);
  const x = (at) => left + at * step;
  const y = (balance) => bottom - ((decades(balance) - low) / (high - low)) * (bottom - top);
  rowAt = (event) => Math.round((event.clientX - chart.getBoundingClientRect().left - left) / step);

  add(chart, "rect", "", { x: x(selected), y: top, width: x(rows.length - 1) - x(selected), height: bottom - top, fill: "#fdf0dc" });
  const powers = Array.from({ length: 16 }, (_, power) => 10 ** power);
  for (const tick of [0, ...powers, ...powers.map((power) => -power)]) {
    if (decades(tick) < low || decades(tick) > high) continue;
    add(chart, "line", "", { x1: left, x2: right, y1: y(tick), y2: y(tick), stroke: tick ? "#e4e4e4" : "#888" });
    add(chart, "text", tick.toLocaleString("en"), { x: left - 8, y: y(tick) + 4, "text-anchor": "end" });
  }
  for (let at = rows.length - 1; at >= 0; at -= Math.ceil(90 / step)) {
    add(chart, "text", rows[at][0], { x: x(at), y: height - 8, "text-anchor": "middle" });
  }
  add(chart, "line", "", { x1: x(end), x2: x(end), y1: top, y2: bottom, stroke: "#555", "stroke-dasharray": "4 3" });
  add(chart, "text", "proposed", { x: x(end), y: top - 8, "text-anchor": "middle" });
  const known = [...rows.keys()].filter((at) => rows[at][1] !== null);
  add(chart, "polyline", "", { points: known.map((at) => [x(at), y(rows[at][1])]).join(" "), fill: "none", stroke: "#999" });
  for (const at of known) {
    const fill = at < selected ? "#0072b2" : at > selected ? "#d58400" : "#009e73";
    add(chart, "circle", "", { cx: x(at), cy: y(rows[at][1]), r: at === selected ? 7 : Math.min(3.5, Math.max(step / 2, 1.5)), fill });
  }
}

function select(at) {
  const loan = loans[state.at];
  const lines = [...document.querySelector("tbody").children];
  selected = Math.max(0, Math.min(at, lines.length - 1));
  lines.forEach((line, index) => (line.className = index === selected ? "end" : index > selected ? "gone" : ""));
  $("choice").textContent = `Ends in ${loan.rows[selected][0]}`;
  $("rows").scrollTop = lines[selected].offsetTop - $("rows").clientHeight / 2;
  drawChart(loan);
}

function show(at) {
  state.at = Math.max(0, Math.min(at, loans.length - 1));
  remember();
  const loan = loans[state.at];
  const decided = Object.keys(state.chosen).length;
  const mark = state.at in state.chosen ? " (decided)" : "";
  $("title").textContent = `Loan ${state.at + 1} of ${loans.length}: account ${loan.account}${mark}`;
  $("why").textContent = `Proposed end ${loan.rows[loan.end][0]}: ${loan.why}.`;
  $("doubt").textContent = loan.doubt ? `In doubt, because ${loan.doubt}.` : "";
  $("note").value = state.notes[state.at] ?? "";
  const isOver = at >= loans.length || decided === loans.length;
  $("progress").textContent = `${decided} of ${loans.length} decided${isOver ? ". Now save." : ""}`;
  $("save").classList.toggle("due", isOver);
  Object.assign($("bar"), { max: loans.length, value: decided });
  const body = document.querySelector("tbody");
  body.replaceChildren();
  loan.rows.forEach((row, index) => {
    const line = add(body, "tr");
    for (const value of row) add(line, "td", cellText(value));
    line.onclick = () => select(index);
  });
  select(state.chosen[state.at] ?? loan.end);
}

function csvField(value) {
  const text = String(value);
  // An apostrophe keeps a spreadsheet from running the text as a formula.
  const isRisky = /^ *[-=+@'\t\r]/.test(text) && !/^-[0-9]+$/.test(text);
  return `"${isRisky ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

function save() {
  const lines = ends.map((line, at) => {
    const filled = { ...line, true_end: loans[at].rows[state.chosen[at]]?.[0] ?? "", note: state.notes[at] ?? "" };
    return columns.map((name) => csvField(filled[name]));
  });
  // The mark at the start tells Excel that the file is UTF-8.
  const file = new Blob(["\ufeff", [columns, ...lines].map((line) => `${line}\n`).join("")], { type: "text/csv" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "ends.csv" }).click();
}

const actions = {
  accept() {
    state.chosen[state.at] = selected;
    show(state.at + 1);
  },
  skip: () => show(state.at + 1),
  back: () => show(state.at - 1),
  keep: () => select(Infinity),
  earlier: () => select(selected - 1),
  later: () => select(selected + 1),
  write: () => $("note").focus(),
  clear() {
    delete state.chosen[state.at];
    show(state.at);
  },
  save,
};
const keys = { enter: "accept", s: "skip", b: "back", end: "keep", n: "write", d: "save", delete: "clear" };
Object.assign(keys, { arrowleft: "earlier", arrowup: "earlier", arrowright: "later", arrowdown: "later" });

document.onkeydown = (event) => {
  const action = keys[event.key.toLowerCase()];
  if (event.target === $("note")) {
    if (["Enter", "Escape"].includes(event.key)) $("note").blur();
  } else if (action && !(event.ctrlKey || event.metaKey || event.altKey)) {
    // A button that was reached with Tab keeps its Enter. And a key that is held down decides one loan only.
    if (action === "accept" && (event.target.tagName === "BUTTON" || event.repeat)) return;
    event.preventDefault();
    actions[action]();
  }
};
for (const button of document.querySelectorAll("button")) {
  button.onclick = () => {
    actions[button.id]();
    button.blur();
  };
}
$("note").oninput = () => {
  state.notes[state.at] = $("note").value;
  remember();
};
$("chart").onclick = (event) => select(rowAt(event));
window.onresize = () => select(selected);
const heading = add(document.querySelector("thead"), "tr");
for (const name of ["Period", ...names]) add(heading, "th", name);
show(state.at);
