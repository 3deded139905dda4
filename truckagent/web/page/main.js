// Chooses the screen, and starts and stops runs.

import { request, watch } from "./link.js";
import { forgetLoads, refreshLoads, showLoads } from "./loads.js";
import { showMass } from "./mass.js";
import { outcomeOf } from "./outcome.js";
import { isRunning, showRun } from "./run.js";
import { byId, reveal, say, sentence } from "./show.js";
import { confirmed, dismiss, onTap, shield } from "./taps.js";
import { doubtRow, isDoubted, onTicketChange, openTicket, showTicket } from "./ticket.js";
import { play } from "./tones.js";
import { isDeaf, showTruck } from "./truck.js";
import { roughly, speed, switchUnit, withSpeeds } from "./units.js";

const NOTICE_MS = 15000;
const OUTCOME_MS = 180000; // long enough to pull over and read it
const UNSEEN_RUN_MS = 1000; // any run that lasts has shown by then
const STOP_AGAIN_MS = 300;

let view = null;
let demo = null;
let tab = "mass";
let running = false; // as last seen
let commanded = false; // likewise
let starting = false;
let stopping = false;
let locked = false;
let notice = null; // the answer to Start
let lastRun = "null"; // as JSON
let endedMs = -Infinity;
let runsSeen = 0;
const warned = new Set();

function update(next, { quietly = false } = {}) {
  if (!next?.status && view?.status) {
    if (running && !quietly) play("trouble");
    forgetLoads();
  }
  if (next?.demo && !view?.demo) import("./demo.js").then((module) => (demo = module));
  view = next;
  if (view?.status) follow(view.status);
  draw();
}

function follow(status) {
  commanded = status.mode !== "guide";
  if (!isRunning(status) || status.state === "releasing") stopping = false;
  const ended = running && !isRunning(status);
  if (isRunning(status) !== running) {
    running = !running;
    runsSeen += running;
    tab = "mass";
    notice = null;
    dismiss();
  }
  if (running) return;
  // A run may also have ended unseen, as before this page was opened.
  const run = JSON.stringify(status.last_run ?? null);
  if (run !== lastRun) [lastRun, endedMs] = [run, status.last_run ? performance.now() : -Infinity];
  const ticket = status.last_ticket;
  const doubted = ticket && isDoubted(ticket) && isNew("doubt", ticket.id, ticket.state);
  const over = status.limit === "over" && isNew("over", status.finished_loads, status.ticket_kg);
  if (ended) {
    endedMs = performance.now();
    shield(byId("stop"));
    play(outcomeOf(view).tune);
  } else if (over || doubted) {
    play(over ? "over" : "doubt");
  }
}

// Each warning sounds once.
function isNew(...warning) {
  return !warned.has(warning.join()) && warned.add(warning.join());
}

function draw() {
  const status = view?.status;
  const screen = !status ? "lost" : running ? "run" : tab;
  for (const section of document.querySelectorAll("section")) section.hidden = section.id !== screen;
  reveal("tabs", status && !running);
  reveal("stop", running);
  say("stop", stopping ? "Stopping…" : "Stop the run");
  reveal("start", screen === "mass" && status.mode === "guide");
  reveal("controls", view?.demo && screen === "run");
  reveal("jobs", view?.demo && screen === "mass");
  showHeader(status);
  showRun(screen === "run" ? view : null, stopping);
  if (screen === "lost") return showLoss();
  if (view.demo) demo?.showDemo(view.demo);
  const doubt = doubtRow(status);
  for (const button of byId("tabs").children) {
    const name = button.dataset.tab;
    button.setAttribute("aria-current", name === tab);
    // What another tab has to tell shows on its button.
    const kind = { mass: status.limit === "over" && "bad", ticket: doubt?.isNews && "warn" }[name];
    button.className = (name !== tab && kind) || "";
  }
  if (screen === "loads" || screen === "ticket") refreshLoads(status);
  if (screen === "loads") showLoads(visitTicket);
  if (screen === "ticket") showTicket();
  if (screen === "truck") showTruck(view);
  if (screen === "mass") {
    const answered = notice && performance.now() - notice.atMs < NOTICE_MS;
    const outcome = performance.now() - endedMs < OUTCOME_MS && outcomeOf(view);
    const toTicket = { ...doubt, open: (button) => visitTicket(view.status.last_ticket, button) };
    showMass(view, [
      answered && { title: notice.title, detail: withSpeeds(notice.detail), kind: "warn" },
      outcome.failed && outcome,
      doubt?.isNews && toTicket,
      outcome.kind === "warn" && outcome,
    ], [doubt && !doubt.isNews && toTicket]);
    say("start", starting ? "Starting…" : status.status === "valid" ? "Weigh again" : "Start weighing");
    byId("start").disabled = starting || isDeaf(view);
  }
}

