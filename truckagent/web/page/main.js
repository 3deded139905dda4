// Chooses the screen, and starts and stops runs.

import { request, watch } from "./link.js";
import { forgetLoads, forgetTicket, showLoads } from "./loads.js";
import { forgetMass, showMass, showTruck } from "./mass.js";
import { isRunning, showRun } from "./run.js";
import { byId, remembered, reveal, say, sentence } from "./show.js";
import { play } from "./tones.js";

const KMH_PER_MPS = 3.6;
const SECOND_TAP_MS = 1000; // Start appears where Stop was
const NOTICE_MS = 12000;

let view = null;
let tab = "mass";
let running = false; // as last seen
let endedMs = -Infinity;
let locked = false;
let noticeTimer;

function notice(text) {
  say("notice", text);
  clearTimeout(noticeTimer);
  if (text) noticeTimer = setTimeout(notice, NOTICE_MS, "");
}

function update(next, { quietly = false } = {}) {
  const status = next?.status;
  if (!status && view?.status) {
    if (running && !quietly) play("trouble");
    forgetMass();
    forgetLoads();
  }
  if (status && isRunning(status) !== running) {
    running = !running;
    tab = "mass";
    notice("");
    if (!running) {
      endedMs = performance.now();
      play(status.last_run?.completed === false ? "trouble" : "done");
    }
  }
  if (next?.demo && !view?.demo) import("./demo.js");
  view = next;
  draw();
}

function draw() {
  const status = view?.status;
  const screen = !status ? "lost" : running ? "run" : tab;
  for (const section of document.querySelectorAll("section")) section.hidden = section.id !== screen;
  for (const button of byId("tabs").children) button.setAttribute("aria-current", button.dataset.tab === tab);
  reveal("tabs", status && !running);
  reveal("stop", running);
  reveal("start", screen === "mass" && status.mode === "guide");
  reveal("controls", view?.demo && screen === "run");
  const deaf = status && (!status.bus.open || view.lacking.some((need) => need.essential));
  say("link", !status ? "Not live" : deaf ? "No data from the truck" : view.demo ? "Simulated" : "Live");
  byId("link").className = deaf ? "badge bad" : "";
  say("speed", status?.speed_mps == null ? "" : `${Math.round(KMH_PER_MPS * status.speed_mps)} km/h`);
  showRun(screen === "run" ? status : null);
  if (screen === "lost") showLoss();
  if (screen === "loads") showLoads();
  if (screen === "truck") showTruck(view);
  if (screen === "mass") {
    showMass(view);
    say("start", status.status === "valid" ? "Weigh again" : "Start weighing");
    byId("start").disabled = performance.now() - endedMs < SECOND_TAP_MS;
  }
}

function showLoss() {
  say("lost-title", view ? "No daemon" : "Link lost");
  const why = locked ? "Scan the QR code again." : "Trying to reach the truck's computer.";
  say("lost-why", (running ? "No cues. Drive as usual. " : "") + (view ? `${sentence(view.problem)}.` : why));
}

byId("start").onclick = async () => {
  notice("");
  const answer = await request("start", { fresh: view?.status?.status === "valid" });
  if (running) return;
  if (!answer.accepted) return notice(`Cannot start: ${answer.error ?? answer.unmet.join("; ")}.`);
  // A run that has nothing to add ends before it can be seen.
  const endedBeforeMs = endedMs;
  setTimeout(() => {
    const run = view?.status?.last_run;
    if (run && !running && endedMs === endedBeforeMs) notice(`The run ended at once: ${run.end_detail}.`);
  }, SECOND_TAP_MS);
};

byId("stop").onclick = async () => {
  const answer = await request("abort", {}, 1500);
  if (answer.error) notice("The stop may not have got through. Use the brake.");
};

for (const button of byId("tabs").children) {
  button.onclick = () => {
    tab = button.dataset.tab;
    notice("");
    forgetLoads();
    forgetTicket();
    draw();
  };
}

// The phone's own setting decides, until the button is used.
const dark = matchMedia("(prefers-color-scheme: dark)");
function setTheme(night) {
  document.documentElement.dataset.theme = night ? "night" : "day";
  say("theme", night ? "Day" : "Night");
}
dark.onchange = () => setTheme(dark.matches);
byId("theme").onclick = () => {
  setTheme(document.documentElement.dataset.theme === "day");
  remembered("theme", `${document.documentElement.dataset.theme} ${new Date().toDateString()}`);
};
const [chosen, ...day] = (remembered("theme") ?? "").split(" ");
setTheme(day.join(" ") === new Date().toDateString() ? chosen === "night" : dark.matches);

// Browsers offer this on loopback only, as the page is not served over HTTPS.
addEventListener("click", () => navigator.wakeLock?.request().catch(() => {}));

// A refused WebSocket does not say why.
setInterval(async () => {
  locked = !view && Boolean((await request("loads", null, 2000)).locked);
}, 3000);

watch(update);
