// Today's loads, and the keypad for a weighbridge ticket.

import { request } from "./link.js";
import { LIMITS } from "./mass.js";
import { byId, kilograms, list, range, reveal, say, sentence, tonnes } from "./show.js";

const REFRESH_MS = 5000;
const MAX_DIGITS = 6;
const OUTCOMES = {
  learned: "saved, and learned from",
  waiting: "saved",
  noted: "saved",
  questioned: "not believed",
  withdrawn: "taken back",
};

let askedMs = -Infinity;
let digits = "";
let last = null;
let busy = false;

export function forgetLoads() {
  askedMs = -Infinity;
  say("loads-title", "Today's loads");
  list("load-list", []);
}

export async function showLoads() {
  if (performance.now() - askedMs < REFRESH_MS) return;
  askedMs = performance.now();
  const answer = await request("loads");
  if (answer.error) return list("load-list", [["They cannot be read", sentence(answer.error), "warn"]]);
  // The truck's computer may have no true time, so its times count back from the phone's.
  const local = (timeS) => new Date(Date.now() + 1000 * (timeS - answer.now_s));
  const midnight = new Date().setHours(0, 0, 0, 0);
  const when = (timeS) => local(timeS).toLocaleString([], {
    timeStyle: "short",
    dateStyle: local(timeS) < midnight ? "short" : undefined,
  });
  const loads = answer.loads.filter((load) => !load.finished || local(load.until_s) >= midnight);
  say("loads-title", `${loads.length || "No"} load${loads.length === 1 ? "" : "s"} today`);
  list("load-list", loads.reverse().map((load) => [
    `${load.mass_kg == null ? "No mass" : tonnes(load.mass_kg)}${load.status === "rough" ? ", rough" : ""}`,
    [
      load.interval_kg && range(load.interval_kg),
      load.ticket_kg && `Ticket ${kilograms(load.ticket_kg)}`,
      load.payload_kg != null && `Payload ${tonnes(load.payload_kg)}`,
      load.limit !== "under" && LIMITS[load.limit]?.[0],
      `${when(load.from_s)} to ${when(load.until_s)}`,
    ].filter(Boolean).join("\n"),
    load.limit === "under" ? "" : LIMITS[load.limit]?.[1],
  ]));
}

function tell(text, kind, ticket = null) {
  last = ticket;
  say("ticket-answer", text);
  byId("ticket-answer").className = kind;
  for (const id of ["entering", "keypad"]) reveal(id, !ticket);
  reveal("another", ticket);
  reveal("insist", ticket?.state === "questioned" && ticket.load);
  reveal("withdraw", ticket && ticket.state !== "withdrawn");
}

export const forgetTicket = () => tell("", "");

function enter(next) {
  digits = next.replace(/^0+/, "").slice(0, MAX_DIGITS);
  say("entry", kilograms(Number(digits)));
  byId("save").disabled = !digits;
}

async function submit(body) {
  if (busy) return; // a glove taps twice
  busy = true;
  const ticket = await request("ticket", body);
  busy = false;
  if (ticket.error) {
    const outcome = ticket.unknown ? "It may not have been saved" : "Not saved";
    return tell(`${outcome}: ${ticket.error}`, "bad", body.withdraw || body.insist ? last : null);
  }
  enter("");
  const doubted = ticket.state === "questioned";
  const outcome = ticket.saved ? OUTCOMES[ticket.state] : `${ticket.state}, but a restart would lose it`;
  const why = ticket.reason ? ` ${sentence(ticket.reason)}.` : "";
  tell(`${kilograms(ticket.ticket_kg)}: ${outcome}.${why}`, doubted || !ticket.saved ? "warn" : "good", ticket);
}

function press(key) {
  if (key === "Enter") {
    if (digits) submit({ mass_kg: Number(digits) });
  } else if (key === "Backspace" || /^\d$/.test(key)) {
    forgetTicket();
    enter(key === "Backspace" ? digits.slice(0, -1) : digits + key);
  }
}

for (const button of byId("keypad").children) {
  button.onclick = () => press({ erase: "Backspace", save: "Enter" }[button.id] ?? button.textContent);
}
addEventListener("keydown", (event) => {
  if (byId("ticket").hidden || (event.key === "Enter" && !digits)) return;
  if (event.key === "Enter") event.preventDefault(); // or it would also press the focused button
  press(event.key);
});
byId("another").onclick = forgetTicket;
byId("insist").onclick = () => submit({ mass_kg: last.ticket_kg, load: last.load, insist: true });
byId("withdraw").onclick = () => submit({ withdraw: last.number });
enter("");