function showHeader(status) {
  const deaf = status && isDeaf(view);
  const simulated = view?.demo && (view.demo.doing === "driving" ? "Simulated" : sentence(view.demo.doing));
  say("link", !status ? "Not live" : deaf ? "No data" : simulated || "Live");
  byId("link").className = deaf ? "badge bad" : "";
  say("speed", status?.speed_mps == null ? "" : speed(status.speed_mps));
}

function showLoss() {
  say("lost-title", view ? "Not weighing" : "Link lost");
  const why = view ? "The truck's computer is not ready. If this lasts, tell the workshop."
    : locked ? "Scan the QR code again." : "Trying to reach the truck's computer.";
  const driving = commanded ? "The brake ends the run." : "No cues. Drive as usual.";
  say("lost-why", running ? driving : why);
}

function visit(name) {
  tab = name;
  notice = null;
  forgetLoads();
  draw();
}

function visitTicket(ticket, button) {
  shield(button);
  openTicket(ticket);
  visit("ticket");
}

async function start() {
  const { status } = view;
  const fresh = status.status === "valid";
  if (fresh && !(await confirmed(`Forget ${roughly(status.mass_kg)} and weigh again?`, "Weigh again", "Keep it"))) return;
  const seenBefore = runsSeen;
  const isUnseen = () => runsSeen === seenBefore;
  [starting, notice] = [true, null];
  draw();
  const answer = await request("start", { fresh, clock_s: view.clock_s });
  if (answer.accepted && isUnseen()) await new Promise((done) => setTimeout(done, UNSEEN_RUN_MS));
  starting = false;
  if (!isUnseen()) return;
  if (answer.accepted) {
    running = true; // it has been, so the next status tells how it ended
  } else if (answer.unknown) {
    // The server refuses a start that comes this late, so it has begun by now or never will.
    notice = { title: "No answer", detail: "If no cue comes, start again.", atMs: performance.now() };
  } else {
    notice = { title: "Cannot start", detail: answer.words ?? "Try again in a moment.", atMs: performance.now() };
    play("doubt");
  }
}

// Until the status shows that the run has ended, however long the link is down.
async function stop() {
  if (stopping) return;
  stopping = true;
  draw();
  while (stopping) {
    await request("abort", {}, 1500);
    await new Promise((done) => setTimeout(done, STOP_AGAIN_MS));
  }
}

onTap(byId("start"), start);
byId("stop").onclick = stop;
byId("unit").onclick = () => {
  switchUnit();
  draw();
};
for (const button of byId("tabs").children) {
  button.onclick = () => {
    const last = view?.status?.last_ticket;
    const isPresent = last && (doubtRow(view.status)?.isNews || last.ticket_kg === view.status.ticket_kg);
    openTicket(isPresent ? last : null);
    visit(button.dataset.tab);
  };
}
onTicketChange(() => {
  forgetLoads();
  draw();
});

// Browsers offer this only on loopback or over HTTPS.
addEventListener("click", () => navigator.wakeLock?.request().catch(() => {}));

// A refused WebSocket does not say why.
setInterval(async () => {
  locked = !view && Boolean((await request("loads", null, 2000)).locked);
}, 3000);

watch(update);
