// Reading periods that a spreadsheet has respelled. Excel turns 2012-04 into Apr-12, 01/04/2012, 4/1/2012 or 41000.
const ORDERS = { 2: ["Ym", "my"], 3: ["Ymd", "dmy", "mdy"] }; // Only a year in full can come first.

// Return a map from a file's texts to periods such as "2012-04". It has none for a text that could mean two months.
// Texts of one shape are read alike, so that 17/08/2011 shows 12/01/2011 to be January.
function readPeriods(texts) {
  const shapes = new Map();
  for (const text of new Set(texts)) {
    const shape = text.replace(/[a-z]+/gi, "a").replace(/[0-9]+/g, "9");
    shapes.set(shape, [...(shapes.get(shape) ?? []), text]);
  }
  return new Map([...shapes.values()].flatMap(readAlike));
}

function readAlike(texts) {
  const parts = texts.map(partsOf);
  const readings = (ORDERS[parts[0].length] ?? []).map((order) => parts.map((each) => dateOf(each, order)));
  const fitting = readings.filter((dates) => dates.every(Boolean));
  // Excel makes a month into its first day, and an extract often has its last. So 01/04/2012 is April.
  const likely = fitting.filter((dates) => dates.every(({ day }) => day === 1 || day >= 28));
  return texts.map((text, at) => {
    const periods = new Set((likely.length ? likely : fitting).map((dates) => dates[at].period));
    return [text, periods.size === 1 ? [...periods][0] : undefined];
  });
}

function partsOf(text) {
  const serial = /^[0-9]{5}$/.test(text) && new Date(Date.UTC(1899, 11, 30 + Number(text))).toISOString();
  return (serial || text).replace(/[T ]+[0-9]+:[0-9].*/, "").toLowerCase().match(/[a-z]+|[0-9]+/g) ?? [];
}

function dateOf(parts, order) {
  const { Y, y = Y, m, d = 1 } = Object.fromEntries([...order].map((field, at) => [field, parts[at]]));
  const [month, day] = [monthNames[m] ?? Number(m), Number(d)];
  const isYear = Y ? /^[0-9]{4}$/.test(Y) : /^([0-9]{2}){1,2}$/.test(y);
  if (!(isYear && month >= 1 && month <= 12 && day >= 1 && day <= 31)) return undefined;
  const year = y.length === 4 ? y : 1969 + ((Number(y) + 31) % 100); // Two digits run from 1969 to 2068.
  return { day, period: `${year}-${String(month).padStart(2, "0")}` };
}
