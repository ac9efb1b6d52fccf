// Tonight's alarms from the bed's journal: when each began, how long it lasted, and who silenced it.

import { clockTime, duration } from "./format.js";
import { $, bedPath, element, setText } from "./page.js";

const AGAIN_MS = 10_000;
const MOST_SHOWN = 200;
const RANK = { low: 0, medium: 1, high: 2 };
const VIA = { page: "on a page", http: "from a program", mqtt: "through MQTT", zeromq: "through ZeroMQ", command_line: "on the command line" };

/** The noon that began this night. Until 18:00 last night is kept too, to be looked back on. */
function nightStart(now) {
  const start = new Date(now);
  if (start.getHours() < 18) start.setDate(start.getDate() - 1);
  start.setHours(12, 0, 0, 0);
  return start.toISOString();
}

function who(by) {
  if (!by) return "";
  const how = [by.name && `by ${by.name}`, VIA[by.via] ?? by.via].filter(Boolean).join(", ");
  return by.address ? `${how} (${by.address})` : how;
}

/** One alarm's line, from its `alerts` and from the `commands` of the night. */
function lineOf(alerts, commands, titles) {
  const [first] = alerts;
  const end = alerts.find(({ state }) => state === "cleared");
  const worst = alerts.reduce((a, b) => (RANK[b.priority] >= RANK[a.priority] ? b : a));
  const onset = new Date(Date.parse(first.time) - 1000 * (first.elapsed_s - first.onset_s));
  const soundedUntil = alerts.findLast(({ state, latched }) => state === "cleared" && !latched)?.time ?? "9";
  const pauses = commands.filter(({ command, duration_s, time }) => command === "pause" && duration_s && first.time <= time && time <= soundedUntil);
  const silencings = [
    ...alerts.filter(({ state }) => state === "acknowledged").map((alert) => ["Acknowledged", alert]),
    ...pauses.map((pause) => ["Sound paused", pause]),
    ...(end?.by ? [["Ended by standby", end]] : []), // no other command ends an alarm that goes on
  ].sort(([, a], [, b]) => a.time.localeCompare(b.time));
  const title = titles[`${worst.kind} ${worst.cause}`] ?? titles[worst.kind] ?? worst.kind;
  const length = end ? duration(end.elapsed_s - end.onset_s) : "goes on";
  const answers = silencings.map(([what, { time, by }]) => `${what} at ${clockTime(new Date(time))} ${who(by)}`.trim());
  const line = element("li");
  line.dataset.level = worst.priority;
  line.append(
    element("time", "", clockTime(onset)),
    element("strong", "", `${title}${worst.sensor ? ` (${worst.sensor})` : ""} · ${length} · ${worst.priority}`),
    element("small", "", answers.join(". ") || (worst.priority === "low" ? "Did not sound" : "Nobody silenced it")),
  );
  return line;
}

async function get(path) {
  const reply = await fetch(path, { signal: AbortSignal.timeout(AGAIN_MS) });
  if (!reply.ok) throw new Error(reply.statusText);
  return reply.json();
}

export class Tonight {
  readMs = -Infinity;

  /** Reads what is new in the journal when `bed`'s alarms have changed, and now and then besides. */
  async follow(bed) {
    const key = JSON.stringify([bed.paused_s > 0, [...bed.alarms, ...bed.latched].map(({ id, state, priority }) => [id, state, priority])]);
    if (this.reading || (key === this.key && performance.now() - this.readMs < AGAIN_MS)) return;
    Object.assign(this, { key, reading: true, readMs: performance.now() });
    try {
      const since = nightStart(bed.time ?? Date.now());
      if (since !== this.since) Object.assign(this, { since, alerts: { messages: [] }, commands: { messages: [] } });
      this.titles ??= await get("/titles.json");
      for (const part of ["alerts", "commands"]) await this.read(`${bedPath(bed.bed)}/${part}`, this[part]);
      this.draw();
    } catch {
      setText($("tonight-note"), "The journal cannot be read just now, so alarms may be missing here.");
    }
    this.reading = false;
  }

  async read(path, kept) {
    for (let more = true; more; ) {
      const page = await get(`${path}?${new URLSearchParams({ since: this.since, ...(kept.after && { after: kept.after }) })}`);
      kept.messages.push(...page.messages);
      kept.after = page.next ?? kept.after;
      more = page.more;
    }
  }

  draw() {
    const byId = new Map();
    for (const alert of this.alerts.messages) byId.set(alert.id, [...(byId.get(alert.id) ?? []), alert]);
    const newest = [...byId.values()].slice(-MOST_SHOWN).reverse();
    $("alarms").replaceChildren(...newest.map((alerts) => lineOf(alerts, this.commands.messages, this.titles)));
    const since = new Date(this.since).toLocaleString([], { weekday: "long", hour: "2-digit", minute: "2-digit", hourCycle: "h23" });
    const count = byId.size > MOST_SHOWN ? `The latest ${MOST_SHOWN} of ${byId.size}` : byId.size || "None";
    setText($("tonight-note"), `${count} since ${since}`);
  }
}
