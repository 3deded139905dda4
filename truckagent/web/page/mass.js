// The present weight against the limit, and the one message that matters most.

import { outcomeOf } from "./outcome.js";
import { coverage } from "./run.js";
import { ago, byId, lines, list, reveal, say, sayLarge } from "./show.js";
import { isDoubted } from "./ticket.js";
import { isDeaf, troubles } from "./truck.js";
import { exactly, range, roughly } from "./units.js";

export const LIMITS = {
  under: { title: "Under the limit", kind: "good" },
  close: { title: "Close to the limit", kind: "warn" },
  over: { title: "Over the limit", kind: "bad" },
};
const LIMIT_AT_PCT = 80; // of the gauge's width, as in page.css

// `news` are rows for the top of the screen, the most urgent first. Only one fits there.
export function showMass(view, news, remarks) {
  const { status, words, demo } = view;
  const weighed = status.mass_kg != null;
  const ticketKg = status.ticket_kg;
  sayLarge("weight", ticketKg ? exactly(ticketKg) : weighed ? roughly(status.mass_kg) : "Not known");
  const doubted = ticketKg && status.last_ticket?.ticket_kg === ticketKg && isDoubted(status.last_ticket);
  const byTicket = doubted ? ["Unchecked ticket", "warn"] : ["Ticket", "primary"];
  const [verdict, kind] = ticketKg ? byTicket : status.status === "valid" ? ["Weighed", "good"] : ["Rough", "warn"];
  say("verdict", ticketKg || weighed ? verdict : "");
  // No green on the screen of an overload.
  byId("verdict").className = `badge ${kind === "good" && status.limit === "over" ? "primary" : kind}`;
  say("interval", weighed && !ticketKg ? range(status.interval_kg) : "");
  const advice = isDeaf(view) || ticketKg ? "" : words.advice;
  say("advice", weighed ? "" : advice);
  const tellsTruth = demo && !ticketKg && (weighed || demo.doing !== "driving");
  say("gross-label", tellsTruth ? `Really ${exactly(demo.true_mass_kg)}` : "Gross weight");
  showLimit(status, doubted);

  const faults = troubles(view).filter((row) => row.kind === "bad");
  const [first, ...others] = (isDeaf(view) ? [...faults, ...news] : [...news, ...faults]).filter(Boolean);
  list("news", [first]);
  const run = status.last_run;
  const outcome = run && outcomeOf(view);
  list("remarks", [
    ...others,
    ...remarks,
    ...troubles(view).filter((row) => row.remark),
    outcome?.failed && !news.some((row) => row?.failed) && { ...outcome, title: `Last run: ${outcome.title.toLowerCase()}`, kind: "" },
    weighed && advice && !news.some((row) => row?.detail === advice) && { title: "To weigh closer", detail: advice },
    words.next_step && words.next_step !== advice && { title: "Next step", detail: words.next_step },
    weighed && status.age_s != null
      && { title: `Weighed ${ago(status.age_s)}`, detail: ticketKg && `The truck made it ${range(status.interval_kg)}` },
    run?.calibrating && { title: "The last drive", detail: coverage(run.calibrating) },
    !weighed && status.previous_mass_kg && { title: `Earlier it weighed ${roughly(status.previous_mass_kg)}` },
    ...words.findings.map((detail) => ({ title: "Noticed", detail })),
    demo && {
      title: "You drive this simulated truck",
      detail: "Start, then hold the button or key that each cue names. To lift off, hold neither. Then load or tip, and weigh again.",
    },
  ]);
}

function showLimit(status, doubted) {
  const limit = LIMITS[status.limit];
  const { ticket_kg: ticketKg, payload_kg: payloadKg, legal_limit_kg: limitKg } = status;
  const boundsKg = ticketKg ? [ticketKg, ticketKg] : status.interval_kg;
  reveal("limit", boundsKg && (limit || payloadKg != null));
  reveal("gauge", limit);
  if (!boundsKg) return;
  const unsure = doubted && status.limit === "under";
  byId("limit").className = `card ${!limit || unsure ? "" : limit.kind}`;
  say("limit-word", unsure ? "Under, if the ticket is right" : limit?.title ?? "");
  const amount = ticketKg ? exactly : roughly;
  const excessKg = boundsKg[0] - limitKg;
  say("payload", lines(
    status.limit === "over" && ticketKg && excessKg > 0 && `By ${exactly(excessKg)}`,
    status.limit === "close" && "It may be over. Cross a weighbridge.",
    payloadKg != null && `Payload ${amount(Math.max(payloadKg, 0))}${limit ? ` of ${amount(limitKg - status.tare_kg)}` : ""}`,
    payloadKg != null && !ticketKg && `(${range(status.payload_interval_kg.map((kg) => Math.max(kg, 0)))})`,
    limit && payloadKg == null && `The limit is ${amount(limitKg)}`,
  ));
  const [low, high] = boundsKg.map((kg) => Math.min(LIMIT_AT_PCT * kg / limitKg, 100));
  byId("gauge-sure").style.width = `${low}%`;
  Object.assign(byId("gauge-maybe").style, { left: `${low}%`, width: `${high - low}%` });
}
