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

// `end` is a period such as "2019-04", or "" while the loan is undecided. `isDisputed` says that a file
// which was loaded has another end.
function decisionOn(at) {
  return recall(`account:${loans[at].account}`) ?? { end: String(lines[at].true_end), note: lines[at].note };
}

function amend(at, changes) {
  remember(`account:${loans[at].account}`, { ...decisionOn(at), ...changes });
}

function isOpen(at) {
  const { end, isDisputed } = decisionOn(at);
  return !end || Boolean(isDisputed);
}

// Add a decision from a file. Where the two differ the page's own stays, and the note has the other.
function merge(at, end, note, fileName) {
  const own = decisionOn(at);
  const differs = Boolean(own.end && end && own.end !== end);
  const notes = [own.note, note, differs ? `${fileName} ends it in ${end}` : ""].flatMap((each) => each.split(" | "));
  amend(at, {
    end: own.end || end,
    note: [...new Set(notes.filter(Boolean))].join(" | "),
    isDisputed: own.isDisputed || differs,
  });
  return differs;
}
