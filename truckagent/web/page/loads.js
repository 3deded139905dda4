// The recent loads, each with its tickets, wherever they came from.

import { request } from "./link.js";
import { LIMITS } from "./mass.js";
import { lines, list } from "./show.js";
import { followTickets, ticketRow } from "./ticket.js";
import { exactly, range, roughly } from "./units.js";

const REFRESH_MS = 5000;

let askedMs = -Infinity;
let askedFor = null;
let asking = 0;
let listing = null;

export function forgetLoads() {
  askedMs = -Infinity;
  listing = null;
  asking += 1;
}

export async function refreshLoads(status) {
  if (performance.now() - askedMs < REFRESH_MS && status.tickets_revision === askedFor) return;
  [askedMs, askedFor] = [performance.now(), status.tickets_revision];
  const mine = ++asking;
  const answer = await request("loads");
  if (mine !== asking) return; // it may be from before a change
  // The truck's computer may have no true time, so its times count back from the phone's.
  listing = { ...answer, aheadMs: Date.now() - 1000 * (status.time_s ?? answer.now_s) };
  followTickets(answer.tickets ?? []);
}

function when(timeS) {
  const date = new Date(1000 * timeS + listing.aheadMs);
  const today = date.toDateString() === new Date().toDateString();
  return date.toLocaleString([], { timeStyle: "short", dateStyle: today ? undefined : "short" });
}

function loadRow(load) {
  const amount = load.ticket_kg ? exactly : roughly;
  const grossKg = load.ticket_kg ?? load.mass_kg;
  const limit = load.limit !== "under" && LIMITS[load.limit];
  return {
    title: `${grossKg ? amount(grossKg) : "No weight"}${load.status === "rough" && !load.ticket_kg ? ", rough" : ""}`,
    detail: lines(
      limit?.title,
      load.interval_kg && `${load.ticket_kg ? "The truck made it " : ""}${range(load.interval_kg)}`,
      load.payload_kg != null && `Payload ${amount(Math.max(load.payload_kg, 0))}`,
      `${when(load.from_s)} to ${when(load.until_s)}`,
    ),
    kind: `load ${limit?.kind ?? ""}`,
  };
}

// `open` is called with a ticket and the button that shows it.
export function showLoads(open) {
  if (!listing) return list("load-list", []);
  if (listing.error) return list("load-list", [{ title: "No answer", detail: "Trying again.", kind: "warn" }]);
  const loads = listing.loads.filter((load) => !load.retracted);
  const ofTicket = (ticket) => {
    const { title, kind } = ticketRow(ticket);
    const present = () => listing.tickets.find(({ id }) => id === ticket.id);
    return { title: `Ticket ${title}`, detail: when(ticket.time_s), kind, id: ticket.id, open: (button) => open(present(), button) };
  };
  const ticketsOf = (load) => listing.tickets.filter((ticket) => ticket.load === load.id);
  const loose = listing.tickets.filter((ticket) => !loads.some((load) => load.id === ticket.load));
  const rows = [
    ...loads.map((load) => [load.from_s, [loadRow(load), ...ticketsOf(load).reverse().map(ofTicket)]]),
    ...loose.map((ticket) => [ticket.time_s, [ofTicket(ticket)]]),
  ].sort(([aS], [bS]) => bS - aS).flatMap(([, group]) => group);
  list("load-list", rows.length ? rows : [{ title: "No loads yet" }]);
}
