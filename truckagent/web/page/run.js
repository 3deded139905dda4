// The screen of a run or a guided calibration, and its tones.

import { byId, reveal, say, sentence } from "./show.js";
import { play } from "./tones.js";
import { range } from "./units.js";

const WORDS = { accelerate: "Accelerate", lift: "Lift off", retard: "Retarder" };
const COUNTDOWN_S = 3;
const TICK_S = 1;

let sounded = null;
let ticked = false;

export const isRunning = (status) =>
  Boolean(status.cue || status.calibrating) || !["off", "ready"].includes(status.state);

export function coverage({ covered, lacking }) {
  const rest = lacking.length ? `Lacking: ${lacking.join(", ")}.` : "";
  return `Calibration: ${covered.length} of ${covered.length + lacking.length} covered. ${rest}`;
}

// A driver who has asked to stop is told nothing but to lift off, whatever the daemon still wants.
function cueOf({ status, words }, stopping) {
  const { cue, last_run: run } = status;
  if (!cue) return null;
  if (status.state !== "releasing") return stopping ? { action: "lift", text: "Stopping the run" } : cue;
  if (!run || run.completed) return cue;
  return { ...cue, text: `${cue.text?.includes("slow down") ? "Slow down" : "Cut short"}. ${words.ending}` };
}

export function showRun(view, stopping) {
  const status = view?.status;
  const cue = status && cueOf(view, stopping);
  const parting = status?.state === "releasing";
  const paused = cue?.paused && cue.action !== "accelerate";
  const level = Math.round(cue?.pedal_pct || cue?.lever_pct || 0);
  const automatic = status && status.mode !== "guide";
  byId("cue").dataset.action = paused ? "paused" : cue?.action ?? "";
  say("cue-word", paused ? "Paused" : cue ? WORDS[cue.action] : status ? "Weighing" : "");
  say("cue-level", level ? `${cue.action === "retard" ? "Lever" : "Pedal"} ${level} %` : "");
  say("cue-text", automatic
    ? (stopping ? "Stopping. The brake ends the run at once." : "The computer is driving. The brake ends the run.")
    : sentence(cue?.text?.replace(/^Paused:? /, "")));

  const coming = cue?.next_action && cue.next_in_s != null;
  byId("next").dataset.action = coming ? cue.next_action : "";
  say("next-word", coming ? `Next: ${WORDS[cue.next_action].toLowerCase()}` : "");
  say("next-in", coming ? `${Math.ceil(cue.next_in_s)} s` : "");
  byId("next-bar").style.width = `${coming ? 100 * Math.min(cue.next_in_s / COUNTDOWN_S, 1) : 0}%`;

  byId("progress").value = status?.progress ?? 0;
  say("so-far", status?.interval_kg && !status.calibrating ? range(status.interval_kg) : "");
  reveal("run-progress", status && !parting);
  say("coverage", status?.calibrating ? coverage(status.calibrating) : "");

  // A cue that is repeated has a new number, and a new text is worth a look.
  const sound = cue && [cue.action, cue.number, cue.text, paused].join();
  if (cue && sound !== sounded) {
    play(paused ? "paused" : cue.action);
    ticked = !coming || cue.next_in_s <= TICK_S + 0.4; // the tick would cut the tune short
  } else if (coming && !ticked && cue.next_in_s <= TICK_S) {
    play("soon");
    ticked = true;
  }
  sounded = sound;
}
