// A glove taps twice, and a bump moves the finger. Neither may destroy anything.

import { byId, reveal, say } from "./show.js";

const SECOND_TAP_MS = 800; // phones count taps up to 500 ms apart as a double tap
const SLIP_PX = 12;

let timer;
let answer = null;

// For a moment, taps where this button is do not reach whatever takes its place.
export function shield(button) {
  const { left, top, width, height } = button.getBoundingClientRect();
  if (!width) return;
  const box = { left: left - SLIP_PX, top: top - SLIP_PX, width: width + 2 * SLIP_PX, height: height + 2 * SLIP_PX };
  for (const [side, px] of Object.entries(box)) byId("shield").style[side] = `${px}px`;
  reveal("shield", true);
  clearTimeout(timer);
  timer = setTimeout(reveal, SECOND_TAP_MS, "shield", false);
}

// For a button that changes the screen.
export function onTap(button, act) {
  button.onclick = () => {
    shield(button);
    act();
  };
}

// "No" lies over the buttons that ask, so that a late second tap changes nothing either.
export function confirmed(question, yes, no) {
  dismiss();
  say("question", question);
  say("yes", yes);
  say("no", no);
  reveal("confirm", true);
  return new Promise((resolve) => (answer = resolve));
}

export function dismiss(agreed = false) {
  reveal("confirm", false);
  answer?.(agreed);
  answer = null;
}

onTap(byId("yes"), () => dismiss(true));
onTap(byId("no"), dismiss);
