// Making elements. Text from the data is only ever set as textContent.
const $ = (id) => document.getElementById(id);

function add(parent, tag, text = "", attributes = {}) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  element.textContent = text;
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return parent.appendChild(element);
}

function cellText(value) {
  if (typeof value === "boolean") return value ? "yes" : "";
  if (typeof value !== "number") return value ?? "";
  return (value || 0).toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
}

// The second click of a double click would land on another loan or row than the first, so it does nothing.
const once = (handler) => (event) => event.detail > 1 || handler(event);
