// One weighbridge ticket in its present state, and the keypad for a new one.

import { request } from "./link.js";
import { byId, lines, list, reveal, say, sayLarge } from "./show.js";
import { confirmed, onTap } from "./taps.js";
import { exactly, grouped, range, unit as usualUnit } from "./units.js";

const MAX_KEYS = 7;
const NEXT_UNIT = { kg: "t", t: "lb", lb: "kg" };
const STATES = {
  learned: "Saved",
  noted: "Saved",
  waiting: "Saved, not yet checked",
  questioned: "Not accepted",
  replaced: "Replaced by a later ticket",
  withdrawn: "Taken back",
};
const DOUBTS = {
  tonnes: "Is it in tonnes?",
  pounds: "Is it in pounds?",
  digit_missing: "Is a digit missing?",
  digit_extra: "Is there a digit too many?",
  too_light: "This truck cannot be so light.",
  too_heavy: "This truck cannot be so heavy.",
  payload: "Is it the net? Enter the gross.",
  other_load: "Is it for another load?",
  far_off: "Check the number.",
  drift: "Three tickets in a row are off alike. Tell the workshop.",
  too_old: "Its load is too long ago.",
  outside_interval: "Check the number.",
};
const MEANT_UNIT = { tonnes: "t", pounds: "lb" };

let shown = null; // a ticket's record, or null for the keypad
let problem = null;
let keys = "";
let unit = usualUnit;
let keypadId = randomId();
let busy = false;
let seen = "";
let changed = () => {};

function randomId() {
  return crypto.getRandomValues(new Uint32Array(2)).join("-");
}

const isGone = (ticket) => ["withdrawn", "replaced"].includes(ticket.state);
export const isDoubted = (ticket) => !isGone(ticket) && Boolean(ticket.doubt || ticket.state === "questioned");
const stateOf = (ticket) => [ticket.id, ticket.state, ticket.doubt].join();
const asPrinted = (ticket) =>
  (Object.keys(NEXT_UNIT).includes(ticket.unit) ? `${grouped(ticket.mass)}\u00a0${ticket.unit}` : exactly(ticket.ticket_kg));

// Green only for a ticket that driving has borne out, and that is within the limit.
export function ticketRow(ticket) {
  const doubted = isDoubted(ticket);
  const over = !isGone(ticket) && ticket.limit === "over";
  const refused = ticket.state === "questioned";
  const unsaved = ticket.saved === false;
  const plain = isGone(ticket) || ticket.state === "waiting";
  // At a standstill, a new load's ticket is as far from the last weight as a mistyped one.
  const guess = ticket.state === "waiting" && "It is fine if the load has changed.";
  return {
    title: lines(asPrinted(ticket), over ? "Over the limit" : STATES[ticket.state]),
    detail: lines(
      over && `${STATES[ticket.state]}.`,
      doubted && [DOUBTS[ticket.doubt] ?? DOUBTS.far_off, guess].filter(Boolean).join(" "),
      doubted && ticket.interval_kg && `The truck made it ${range(ticket.interval_kg)}.`,
      unsaved && "A restart would undo this. Keep the paper.",
      !doubted && !isGone(ticket) && ticket.payload_kg != null && `Payload ${exactly(Math.max(ticket.payload_kg, 0))}`,
    ),
    kind: over || (refused && !ticket.can_insist) ? "bad" : doubted || unsaved ? "warn" : plain ? "" : "good",
  };
}

// The row for the last ticket, if it is in doubt. Only driving may bring that out.
export function doubtRow({ last_ticket: ticket, legal_limit_kg: limitKg }) {
  if (!ticket || !isDoubted(ticket)) return null;
  const title = `Ticket ${{ questioned: "not accepted", waiting: "not yet checked" }[ticket.state] ?? "in doubt"}`;
  const mayBeOver = ticket.can_insist && limitKg && ticket.ticket_kg > limitKg;
  const detail = `${asPrinted(ticket)}${mayBeOver ? " would be over the limit" : ""}. Tap to check it.`;
  return { title, detail, kind: "warn", isNews: mayBeOver || stateOf(ticket) !== seen };
}

export function openTicket(ticket) {
  shown = ticket;
  problem = null;
  if (!keys) unit = usualUnit;
}

