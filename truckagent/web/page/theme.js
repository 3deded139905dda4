// Day or night colours. It is no module, so that it runs before anything is painted.

const dark = matchMedia("(prefers-color-scheme: dark)");
let chosen = null; // by the button; it stands until the button is used again
try {
  chosen = localStorage.getItem("theme")?.split(" ")[0];
} catch {} // a browser may refuse storage

const phonesTheme = () => (dark.matches ? "night" : "day");
const paint = () => (document.documentElement.dataset.theme = chosen || phonesTheme());

addEventListener("click", ({ target }) => {
  if (!target.closest?.("#theme")) return;
  const other = document.documentElement.dataset.theme === "day" ? "night" : "day";
  chosen = other === phonesTheme() ? "" : other;
  paint();
  try {
    localStorage.setItem("theme", chosen);
  } catch {}
});
dark.onchange = paint;
paint();
