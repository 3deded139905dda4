// Each event has its own tune, so that the driver need not look. Notes are [Hz, seconds].
// All lie above an engine's rumble, and where a phone's speaker is loud.

import { byId, remembered, say } from "./show.js";

const TUNES = {
  accelerate: [[660, 0.1], [880, 0.1], [1320, 0.2]],
  lift: [[780, 0.4]],
  retard: [[880, 0.1], [660, 0.1], [440, 0.25]],
  paused: [[780, 0.08], [0, 0.08], [780, 0.08]],
  soon: [[1760, 0.04]],
  weighed: [[1047, 0.12], [0, 0.06], [1047, 0.12], [0, 0.06], [1568, 0.5]],
  doubt: [[1047, 0.3], [0, 0.06], [988, 0.5]],
  over: [[1400, 0.25], [950, 0.25], [1400, 0.25], [950, 0.25], [1400, 0.25], [950, 0.25]],
  trouble: [[500, 0.15], [0, 0.08], [500, 0.15], [0, 0.08], [500, 0.15], [0, 0.08], [500, 0.15]],
};

let audio = null;
let playing = null;
let wanted = remembered("sound") !== "off";

export function play(name) {
  // A suspended context would keep the tune and play it late.
  if (!wanted || audio?.state !== "running" || !TUNES[name]) return;
  playing?.stop();
  playing = new OscillatorNode(audio, { type: ["trouble", "over"].includes(name) ? "square" : "triangle" });
  const volume = new GainNode(audio, { gain: 0 });
  playing.connect(volume).connect(audio.destination);
  let atS = audio.currentTime;
  for (const [pitchHz, lengthS] of TUNES[name]) {
    if (pitchHz) playing.frequency.setValueAtTime(pitchHz, atS);
    volume.gain.setTargetAtTime(pitchHz ? 0.9 : 0, atS, 0.004);
    atS += lengthS;
  }
  volume.gain.setTargetAtTime(0, atS, 0.004);
  playing.start();
  playing.stop(atS + 0.05);
}

function label() {
  say("sound", !wanted ? "Sound off" : audio?.state === "running" ? "Sound on" : "Tap for sound");
}

// Browsers allow sound only after a touch or a key.
function unlock() {
  if (navigator.audioSession) navigator.audioSession.type = "playback"; // despite the silent switch
  audio ??= new AudioContext();
  audio.onstatechange = label;
  return audio.resume().then(label);
}

addEventListener("click", unlock);
addEventListener("keydown", unlock);
byId("sound").onclick = () => {
  wanted = !wanted || audio?.state !== "running";
  remembered("sound", wanted ? "on" : "off");
  unlock().then(() => play("accelerate"));
};
label();
