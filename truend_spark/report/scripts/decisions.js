// What has been decided. Each loan has an item of its own in the browser's storage, and nothing is cached,
// so that two tabs cannot overwrite each other's work.
const unstored = new Map();

function recall(name) {
  try {
    return unstored.get(name) ?? JSON.parse(localStorage.getItem(`${key}:${name}`));
  } catch {
    return null;
  }
}

function remember(name, value) {
  try {
    localStorage.setItem(`${key}:${name}`, JSON.stringify(value));
    unstored.delete(name);
  } catch {
    unstored.set(name, value);
    $("help").textContent = "This browser keeps nothing over a reload. Save before you close the page.";
  }
}

// `end` is a period such as "2019-04", or "" while the loan is undecided. `chosen` is a period that was picked
// but not yet accepted, and `others` are the ends that loaded files gave the loan.
function decisionOn(at) {
  const [end, ...others] = lines[at].map((line) => String(line.true_end));
  return { end, chosen: "", others, note: lines[at][0].note, ...recall(`account:${loans[at].account}`) };
}

function amend(at, changes) {
  remember(`account:${loans[at].account}`, { ...decisionOn(at), ...changes });
}

// Return the ends of other people that differ from this loan's, until somebody accepts one.
function rivalsOf(at) {
  const { end, others } = decisionOn(at);
  return others.filter((other) => other !== end);
}

const isOpen = (at) => !decisionOn(at).end || rivalsOf(at).length > 0;
const joinNotes = (...notes) => [...new Set(notes.flatMap((each) => each.split(" | ")).filter(Boolean))].join(" | ");

// Add a decision from a file. Where the two differ the page's own stays, and the note says whose the other is.
function merge(at, end, note, fileName) {
  const own = decisionOn(at);
  const differs = Boolean(own.end && end && own.end !== end);
  const isNews = differs && !joinNotes(own.note, note).includes(` ends it in ${end}`);
  amend(at, {
    end: own.end || end,
    others: differs ? [...new Set([...own.others, end])] : own.others,
    note: joinNotes(own.note, note, isNews ? `${fileName} ends it in ${end}` : ""),
  });
  return differs;
}

// Say what is left to do, as in "Undecided: 3. Of those, 1 with a row that you chose but did not accept."
function openWork() {
  const count = (test) => [...loans.keys()].filter(test).length;
  const undecided = count((at) => !decisionOn(at).end);
  const chosen = count((at) => !decisionOn(at).end && decisionOn(at).chosen);
  const disputed = count((at) => rivalsOf(at).length);
  const parts = [
    undecided && `Undecided: ${undecided} of ${loans.length}.`,
    chosen && `Of those, ${chosen} with a row that you chose but did not accept, which is saved only as a note.`,
    disputed && `Open disagreements: ${disputed}. Each is saved with both ends, and score stops for it.`,
  ];
  return parts.some(Boolean) ? `${parts.filter(Boolean).join(" ")} U finds them.` : "Every loan is decided.";
}
