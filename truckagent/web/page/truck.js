// What is wrong with the truck or its computer: for the driver, and folded away, for the workshop.

import { lastRefusal } from "./link.js";
import { list, say, sentence } from "./show.js";
import { roughly } from "./units.js";

export const isDeaf = ({ status, lacking }) => !status.bus.open || lacking.some((need) => need.essential);

export function troubles(view) {
  const { status } = view;
  return [
    isDeaf(view) && { title: "No data from the truck", detail: "Is the ignition on? If it is, tell the workshop.", kind: "bad" },
    status.disk_problems.length
      && { title: "The computer cannot save", detail: "Keep your paper tickets, and tell the workshop.", kind: "bad" },
    status.own_weight?.over_limit && {
      title: "The truck's own scale says over the limit",
      detail: `It reads ${roughly(status.own_weight.mass_kg)}.${status.ticket_kg ? "" : " Cross a weighbridge."}`,
      ...(status.ticket_kg ? { kind: "warn", remark: true } : { kind: "bad" }),
    },
    status.drift
      && { title: "The truck's readings have shifted", detail: "Go on entering tickets, and tell the workshop.", kind: "warn", remark: true },
    !status.calibrated && !status.level_from?.length && { title: "Not calibrated", detail: "Weights stay rough until it is, or has had tickets.", kind: "warn" },
  ].filter(Boolean);
}

export function showTruck(view) {
  const { status, lacking } = view;
  const names = lacking.map((need) => need.name).join(", ");
  const rows = [...troubles(view), names && !isDeaf(view) && { title: "The truck does not send", detail: sentence(names) }];
  list("troubles", rows.some(Boolean) ? rows : [{ title: "All is in order" }]);
  list("details", [
    ["Bus", !status.bus.open && status.bus.problem],
    ["Estimate", status.reason],
    ["Limited by", status.limited_by],
    ["Next step", status.next_step],
    ["Level from", status.level_from?.join(", ")],
    ["Last run", status.last_run?.end_detail],
    ["Last refusal", lastRefusal],
    ["Last ticket", status.last_ticket?.reason],
    ["Planner", status.planner?.table_problem],
    ...status.disk_problems.map((problem) => ["Disk", problem]),
    ...(status.findings ?? []).map((finding) => ["Finding", finding]),
    ...lacking.map((need) => [`No ${need.name}`, need.cost]),
  ].map(([title, text]) => text && { title, detail: sentence(text) }));
  say("about", `truckagent ${status.version}, mode ${status.mode}, on ${status.bus.name}. `
    + `Ranges are ${+(100 * status.confidence).toFixed(2)}\u00a0% intervals.`);
}
