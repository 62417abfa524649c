// The loan on the screen, and what each key and button does.
const body = document.querySelector("tbody");
let current = recall("place") ?? 0;
let selected = 0;
let justAccepted = null; // The loan that was accepted on the way to this one, if any.

function say(text) {
  $("said").textContent = text;
}

// Bring everything up to date with the stored decisions. On a decided loan, the green row is the decision.
function refresh() {
  const loan = loans[current];
  const { end, chosen, note } = decisionOn(current);
  selected = end || chosen ? loan.rows.findIndex(([period]) => period === (end || chosen)) : loan.end;
  const decided = loans.filter((_, at) => decisionOn(at).end).length;
  $("progress").textContent = `${decided} of ${loans.length} decided`;
  Object.assign($("bar"), { max: loans.length, value: decided });
  $("save").classList.toggle("due", decided === loans.length);
  const rivals = rivalsOf(current).join(" or ");
  const ifUndecided = chosen ? `Undecided: press Enter to accept ${chosen}` : "Undecided";
  $("state").textContent = end ? `Decided: ${end}${rivals && `, but a file differs: ${rivals}`}` : ifUndecided;
  $("state").className = rivals ? "disputed" : end && "decided";
  $("choice").textContent = `Ends in ${loan.rows[selected][0]}`;
  if ($("note").value !== note) $("note").value = note;
  [...body.children].forEach((line, row) => {
    line.classList.toggle("end", row === selected);
    line.classList.toggle("gone", row > selected);
  });
  // A table that does not fit beside the chart goes below it.
  const main = document.querySelector("main");
  main.classList.remove("stacked");
  main.classList.toggle("stacked", $("rows").scrollWidth > $("rows").clientWidth);
  drawChart(loan, selected, moveTo);
}

function select(row) {
  const { rows } = loans[current];
  const before = decisionOn(current).end;
  const now = rows[Math.max(0, Math.min(row, rows.length - 1))][0];
  amend(current, before ? { end: now } : { chosen: now });
  if (before && before !== now) say(`Your decision has changed from ${before} to ${now}.`);
  refresh();
}

function scrollToSelected() {
  $("rows").scrollTop = body.children[selected].offsetTop - $("rows").clientHeight / 2;
}

function moveTo(row) {
  select(row);
  scrollToSelected();
}

function show(at, message = "") {
  current = Math.max(0, Math.min(at, loans.length - 1));
  justAccepted = null;
  remember("place", current);
  const loan = loans[current];
  $("title").textContent = `Loan ${current + 1} of ${loans.length}: account ${loan.account}`;
  $("why").textContent = `Proposed end ${loan.rows[loan.end][0]}: ${loan.why}.`;
  $("doubt").textContent = loan.doubt ? `In doubt, because ${loan.doubt}.` : "";
  say(at < loans.length ? message : "That was the last loan. Press U for any that you skipped, and D to save.");
  body.replaceChildren();
  loan.rows.forEach((cells, row) => {
    const line = add(body, "tr", "", followsGap(loan, row) ? { class: "gap", title: "Months are missing before this row" } : {});
    cells.forEach((value, column) => {
      const isQuiet = column > 1 && !loan.marks[column - 2].includes(row);
      add(line, "td", cellText(value), isQuiet ? { class: "quiet" } : {});
    });
    line.onclick = once(() => select(row));
  });
  refresh();
  scrollToSelected();
}

// Return the rows on which the balance changed, money moved or an event is set, and those beside a gap.
function eventfulRows() {
  const loan = loans[current];
  const hasChanged = (row) => loan.rows[row][1] !== loan.rows[row - 1]?.[1];
  const isMarked = (row) => loan.marks.some((marked) => marked.includes(row));
  const isBesideGap = (row) => followsGap(loan, row) || followsGap(loan, row + 1);
  return [...loan.rows.keys()].filter((row) => hasChanged(row) || isMarked(row) || isBesideGap(row));
}

const actions = {
  accept() {
    const at = current;
    amend(at, { end: loans[at].rows[selected][0], chosen: "", others: [] });
    show(at + 1);
    justAccepted = at;
  },
  // Take back what was done on this loan; or if nothing was, the decision that has just led here.
  undo() {
    const doneOn = (at) => decisionOn(at).end || decisionOn(at).chosen;
    const at = doneOn(current) ? current : (justAccepted ?? current);
    const period = doneOn(at);
    amend(at, { end: "", chosen: "", others: [] });
    show(at, period ? `Your decision for ${period} was taken back.` : "There is no decision to take back.");
  },
  open() {
    const waiting = [...loans.keys()].filter(isOpen);
    show(waiting.find((at) => at > current) ?? waiting[0] ?? current, waiting.length ? "" : "Every loan is decided.");
  },
  skip: () => show(current + 1),
  back: () => show(current - 1),
  keep: () => moveTo(Infinity),
  earlier: () => moveTo(selected - 1),
  later: () => moveTo(selected + 1),
  earlierEvent: () => moveTo(eventfulRows().findLast((row) => row < selected) ?? selected),
  laterEvent: () => moveTo(eventfulRows().find((row) => row > selected) ?? Infinity),
  write: () => $("note").focus(),
  load: () => $("files").click(),
  save,
};
const keys = {
  enter: "accept", backspace: "undo", delete: "undo", u: "open", s: "skip", b: "back", end: "keep",
  arrowleft: "earlier", arrowup: "earlier", pageup: "earlierEvent",
  arrowright: "later", arrowdown: "later", pagedown: "laterEvent",
  n: "write", l: "load", d: "save",
};
const withShift = { earlier: "earlierEvent", later: "laterEvent" };
const NEVER_TWICE = ["accept", "undo", "load", "save"];

document.onkeydown = (event) => {
  const action = keys[event.key.toLowerCase()];
  if (event.target === $("note")) {
    if (["Enter", "Escape"].includes(event.key)) $("note").blur();
  } else if (action && !(event.ctrlKey || event.metaKey || event.altKey)) {
    // A button that was reached with Tab keeps its Enter.
    if (action === "accept" && event.target.tagName === "BUTTON") return;
    event.preventDefault();
    if (event.repeat && NEVER_TWICE.includes(action)) return;
    actions[(event.shiftKey && withShift[action]) || action]();
  }
};
for (const button of document.querySelectorAll("button")) {
  const act = actions[button.id];
  button.onclick = NEVER_TWICE.includes(button.id) ? once(act) : act;
  button.addEventListener("click", () => button.blur());
}
$("note").oninput = () => amend(current, { note: $("note").value });
$("files").onchange = async () => {
  const messages = [];
  for (const file of $("files").files) messages.push(await load(file));
  $("files").value = "";
  show(current, messages.join(" "));
};
window.onresize = window.onstorage = refresh;
window.onbeforeunload = (event) => {
  if ([...unstored.keys()].some((name) => name !== "place")) event.preventDefault();
};
const heading = add(document.querySelector("thead"), "tr");
for (const name of ["Period", ...names]) add(heading, "th", name);
show(current);
