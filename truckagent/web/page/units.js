// Tonnes and km/h, or pounds and mph. The daemon speaks in kg and m/s.

import { byId, remembered, say } from "./show.js";

const KG_PER_LB = 0.45359237;
const MPS_PER_MPH = 0.44704;
const KMH_PER_MPS = 3.6;

export let unit = remembered("unit") === "lb" ? "lb" : "kg";

export function switchUnit() {
  unit = unit === "kg" ? "lb" : "kg";
  remembered("unit", unit);
  say("unit", unit);
}

// Drivers read a comma as a decimal point or as a thousands mark, so there is none.
export const grouped = (digits) => String(digits).replace(/^-?\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, "\u00a0"));

function stepped(kg, round) {
  if (unit === "lb") return grouped(100 * round(kg / KG_PER_LB / 100));
  return (round(kg / 100) / 10).toFixed(1);
}

export const roughly = (kg, round = Math.round) => `${stepped(kg, round)}\u00a0${unit === "lb" ? "lb" : "t"}`;
export const exactly = (kg) => `${grouped(Math.round(unit === "lb" ? kg / KG_PER_LB : kg))}\u00a0${unit}`;

// Rounded outward, so that it never looks narrower than it is.
export const range = ([lowKg, highKg]) => `${stepped(lowKg, Math.floor)} to ${roughly(highKg, Math.ceil)}`;

export const speed = (mps, round = Math.round) =>
  unit === "lb" ? `${round(mps / MPS_PER_MPH)}\u00a0mph` : `${round(mps * KMH_PER_MPS)}\u00a0km/h`;

// The speeds in a text are upper limits.
export const withSpeeds = (text) => text.replace(/([\d.]+) m\/s/g, (_, mps) => speed(Number(mps), Math.floor));

byId("unit").textContent = unit;
