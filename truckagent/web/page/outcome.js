// How a run ended. Words, colour and tune come from here alone, so they cannot disagree.

import { isDeaf } from "./truck.js";

export function outcomeOf(view) {
  const { status, words } = view;
  const run = status.last_run;
  // An overload is heard above all else.
  const tuned = (tune, row) => ({ ...row, tune: status.limit === "over" ? "over" : tune });
  const failed = (title, detail) => tuned("trouble", { title, detail, kind: "bad", failed: true });
  // A daemon that has restarted knows of no run.
  if (!run) return failed("Run lost", "The truck's computer restarted. Weigh again.");
  if (!run.completed) return failed("Cut short", words.ending);
  if (run.calibrating) return tuned(run.calibrating.lacking.length ? "doubt" : "weighed");
  if (run.mass_kg == null) return failed(status.mass_kg == null ? "No weight" : "No new weight", words.ending);
  if (status.mass_kg == null) return tuned("doubt"); // the load has changed since
  if (status.status !== "valid") return tuned("doubt", { title: "Only a rough weight", detail: isDeaf(view) ? "" : words.advice, kind: "warn" });
  return tuned(status.limit === "close" ? "doubt" : "weighed");
}
