// The one place that decides order, label and tone. It has no state and touches no page.
//
// Whatever needs attention is an entry: an alarm, lost contact, or a name that two daemons share.
// Entries have one order, for the lines of a bed and for the beds of a ward. The first gives the
// label, and the first that is not silenced gives the tone.

import { duration } from "./format.js";

const SIGNS = { low: "!", medium: "!!", high: "!!!" };
const byName = new Intl.Collator([], { numeric: true }).compare;

/** Danger now, then what has ended unseen, then a loss that is known of, then what is only shown. */
function tier({ priority, ended, lost, answered }) {
  if (ended) return 3;
  if (lost && answered && priority !== "high") return 2;
  return { high: 5, medium: 4, low: 1 }[priority];
}

/** Within a tier the patient comes before the equipment, and then an apnea before all. */
function entry(facts) {
  const { priority, ended, lost, answered, paused, technical, apnea } = facts;
  return {
    ...facts,
    urgency: 8 * tier(facts) + 4 * !technical + 2 * !answered + Boolean(apnea),
    tone: answered || paused || priority === "low" ? null : priority,
    level: `${lost ? "stale " : ""}${priority}${answered ? " answered" : ended ? " ended" : ""}`,
    sign: lost ? "?" : SIGNS[priority],
  };
}

/** The words that say how loud an entry is, and why it is silent. */
const loudness = (priority, answered, paused) => [`${priority} priority`, answered ? "acknowledged" : paused && "sound paused"];

const joined = (words) => words.filter(Boolean).map((part) => part.replace(/\.$/, "")).join("\xa0· ");

function alarmEntry(alarm, bed) {
  const { id, title, priority, technical, latched: ended } = alarm;
  const [answered, paused] = [alarm.state === "acknowledged", bed.paused_s > 0];
  const when = ended
    ? `Alarm lasted ${duration(alarm.elapsed_s - alarm.onset_s)}, ended ${duration(bed.elapsed_s - alarm.elapsed_s)} ago`
    : `For ${duration(Math.max(bed.elapsed_s, alarm.elapsed_s) - alarm.onset_s)}`;
  const reminder = alarm.reminder && !answered && !ended && "reminder: it has not ended";
  const headline = ended ? `${title} earlier` : title;
  const subline = joined([alarm.message !== title && alarm.message, when, ...loudness(priority, answered, paused), reminder]);
  return entry({ id, priority, ended, answered, paused, technical, apnea: alarm.kind.endsWith("apnea"), headline, subline });
}

/** An alarm that only the page can give, and that is acknowledged there. `answers` has the ids of those that are. */
function ownEntry(id, priority, headline, why, answers, lost = true) {
  const answered = answers.has(id);
  const subline = joined([why, ...loudness(priority, answered)]);
  return entry({ id, priority, own: true, lost, answered, technical: true, headline, subline });
}

const byUrgency = (a, b) => b.urgency - a.urgency;

/** Those that have ended come newest first. */
const alarmEntries = (bed) => [...bed.alarms, ...[...bed.latched].reverse()].map((alarm) => alarmEntry(alarm, bed)).sort(byUrgency);

const lastAlarm = ([worst]) => (worst ? `Last known alarm: ${worst.headline.toLowerCase()}.` : "");

/** A loss sounds at medium priority, or at high if a high alarm was the last that was heard. */
function lossEntry(id, headline, why, lastKnown, answers) {
  const priority = lastKnown.some((known) => known.priority === "high") ? "high" : "medium";
  return ownEntry(`${id} ${priority}`, priority, headline, `${why} ${lastAlarm(lastKnown)}`.trim(), answers);
}

function entriesOf(bed, answers) {
  const alarms = alarmEntries(bed);
  // The id holds the time of the last status, so that a further loss is a new one.
  if (!bed.online) return [lossEntry(`lost ${bed.bed} ${bed.elapsed_s}`, "Offline", "This bed is not reporting.", alarms, answers)];
  if (!bed.shared) return alarms;
  const why = "Check on both patients, and rename one bed";
  return [...alarms, ownEntry(`shared ${bed.bed}`, "medium", "Two monitors have this name", why, answers, false)].sort(byUrgency);
}

const quiet = (level, sign, headline, subline = "") => ({ level, sign, headline, subline, urgency: 0 });

export const CONNECTING = quiet("waiting", "…", "Connecting");

