// Saving the decisions as an ends file, and loading such files.
function csvField(value) {
  const text = String(value);
  // An apostrophe keeps a spreadsheet from running the text as a formula.
  const isRisky = /^ *[-=+@'\t\r]/.test(text) && !/^-[0-9]+$/.test(text);
  return `"${isRisky ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

function save() {
  const records = lines.map((line, at) => {
    const { end, note } = decisionOn(at);
    const filled = { ...line, true_end: end, note };
    return columns.map((name) => csvField(filled[name]));
  });
  // The mark at the start tells Excel that the file is UTF-8.
  const file = new Blob(["\ufeff", [columns, ...records].map((record) => `${record}\n`).join("")], { type: "text/csv" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: fileName }).click();
}

// Return an object for each line after the header, or throw if the text is no well-formed CSV.
function parseCsv(text) {
  const delimiter = text.match(/[,;\t]/)?.[0] ?? ",";
  const field = new RegExp(`(?:"((?:[^"]|"")*)"|([^"${delimiter}\r\n]*))(${delimiter}|\r?\n|$)`, "y");
  const records = [[]];
  while (field.lastIndex < text.length) {
    const found = field.exec(text);
    if (!found) throw new Error("it has a stray quote");
    const [, quoted, plain, after] = found;
    records.at(-1).push((quoted?.replaceAll('""', '"') ?? plain).trim().replace(/^'(?= *[-=+@'])/, ""));
    if (after !== delimiter) records.push([]);
  }
  const [header, ...rest] = records.filter((record) => record.some(Boolean));
  if (!header?.includes("account") || !header.includes("true_end")) throw new Error("it lacks account or true_end");
  return rest.map((record) => Object.fromEntries(header.map((name, at) => [name, record[at] ?? ""])));
}

// Return the lines that hold a decision or a note, each with its loan's place. Throw if one cannot be trusted.
function placed(records) {
  const places = new Map(loans.map((loan, at) => [loan.account.trim(), at]));
  return records.filter((record) => record.true_end || record.note).map((record) => {
    const { account, true_end: end, note = "", book } = record;
    const at = places.get(account);
    if ("observed_end" in record && !("proposed_end" in record)) throw new Error("its ends are the rule's own");
    if (book && !lines.some((line) => line.book === book)) throw new Error("it was made on another panel");
    if (end && at !== undefined && !loans[at].rows.some(([period]) => period === end)) {
      throw new Error(`account ${account} has no row for "${end}"`);
    }
    return { at, end, note };
  });
}

// Merge a whole file or none of it, and return what to tell the person.
async function load(file) {
  let found;
  try {
    found = placed(parseCsv(new TextDecoder("utf-8", { fatal: true }).decode(await file.arrayBuffer())));
  } catch (error) {
    const cause = error instanceof TypeError ? "it is not in UTF-8" : error.message;
    return `${file.name} was not loaded: ${cause}. To see its loans, also after Excel, run truend review with --accounts.`;
  }
  const here = found.filter(({ at }) => at !== undefined);
  const differing = here.filter(({ at, end, note }) => merge(at, end, note, file.name));
  const said = [`Ends loaded from ${file.name}: ${here.filter(({ end }) => end).length}.`];
  if (differing.length) said.push(`Of those, ${differing.length} differ from yours, which stay. U finds them.`);
  if (here.length < found.length) {
    said.push(`Lines for loans that are not on this page: ${found.length - here.length}. Give that file to score too.`);
  }
  return said.join(" ");
}
