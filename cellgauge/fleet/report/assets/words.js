// Puts numbers and verdicts into the words that a pilot reads.

const HOUR_S = 3600;
const DAY_S = 86400;
const Z_95 = 1.96; // A normal distribution has 95 % of its values within this many standard deviations.

const VERDICTS = {
  retire: { title: "Do not fly", tone: "alarm" },
  mixed: { title: "Sort its logs", tone: "other" },
  watch: { title: "Keep an eye on", tone: "other" },
  unknown: { title: "Not judged", tone: "faint" },
  sound: { title: "No fault found", tone: "safe" },
};

const RETIRED_BY_USER = { title: "Retired by you", tone: "alarm" };
const MARKS = { retired: "Retired", inspected: "Inspected", active: "Back in service" };

const GLOSSARY = {
  "95 % range": "The numbers in brackets, and the shade around a line. The truth lies within it 19 times in 20.",
  "At least":
    "The charge that the pack delivers 19 times in 20 at that load. It allows for the scatter from flight to " +
    "flight, and for the pack's worst recent run-out.",
  "Can give": "The charge that the pack can deliver, from full to the cut-off.",
  "Cell imbalance":
    "How far each cell's voltage lies from the median of all cells. A cell that sinks with the load has a high " +
    "resistance. One that sinks towards the end holds less than the others.",
  Coherence:
    "How well the current explains the voltage's changes, from 0 to 1. Where it is low, the instant resistance " +
    "cannot be measured, and its line has a gap.",
  "Cut-off": "The voltage of one cell, under load, at which the pack counts as spent.",
  Cycles: "All the charge that the pack has given, in units of its rated capacity.",
  "Expected time": "The time until the cut-off, if the recent load goes on.",
  Gauge: "The share of the pack's capacity that is left, as cellgauge estimates it.",
  "Holds, of its rating": "The pack's capacity as a share of its rating. Under load, it gives less.",
  Hours: "The time that the logs of the pack's flights cover, on the ground too.",
  "Instant resistance":
    "How far the voltage follows a quick change of the current, at the pack's temperature of the moment. It is " +
    "only a part of the sustained resistance, so it is usually much lower.",
  "Left at the end": "The share of the pack's capacity that was left when the flight ended.",
  "Of what it should":
    "What the pack can give, as a share of what it should give. That is its rating, less what the cold or a heavy " +
    "load costs any pack. Without a rating, the pack is compared with its own past or with its fleet.",
  "Ran out": "The pack reached the cut-off under load. A weak pack can do so while it seems to have charge left.",
  Reserve: "The share of the capacity that should be left on landing.",
  "Safe time": "The time that the pack lasts 19 times in 20. Land when it falls below the time that landing takes.",
  "Sustained resistance":
    "The voltage that the pack loses for each ampere of a lasting load, at half charge and 25 °C. It includes " +
    "the sag that builds up slowly, and is learned over all flights so far.",
  Usable:
    "The share left of what the pack can deliver at this load before the cut-off. A heavy load, the cold or a " +
    "weak cell puts it below the gauge's line.",
  "Used from full": "The charge that was missing from a full pack when the flight ended.",
};

const isKnown = (value) => value !== null && value !== undefined;
const percent = (share) => `${Math.round(100 * share)} %`;
const threeDigits = (value) => (value < 999.5 ? value.toPrecision(3) : value.toFixed(0));
const ratingText = (ratedAh) => `${Number(ratedAh.toPrecision(3))} Ah`;
const ampereHours = (chargeAh) => `${threeDigits(chargeAh)} Ah`;
const milliohms = (resistanceOhm) => `${threeDigits(1000 * resistanceOhm)} mΩ`;
const volts = (voltageV) => `${voltageV.toFixed(2)} V`;
const cyclesText = (cycles) => cycles.toFixed(1);
const hours = (seconds) => `${(seconds / HOUR_S).toFixed(1)} h`;
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** Return a text with a capital letter and one full stop. */
function sentence(text) {
  return `${text[0].toUpperCase()}${text.slice(1).replace(/\.$/, "")}.`;
}

/** Return a value in words, or null if it is unknown. */
function ifKnown(value, inWords) {
  return isKnown(value) ? inWords(value) : null;
}

/** Return a date such as "2025-01-31 14:05:09" without its seconds. Midnight means that only the day is known. */
function dateText(date) {
  return date.replace(/ 00:00:00$/, "").slice(0, "2025-01-31 14:05".length);
}

/** Return a Unix time as the logbook writes a date, which is in UTC. */
function dateOf(unixS) {
  return new Date(1000 * unixS).toJSON()?.slice(0, "2025-01-31T14:05:09".length).replace("T", " ");
}

/** Return the charge that a pack can deliver with its 95 % range, such as "2.15 Ah (2.07–2.23)", or null. */
function usableText({ usable_ah, usable_std_ah }) {
  if (!isKnown(usable_ah)) return null;
  if (!usable_std_ah) return ampereHours(usable_ah);
  const decimals = threeDigits(usable_ah).split(".")[1]?.length ?? 0;
  const edge = (sign) => Math.max(usable_ah + sign * Z_95 * usable_std_ah, 0).toFixed(decimals);
  return `${ampereHours(usable_ah)} (${edge(-1)}–${edge(1)})`;
}

/** Return a pack's share of what it should give. It is rounded down, as in the verdict's reasons. */
function shareText(share) {
  return `${Math.floor(100 * share)} %`;
}

/** Return a known health with its 95 % range, such as "91 % (88–94)". */
function healthText({ soh, soh_std }) {
  if (!soh_std) return percent(soh);
  const edge = (sign) => Math.max(Math.round(100 * (soh + sign * Z_95 * soh_std)), 0);
  return `${percent(soh)} (${edge(-1)}–${edge(1)})`;
}

/** Return a duration such as "7:05", or "1:07:05" from an hour up. */
function durationText(seconds) {
  const wholeS = Math.round(seconds);
  const twoDigits = (value) => String(Math.floor(value % 60)).padStart(2, "0");
  if (wholeS < HOUR_S) return `${Math.floor(wholeS / 60)}:${twoDigits(wholeS)}`;
  return `${Math.floor(wholeS / HOUR_S)}:${twoDigits(wholeS / 60)}:${twoDigits(wholeS)}`;
}

/** Return a state of charge with its 95 % range, such as "42 % (38–46)", or "unknown" if that range is too wide. */
function socText(soc, std) {
  const low = Math.max(soc - Z_95 * std, 0);
  const high = Math.min(soc + Z_95 * std, 1);
  if (high - low > about.unknown_band) return "unknown";
  return `${percent(soc)} (${Math.round(100 * low)}–${Math.round(100 * high)})`;
}

/** Return the name of the colour in which a finding is shown. */
function toneOf({ topic, code }) {
  if (topic === "pack" || code === "ran_out") return "alarm";
  return topic === "settings" ? "" : "other";
}

/** Return a finding as a point for `addPoints`. `subjects` are the flights that have the finding. */
function pointOf(finding, subjects = []) {
  return { title: finding.title, tone: toneOf(finding), subjects, why: finding.detail };
}
