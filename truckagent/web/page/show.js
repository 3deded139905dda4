// Whatever is shown goes in as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export function reveal(id, shown) {
  byId(id).hidden = !shown;
}

// Sets a figure in the largest type that its length allows.
export function sayLarge(id, text) {
  say(id, text);
  byId(id).style.setProperty("--letters", Math.max(text.length, 6));
}

const listed = new Map();

// Each row is {title, detail, kind, open}, or falsy. With `open` it is a button.
// An unchanged list is left alone, so that it keeps its scroll.
export function list(id, wanted) {
  const rows = wanted.filter(Boolean);
  const key = JSON.stringify(rows);
  if (listed.get(id) === key) return;
  listed.set(id, key);
  byId(id).replaceChildren(...rows.map(({ title, detail, kind, open }) => {
    const row = document.createElement("li");
    const face = row.appendChild(document.createElement(open ? "button" : "div"));
    face.className = `card ${kind ?? ""}`;
    face.appendChild(document.createElement("strong")).textContent = title;
    face.append(detail ?? "");
    if (open) face.onclick = () => open(face);
    return row;
  }));
}

export const lines = (...texts) => texts.filter(Boolean).join("\n");
export const sentence = (text) => (text ? text[0].toUpperCase() + text.slice(1) : "");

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
