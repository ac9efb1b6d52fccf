// A bed's state in a sign and a few words, so that nothing rests on colour alone.

import { duration } from "./page.js";

const RANK = { low: 1, medium: 2, high: 3 };
const SIGNS = { low: "!", medium: "!!", high: "!!!" };

export const STANDBY = { level: "standby", sign: "‖", headline: "Standby: not monitoring", urgency: 0 };

/** Within a priority, the patient comes before the equipment, and an apnea before all. */
function urgency(alarm) {
  const reasons = [!alarm.latched, !alarm.technical, alarm.state !== "acknowledged", alarm.kind === "apnea"];
  return reasons.reduce((sum, reason, place) => sum + reason / 2 ** (place + 1), RANK[alarm.priority]);
}

/** The worst first, except that no alarm that has ended hides one that goes on. Those come newest first. */
export const alarmsOf = (bed) => [...[...bed.alarms].sort((a, b) => urgency(b) - urgency(a)), ...[...bed.latched].reverse()];

export const needsAnswer = (bed) => alarmsOf(bed).some((alarm) => alarm.state !== "acknowledged");

export function describe(alarm, bed) {
  const { title } = alarm;
  const words = alarm.message === title ? [] : [alarm.message];
  if (alarm.latched) {
    const lasted = duration(alarm.elapsed_s - alarm.onset_s);
    words.push(`Alarm lasted ${lasted}, ended ${duration(bed.elapsed_s - alarm.elapsed_s)} ago`);
  } else {
    words.push(`For ${duration(Math.max(bed.elapsed_s, alarm.elapsed_s) - alarm.onset_s)}`);
  }
  words.push(`${alarm.priority} priority`);
  if (alarm.state === "acknowledged") words.push("acknowledged");
  else if (alarm.reminder && !alarm.latched) words.push("reminder: it has not ended");
  return {
    level: alarm.priority + (alarm.state === "acknowledged" ? " answered" : alarm.latched ? " ended" : ""),
    sign: SIGNS[alarm.priority],
    headline: alarm.latched ? `${title} earlier` : title,
    subline: words.filter(Boolean).join(" · "),
  };
}

export function staleState(headline, why, bed) {
  const [last] = bed?.alarms.length ? alarmsOf(bed) : [];
  const subline = why + (last ? ` Last known alarm: ${last.title.toLowerCase()}.` : "");
  return { level: "stale", sign: "?", headline, subline, urgency: Math.max(last ? urgency(last) : 0, 1.9) };
}

export function linkState(link, bed) {
  if (link.opening) return staleState("Connecting", "");
  const why = `Nothing from the monitor for ${duration(link.silentS)}. Check on the patient. Reconnecting.`;
  return staleState("No data", why, bed);
}

export function bedState(bed) {
  if (!bed.online) return staleState("Offline", "This bed is not reporting.", bed);
  const [worst] = alarmsOf(bed);
  if (worst) {
    const state = { ...describe(worst, bed), urgency: Math.max(...alarmsOf(bed).map(urgency)) };
    return bed.standby ? { ...state, headline: `${state.headline}, on standby` } : state;
  }
  if (bed.standby) return { ...STANDBY, subline: "No alarm will sound for the patient or the sensors." };
  const { since_breath_s: sinceS, breathing_rate_bpm: rate } = bed.vitals;
  const quiet = (sign, headline, subline, level = "waiting") => ({ level, sign, headline, subline, urgency: 0 });
  const [hasAirflow, hasBelts] = ["airflow", "effort"].map((what) => bed.shows.includes(what));
  if (bed.monitoring && !hasAirflow) {
    // Belts go on moving against a shut airway, so their rate does not show that air moves.
    const caveat = hasBelts ? "Airflow is not measured, and belts cannot see a blocked airway." : "Airflow is not measured.";
    return { ...quiet("✓", "No alarms", `Watching ${bed.basis.join(", ")}. ${caveat}`, "ok"), caveat };
  }
  if (hasAirflow && rate != null && sinceS < 10) return quiet("✓", "Breathing", "The monitor is working. No alarms.", "ok");
  if (sinceS != null) return quiet("…", "Waiting for a breath", "The monitor is working.");
  return quiet("…", "Starting", "Waiting for the first breaths.");
}
