// Reading a period that a spreadsheet has respelled. Excel turns 2012-04 into Apr-12, 01/04/2012, 4/1/2012 or 41000.
const ORDERS = { 2: ["Ym", "my"], 3: ["Ymd", "dmy", "mdy"] }; // Only a year in full can come first.

// Return the period as the page writes it, or undefined if the text is none or could mean two months.
function readPeriod(text) {
  const serial = /^[0-9]{5}$/.test(text) && new Date(Date.UTC(1899, 11, 30 + Number(text))).toISOString();
  const parts = (serial || text).replace(/[T ]+[0-9]+:[0-9].*/, "").toLowerCase().match(/[a-z]+|[0-9]+/g) ?? [];
  const dates = (ORDERS[parts.length] ?? []).map((order) => dateOf(parts, order)).filter(Boolean);
  // Excel makes a month into its first day, and an extract often has its last. So 01/04/2012 is April.
  const likely = dates.filter(({ day }) => day === 1 || day >= 28);
  const periods = new Set((likely.length ? likely : dates).map(({ period }) => period));
  return periods.size === 1 ? [...periods][0] : undefined;
}

function dateOf(parts, order) {
  const { Y, y = Y, m, d = 1 } = Object.fromEntries([...order].map((field, at) => [field, parts[at]]));
  const [month, day] = [monthNames[m] ?? Number(m), Number(d)];
  const isYear = Y ? /^[0-9]{4}$/.test(Y) : /^([0-9]{2}){1,2}$/.test(y);
  if (!(isYear && month >= 1 && month <= 12 && day >= 1 && day <= 31)) return undefined;
  const year = y.length === 4 ? y : 1969 + ((Number(y) + 31) % 100); // Two digits run from 1969 to 2068.
  return { day, period: `${year}-${String(month).padStart(2, "0")}` };
}