function quietLabel(bed) {
  if (bed.standby) return quiet("standby", "‖", "Standby: not monitoring", "No alarm will sound for the patient or the sensors.");
  const { since_breath_s: sinceS, breathing_rate_bpm: rate } = bed.vitals;
  const [hasAirflow, hasBelts] = ["airflow", "effort"].map((what) => bed.shows.includes(what));
  if (bed.monitoring && !hasAirflow) {
    // Belts go on moving against a shut airway, so their rate does not show that air moves.
    const caveat = hasBelts ? "Airflow is not measured, and belts cannot see a blocked airway." : "Airflow is not measured.";
    return { ...quiet("ok", "✓", "No alarms", `Watching ${bed.basis.join(", ")}. ${caveat}`), caveat };
  }
  if (hasAirflow && rate != null && sinceS < 10) return quiet("ok", "✓", "Breathing", "The monitor is working.");
  if (sinceS != null) return quiet("waiting", "…", "Waiting for a breath", "The monitor is working.");
  return quiet("waiting", "…", "Starting", "Waiting for the first breaths.");
}

/** A bed's `entries` in order, and its `label`. Only a `live` one has numbers and takes commands. */
export function bedState(bed, answers) {
  const entries = entriesOf(bed, answers);
  if (entries.length && bed.online && bed.standby) entries[0].headline += ", on standby";
  return { name: bed.bed, bed, entries, label: entries[0] ?? quietLabel(bed), live: bed.online && !bed.shared };
}

/** A bed while the server cannot be heard: `outageOf` speaks for all of them. */
export function unheardState(bed) {
  const lastKnown = alarmEntries(bed);
  const label = { ...lossEntry("", "No data", "", lastKnown, new Set()), caveat: lastAlarm(lastKnown) };
  return { name: bed.bed, bed, entries: [], label, live: false };
}

/** The entry for a server or a broker that cannot be heard, or null. */
export function outageOf(link, beds, answers) {
  if (!link.refusal && (link.opening || !(link.stale || link.trouble))) return null;
  const silence = `Nothing from the monitor for ${duration(link.silentS)}. Check on the patient. Reconnecting.`;
  const { headline, why } = link.refusal ?? { headline: "No data", why: link.stale ? silence : `${link.trouble}. Reconnecting.` };
  return lossEntry("outage", headline, why, beds.flatMap(alarmEntries).sort(byUrgency), answers);
}

/** The states with the worst first, and beds on standby before the other quiet ones. */
export const worstFirst = (states) =>
  states.sort((a, b) => byUrgency(a.label, b.label) || b.bed.standby - a.bed.standby || byName(a.name, b.name));

/** The entry that gives the tone, with its bed's `name`, or null for silence. `states` are in order. */
export function soundingOf(states) {
  let first = null;
  for (const { name, entries } of states) {
    const due = entries.find(({ tone }) => tone);
    if (due && !(first?.urgency >= due.urgency)) first = { ...due, name };
  }
  return first;
}

/** `label` with its bed's name in front, if it has one. */
export const named = (label, name) => (name ? { ...label, headline: `${name}: ${label.headline.replace(/^./, (c) => c.toLowerCase())}` } : label);

/** Where the worst alarm, `label`, has been silenced, the tone is another's, which must be named too. */
export const alsoSounding = (label, sounding) => sounding && !label.tone && named(sounding, `Sounding for ${sounding.name}`);

/** For the page of the bed called `name`: the other bed whose tone is heard, or else the worst one, unless its alarm is low. */
export function elsewhereOf(states, name, sounding) {
  const others = states.filter((state) => state.name !== name && state.label.urgency && state.label.priority !== "low");
  if (!others.length) return null;
  const first = sounding && sounding.name !== name ? sounding : { ...others[0].label, name: others[0].name };
  const { headline } = named(first, `Another bed, ${first.name}`);
  return { ...first, headline: others.length > 1 ? `${headline}, and ${others.length - 1} more` : headline };
}

/** The label of a whole ward. `states` are in order. */
export function wardLabel(states) {
  if (!states.length) return quiet("waiting", "…", "No beds yet");
  const online = states.filter(({ bed }) => bed.online);
  const alarming = online.filter(({ entries }) => entries.length).length;
  const onStandby = online.filter(({ bed }) => bed.standby).length;
  const counts = [`${online.length} online`, `${alarming} in alarm`, `${states.length - online.length} offline`];
  const subline = joined([...counts, onStandby && `${onStandby} on standby`].map((count) => count && count.replaceAll(" ", "\xa0")));
  const [{ name, label }] = states;
  if (label.urgency) return { ...named(label, name), subline: joined([...loudness(label.priority, label.answered, label.paused), subline]) };
  if (onStandby) return quiet("standby", "‖", `${onStandby} on standby, not monitored`, subline);
  return quiet("ok", "✓", "No alarms", subline);
}