// Takes in the tickets as they now stand.
export function followTickets(tickets) {
  const present = shown && tickets.find((ticket) => ticket.id === shown.id);
  if (present && present.state !== shown.state) problem = null; // only the answer was lost
  if (present) shown = { ...present, saved: shown.saved };
}

export function showTicket() {
  if (shown) seen = stateOf(shown);
  list("ticket-answer", shown ? [problem && { title: problem, kind: "bad" }, ticketRow(shown)] : []);
  for (const id of ["entering", "keypad"]) reveal(id, !shown);
  say("entry-label", problem ?? "Gross on the ticket");
  byId("entering").className = `card ${problem ? "bad" : ""}`;
  reveal("ticket-actions", shown);
  reveal("insist", shown?.can_insist);
  reveal("withdraw", shown && shown.state !== "withdrawn");
  const meant = shown && !isGone(shown) && MEANT_UNIT[shown.doubt];
  say("another", meant ? `It is in ${shown.doubt}` : "New ticket");
  sayLarge("entry", `${grouped(keys || "0")}\u00a0${unit}`);
  byId("save").disabled = busy || !Number(keys);
  byId("point").disabled = unit === "lb";
  for (const button of byId("ticket-actions").children) button.disabled = busy;
}

async function submit(body, undone) {
  if (busy) return;
  busy = true;
  problem = null;
  showTicket();
  const answer = await request("ticket", body);
  busy = false;
  if (answer.error) {
    problem = answer.unknown ? "No answer. Try again." : `${undone}. ${answer.busy ? "Try again." : "Tell the office."}`;
  } else {
    if ("mass" in body) [keys, keypadId] = ["", randomId()];
    shown = answer;
  }
  changed();
}

function press(key) {
  if (busy) return;
  if (key === "Enter") {
    // The same number, sent again after a lost answer, is the same ticket.
    const reference = `cab-${keypadId}-${Number(keys)}${unit}`;
    if (Number(keys)) submit({ mass: Number(keys), unit, reference, source: "cab" }, "Not saved");
    return;
  }
  if (key === "Backspace") keys = keys.slice(0, -1);
  else if (key === "Unit") unit = NEXT_UNIT[unit];
  else if (/^\d$/.test(key)) keys = (keys + key).replace(/^0+(?=\d)/, "").slice(0, MAX_KEYS);
  // No weighbridge prints parts of a kilogram, and 38.200 t is what a German means by 38.200 kg.
  else if (/^[.,]$/.test(key) && unit !== "lb" && !keys.includes(".")) [keys, unit] = [`${keys || 0}.`, "t"];
  else return;
  problem = null;
  showTicket();
}

// `callback` runs whenever a ticket may have changed.
export function onTicketChange(callback) {
  changed = callback;
}

for (const button of byId("keypad").children) button.onclick = () => press(button.dataset.key ?? button.textContent);
onTap(byId("save"), () => press("Enter"));
addEventListener("keydown", (event) => {
  if (byId("ticket").hidden || shown || (event.key === "Enter" && !keys)) return;
  if (event.key === "Enter") event.preventDefault(); // or it would also press the focused button
  press(event.key);
});

onTap(byId("another"), () => {
  const meant = !isGone(shown) && MEANT_UNIT[shown.doubt];
  [keys, unit] = meant ? [String(shown.mass ?? shown.ticket_kg), meant] : ["", usualUnit];
  shown = problem = null;
  showTicket();
});
onTap(byId("insist"), async () => {
  const ticket = shown;
  const question = `Does the paper say ${asPrinted(ticket)} gross? Later weights will follow it.`;
  if (!(await confirmed(question, "Yes, it is right", "No"))) return;
  const known = { load: ticket.load ?? undefined, reference: ticket.references?.[0] };
  submit({ mass_kg: ticket.ticket_kg, ...known, insist: true }, "Not changed");
});
onTap(byId("withdraw"), async () => {
  const ticket = shown;
  if (await confirmed(`Take back the ticket for ${asPrinted(ticket)}?`, "Take it back", "Keep it")) {
    submit({ withdraw: ticket.id }, "Not taken back");
  }
});
