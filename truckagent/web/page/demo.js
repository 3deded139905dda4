// The controls of the demo's simulated truck. Loaded only there.

import { send } from "./link.js";
import { byId, say } from "./show.js";

const KEYS = { ArrowUp: "accelerate", ArrowDown: "retard" };
const buttons = [...byId("controls").children];

let held = null;

function hold(control) {
  held = control;
  for (const button of buttons) button.setAttribute("aria-pressed", button.dataset.control === held);
  send({ held });
}

function release(control) {
  if (held && held === control) hold(null);
}

for (const button of buttons) {
  button.onpointerdown = () => hold(button.dataset.control);
  button.onpointerup = button.onpointerleave = () => release(button.dataset.control);
  button.oncontextmenu = (event) => event.preventDefault();
}
for (const button of byId("jobs").children) button.onclick = () => send({ job: button.dataset.job });
addEventListener("keydown", (event) => {
  if (!KEYS[event.key] || byId("controls").hidden) return;
  event.preventDefault();
  if (!event.repeat) hold(KEYS[event.key]);
});
addEventListener("keyup", (event) => release(KEYS[event.key]));
addEventListener("blur", () => release(held));
// The server lets go unless it is reminded.
setInterval(() => (byId("controls").hidden ? release(held) : held && send({ held })), 250);

export function showDemo({ doing }) {
  const halted = doing !== "driving";
  say("halt", halted ? "Drive" : "Stop");
  byId("halt").dataset.job = halted ? "drive" : "stop";
}
