// Whatever is shown goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export function reveal(id, shown) {
  byId(id).hidden = !shown;
}

const listed = new Map();

// Each row is [title, detail, class]. An unchanged list is left alone, so that it keeps its scroll.
export function list(id, rows) {
  const key = JSON.stringify(rows);
  if (listed.get(id) === key) return;
  listed.set(id, key);
  byId(id).replaceChildren(...rows.map(([title, detail, kind]) => {
    const row = document.createElement("li");
    row.className = kind ?? "";
    row.appendChild(document.createElement("strong")).textContent = title;
    row.append(detail ?? "");
    return row;
  }));
}

export const sentence = (text) => (text ? text[0].toUpperCase() + text.slice(1) : "");
export const tonnes = (kg) => `${(kg / 1000).toFixed(1)}\u00a0t`;
export const kilograms = (kg) => `${Math.round(kg).toLocaleString("en").replaceAll(",", "\u00a0")}\u00a0kg`;

// Rounded outward, so that it never looks narrower than it is.
export const range = ([lowKg, highKg]) =>
  `${(Math.floor(lowKg / 100) / 10).toFixed(1)} to ${tonnes(Math.ceil(highKg / 100) * 100)}`;

export function ago(seconds) {
  if (seconds < 10) return "just now";
  if (seconds < 60) return `${Math.floor(seconds / 10) * 10} s ago`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min ago`;
  return `${Math.floor(seconds / 3600)} h ago`;
}

// A browser may refuse storage, and the page must work without.
export function remembered(key, value) {
  try {
    if (value !== undefined) localStorage.setItem(key, value);
    return localStorage.getItem(key);
  } catch {
    return null;
  }
}
