// A loan's balances by month, above a lane for each cash flow and event.
const [KEPT, END, GONE] = ["#0072b2", "#009e73", "#d58400"];
const LANE = 20; // In pixels.
const [FEWEST_ROWS, ROWS_BEFORE_REAL] = [36, 12];

// Each power of ten gets the same height, so that 2 and 200,000 can both be read. Zero and credits fit too.
const decades = (balance) => Math.sign(balance) * Math.log10(1 + Math.abs(balance) * 2);
const followsGap = ({ months }, row) => row > 0 && months[row] - months[row - 1] > 1;

// Return the rows to draw. A long history starts a year before its last real balance, so that its end has room.
function rowsShown(loan, selected) {
  const ruleEnd = loan.rows.findIndex(([period]) => period === loan.rule_end);
  const usual = Math.min(loan.last_real - ROWS_BEFORE_REAL, loan.rows.length - FEWEST_ROWS);
  const first = Math.min(usual, selected - 1, ruleEnd < 0 ? Infinity : ruleEnd - 1);
  return [...loan.rows.keys()].slice(Math.max(first, 0));
}

// Return the round balances between two heights that have room for a label.
function ticksBetween(low, high, pixels) {
  const every = Math.ceil((16 * (high - low)) / pixels);
  const powers = Array.from({ length: 20 }, (_, step) => 10 ** ((step + 1) * every - 1));
  const spaced = powers.filter((power) => (decades(power) * pixels) / (high - low) >= 13);
  const ticks = [0, ...spaced, ...spaced.map((power) => -power)];
  return ticks.filter((tick) => low <= decades(tick) && decades(tick) <= high);
}

function widthOf(text) {
  const trial = add($("chart"), "text", text);
  const width = trial.getComputedTextLength();
  trial.remove();
  return width;
}

function drawChart(loan, selected, choose) {
  const { rows, months } = loan;
  const chart = $("chart");
  chart.replaceChildren();
  const box = chart.getBoundingClientRect();
  chart.setAttribute("viewBox", `0 0 ${box.width} ${box.height}`);
  const shown = rowsShown(loan, selected);
  const lanes = names.slice(1).map((name) => (name.length > 16 ? `${name.slice(0, 15)}…` : name));
  const [top, bottom] = [36, box.height - 32 - LANE * lanes.length];
  const heights = shown.map((row) => decades(rows[row][1] ?? 0));
  const [least, most] = [Math.min(0, ...heights), Math.max(decades(10), ...heights)];
  const [low, high] = [least < 0 ? Math.min(least, decades(-10)) - 0.1 : 0, most + 0.1];
  const ticks = ticksBetween(low, high, bottom - top);
  const labels = [...ticks.map((tick) => tick.toLocaleString("en")), ...lanes];
  const [left, right] = [16 + Math.max(...labels.map(widthOf)), box.width - 34];
  const step = (right - left) / Math.max(months.at(-1) - months[shown[0]], 1);
  const x = (row) => left + (months[row] - months[shown[0]]) * step;
  const y = (balance) => bottom - ((decades(balance) - low) / (high - low)) * (bottom - top);
  const floor = box.height - 24;
  const radius = Math.min(4, Math.max(step / 2, 1.5));

  const label = (text, atX, atY, anchor = "middle") => add(chart, "text", text, { x: atX, y: atY, "text-anchor": anchor });
  const band = (from, to, more) => add(chart, "rect", "", { x: from, y: top, width: to - from, height: floor - top, ...more });
  const level = (text, atY, stroke) => {
    add(chart, "line", "", { x1: left, x2: right, y1: atY, y2: atY, stroke });
    label(text, left - 12, atY + 4, "end");
  };
  const upright = (row, text, from) => {
    add(chart, "line", "", { x1: x(row), x2: x(row), y1: from, y2: floor, stroke: "#555", "stroke-dasharray": "4 3" });
    label(text, x(row), from - 5);
  };
  const colour = (row) => (row < selected ? KEPT : row > selected ? GONE : END);

  band(x(selected), x(rows.length - 1), { fill: "#fdf0dc" });
  for (const row of shown.slice(1).filter((each) => followsGap(loan, each))) {
    const [from, to] = [x(row - 1) + step / 2, x(row) - step / 2];
    band(from, to, { fill: "#ddd", class: "gap" });
    label(to - from > 56 ? "no rows" : "", (from + to) / 2, top + 14);
  }
  for (const tick of ticks) level(tick.toLocaleString("en"), y(tick), tick ? "#e4e4e4" : "#888");
  let labelled = Infinity;
  for (const row of [...shown].reverse()) {
    if (labelled - x(row) < 80) continue;
    labelled = x(row);
    label(rows[row][0], labelled, box.height - 8);
  }
  upright(loan.end, loan.rule_end ? "override" : "proposed", top - 3);
  for (const row of shown.filter((each) => rows[each][0] === loan.rule_end)) upright(row, "rule", top - 18);
  if (shown[0]) label(`The table has ${shown[0]} earlier rows.`, 2, 12, "start");

  const known = shown.filter((row) => rows[row][1] !== null);
  const isJoined = (row) => known.includes(row - 1) && !followsGap(loan, row);
  const path = known.map((row) => `${isJoined(row) ? "L" : "M"}${x(row)},${y(rows[row][1])}`);
  add(chart, "path", "", { d: path.join(""), fill: "none", stroke: "#999" });
  for (const row of shown) {
    if (rows[row][1] === null) label("?", x(row), y(0) - 4);
    else add(chart, "circle", "", { cx: x(row), cy: y(rows[row][1]), r: row === selected ? 7 : radius, fill: colour(row) });
  }
  lanes.forEach((name, lane) => {
    const middle = bottom + LANE * (lane + 1);
    level(name, middle, "#e4e4e4");
    for (const row of loan.marks[lane].filter((each) => each >= shown[0])) {
      const place = { x: x(row) - radius, y: middle - 6, width: 2 * radius, height: 12 };
      const mark = add(chart, "rect", "", { ...place, fill: colour(row), class: "mark" });
      add(mark, "title", `${rows[row][0]}: ${names[lane + 1]} ${cellText(rows[row][lane + 2])}`);
    }
  });

  chart.onclick = once((event) => {
    const distance = (row) => Math.abs(x(row) - (event.clientX - chart.getBoundingClientRect().left));
    choose(shown.reduce((best, row) => (distance(row) < distance(best) ? row : best)));
  });
}
