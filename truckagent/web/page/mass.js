// The present mass, and what the truck's bus lacks.

import { coverage } from "./run.js";
import { ago, byId, kilograms, list, range, reveal, say, sentence, tonnes } from "./show.js";

export const LIMITS = {
  under: ["Under the limit", "good"],
  close: ["Close to the limit", "warn"],
  over: ["Over the limit", "bad"],
};
const LIMIT_AT_PCT = 80; // of the gauge's width, as in page.css

export function showMass({ status, lacking, demo }) {
  const known = status.mass_kg != null;
  say("tonnes", known ? tonnes(status.mass_kg) : "Not known");
  byId("tonnes").className = known ? "" : "none";
  say("verdict", known ? sentence(status.status) : "");
  byId("verdict").className = `badge ${status.status === "valid" ? "good" : "warn"}`;
  say("interval", known ? range(status.interval_kg) : "");
  const age = status.age_s == null ? "" : `, weighed ${ago(status.age_s)}`;
  const sure = `${+(100 * status.confidence).toFixed(2)}\u00a0% sure`;
  say("age", known ? sure + age : sentence(status.reason));
  say("truth", demo && known ? `It really weighs ${kilograms(demo.true_mass_kg)}` : "");
  showLimit(status, known);

  const run = status.last_run;
  list("remarks", [
    ...troubles(status, lacking).filter(([, , kind]) => kind === "bad"),
    run && !run.completed && ["The last run was cut short", sentence(run.end_detail), "warn"],
    run?.calibrating && ["The last drive", coverage(run.calibrating)],
    known && status.reason && ["To narrow it", sentence(status.reason)],
    status.ticket_kg && ["Weighbridge ticket", kilograms(status.ticket_kg)],
    !known && status.previous_mass_kg
      && ["Earlier", `${tonnes(status.previous_mass_kg)}, but the load may have changed`],
    ...(status.findings ?? []).map((finding) => ["Noticed", sentence(finding)]),
    demo && !known && ["You drive this simulated truck",
      "Start, then hold the button or key that each cue names. To lift off, hold neither."],
  ].filter(Boolean));
}

function showLimit(status, known) {
  const [word, kind] = LIMITS[status.limit] ?? ["", ""];
  const hasPayload = status.payload_kg != null;
  reveal("limit", known && (word || hasPayload));
  reveal("gauge", known && word);
  byId("limit").className = `card ${kind}`;
  say("limit-word", word);
  const room = status.legal_limit_kg - status.tare_kg;
  say("payload", [
    hasPayload && `Payload ${tonnes(status.payload_kg)}${word ? ` of ${tonnes(room)}` : ""}`,
    hasPayload && `(${range(status.payload_interval_kg)})`,
    word && !hasPayload && `The limit is ${tonnes(status.legal_limit_kg)}`,
    status.limit === "close" && "Cross a weighbridge",
  ].filter(Boolean).join("\n"));
  if (!known || !word) return;
  const [low, high] = status.interval_kg.map((kg) => Math.min(LIMIT_AT_PCT * kg / status.legal_limit_kg, 100));
  byId("gauge-sure").style.width = `${low}%`;
  Object.assign(byId("gauge-maybe").style, { left: `${low}%`, width: `${high - low}%` });
}

function troubles(status, lacking) {
  const essential = lacking.filter((need) => need.essential).map((need) => need.name);
  return [
    !status.bus.open && ["The truck's bus is down", sentence(status.bus.problem), "bad"],
    status.bus.open && essential.length
      && ["The truck is not sending", `No ${essential.join(", no ")}. Is the ignition on?`, "bad"],
    ...status.disk_problems.map((problem) => ["The computer cannot save", sentence(problem), "bad"]),
    !status.calibrated && ["Not calibrated", "Masses stay rough until it is, or has had tickets.", "warn"],
    status.planner?.table_problem && ["No run yet", sentence(status.planner.table_problem), "warn"],
  ].filter(Boolean);
}

export function showTruck({ status, lacking }) {
  say("truck-title", lacking.length ? "What the bus lacks" : "The bus has every signal");
  list("lacking", [
    ...troubles(status, lacking),
    ...lacking.map((need) => [sentence(need.name), sentence(need.cost)]),
  ]);
  say("about", `truckagent ${status.version}, mode ${status.mode}, on ${status.bus.name}. `
    + "An estimate is no legal weighing.");
}

export function forgetMass() {
  for (const id of ["tonnes", "verdict", "interval", "age", "limit-word", "payload"]) say(id, "");
  list("remarks", []);
}
