// Saving the decisions as an ends file, and loading such files.
function csvField(value) {
  const text = String(value);
  // An apostrophe keeps a spreadsheet from running =1+1, and from respelling 2012-04, 007 or an id of 16 digits.
  const isPlainNumber = /^(0|-?[1-9][0-9]{0,10})$/.test(text);
  const isRisky = /^ *([-=+@'\t\r]|[0-9][-0-9/.,:eE+ ]*$)/.test(text) && !isPlainNumber;
  return `"${isRisky ? "'" : ""}${text.replaceAll('"', '""')}"`;
}

// An open disagreement is saved as a line for each end, so that whoever gets the file meets it again.
function save() {
  const records = lines.flatMap(([line], at) => {
    const { end, chosen, note } = decisionOn(at);
    const filled = { ...line, note: joinNotes(note, chosen && !end ? `${chosen} was chosen but not accepted` : "") };
    return [end, ...rivalsOf(at)].map((each) => columns.map((name) => csvField(name === "true_end" ? each : filled[name])));
  });
  // The mark at the start tells Excel that the file is UTF-8.
  const file = new Blob(["\ufeff", [columns, ...records].map((record) => `${record}\n`).join("")], { type: "text/csv" });
  Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: fileName }).click();
  say(`Saved as ${fileName}. ${openWork()}`);
}

// Excel writes UTF-8, Windows-1252, or UTF-16 with a mark at the start.
function decode(bytes) {
  try {
    return new TextDecoder(bytes[0] === 0xff ? "utf-16le" : "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}

// Return an object for each line after the header, or throw if the text is no well-formed CSV.
function parseCsv(text) {
  const delimiter = text.match(/true.end"? *([,;\t])|([,;\t])[ "]*true.end/i)?.slice(1).join("") ?? ",";
  const field = new RegExp(`(?:"((?:[^"]|"")*)"|([^"${delimiter}\r\n]*))(${delimiter}|\r\n?|\n|$)`, "y");
  const records = [[]];
  while (field.lastIndex < text.length) {
    const found = field.exec(text);
    if (!found) throw new Error("it has a stray quote");
    const [, quoted, plain, after] = found;
    records.at(-1).push((quoted?.replaceAll('""', '"') ?? plain).trim().replace(/^'(?= *[-=+@'0-9])/, ""));
    if (after !== delimiter) records.push([]);
  }
  const asNames = (record) => record.map((name) => name.toLowerCase().replace(/[ -]/g, "_"));
  const start = records.findIndex((record) => ["account", "true_end"].every((name) => asNames(record).includes(name)));
  if (start < 0) throw new Error("it lacks account or true_end");
  const header = asNames(records[start]);
  return records.slice(start + 1).map((record) => Object.fromEntries(header.map((name, at) => [name, record[at] ?? ""])));
}

// A spreadsheet may write the id 1002 as 1,002 or as 1002.00.
function plainDigits(id) {
  const whole = id.replace(/^([0-9][0-9,. ]*)[.,]00?$/, "$1");
  return /^[0-9]{1,3}([,. ][0-9]{3})+$/.test(whole) ? whole.replace(/[,. ]/g, "") : whole;
}

// Return the lines that hold a decision or a note, each with its loan's place. Throw if one cannot be trusted.
function placed(records) {
  const places = new Map(loans.map((loan, at) => [loan.account.trim(), at]));
  const respelled = readPeriods(records.map((record) => record.true_end));
  return records.filter((record) => record.true_end || record.note).map((record) => {
    const { account, true_end: written, note = "", book } = record;
    const at = places.get(account) ?? places.get(plainDigits(account));
    if ("observed_end" in record && !("proposed_end" in record)) throw new Error("its ends are the rule's own");
    if (book && !lines.flat().some((line) => line.book === book)) throw new Error("it was made on another panel");
    const periods = loans[at]?.rows.map(([period]) => period);
    const end = !written || !periods || periods.includes(written) ? written : respelled.get(written);
    if (written && periods && !periods.includes(end)) {
      throw new Error(`account ${account} has no row for "${written}". Write one of its periods, such as ${periods.at(-1)}`);
    }
    return { account, at, end, note };
  });
}

// Merge a whole file or none of it, and return what to tell the person.
async function load(file) {
  let found;
  try {
    found = placed(parseCsv(decode(new Uint8Array(await file.arrayBuffer()))));
  } catch (error) {
    return `${file.name} was not loaded: ${error.message}. Your decisions are as they were.`;
  }
  const here = found.filter(({ at }) => at !== undefined);
  const differing = here.filter(({ at, end, note }) => merge(at, end, note, file.name));
  const said = [`Ends loaded from ${file.name}: ${here.filter(({ end }) => end).length}.`];
  if (differing.length) said.push(`Of those, ${differing.length} differ from yours, which stay. U finds them.`);
  const absent = found.filter(({ at }) => at === undefined);
  if (absent.length) {
    said.push(`Lines for loans that are not on this page: ${absent.length}, such as "${absent[0].account}".`);
    said.push("Give that file to score too.");
  }
  return said.join(" ");
}
