// Follows every bed for a page, and sounds what state.js decides. Every page hears all beds.

import { Link } from "./link.js";
import { command } from "./page.js";
import { sound } from "./sound.js";
import { bedState, CONNECTING, outageOf, soundingOf, unheardState, worstFirst } from "./state.js";

const IDS_A_REQUEST = 12; // a request has at most 4,096 bytes

/** Losses stay acknowledged from one page of a tab to the next, but a reload starts afresh. */
function earlierAnswers() {
  const reloaded = performance.getEntriesByType("navigation")[0]?.type === "reload";
  return new Set(JSON.parse((!reloaded && sessionStorage.getItem("answers")) || "[]"));
}

export class Watch {
  beds = new Map();
  /** The ids of the page's own alarms that have been acknowledged. */
  answers = earlierAnswers();
  /** A bed's state is the same object until the bed changes, so that a page can skip drawing it. */
  states = new Map();
  wasOut = false;

  /**
   * `onMessage` gets each message of the link. `draw` gets `states`, the worst first; `outage`, a label
   * while no bed can be heard; and `sounding`, the entry that gives the tone.
   */
  constructor(query, onMessage, draw) {
    Object.assign(this, { onMessage, draw });
    this.link = new Link(query, this.take.bind(this), this.update.bind(this));
  }

  take(message, first) {
    if (first) {
      // A bed that a restarted server has not heard of stays here, as offline.
      for (const [name, bed] of this.beds) this.beds.set(name, { ...bed, online: false });
      this.states.clear();
    }
    for (const bed of message.beds) {
      this.beds.set(bed.bed, bed);
      this.states.delete(bed.bed);
    }
    this.onMessage(message, first);
  }

  update() {
    const outage = outageOf(this.link, [...this.beds.values()], this.answers);
    if (Boolean(outage) !== this.wasOut) this.states.clear();
    this.wasOut = Boolean(outage);
    for (const [name, bed] of this.beds) {
      if (!this.states.has(name)) this.states.set(name, outage ? unheardState(bed) : bedState(bed, this.answers));
    }
    const states = worstFirst([...this.states.values()]);
    const sources = outage ? [{ entries: [outage] }] : states;
    this.own = sources.flatMap(({ entries }) => entries.filter(({ own }) => own));
    if (!outage && !this.link.opening) this.keepAnswers(this.own.filter(({ answered }) => answered).map(({ id }) => id));
    const sounding = soundingOf(sources);
    sound(sounding?.tone ?? null);
    this.draw({ states, sounding, outage: outage ?? (this.link.opening ? CONNECTING : null) });
  }

  /** The losses of contact that wait to be acknowledged. */
  get losses() {
    return this.own.filter(({ lost, answered }) => lost && !answered);
  }

  /** Acknowledges `entries` and no others. The daemon leaves alone any that has got worse since. */
  acknowledge(entries, name) {
    const due = entries.filter(({ answered }) => !answered);
    const alarms = due.filter(({ own }) => !own).map(({ id, priority }) => [id, priority]);
    for (let first = 0; first < alarms.length; first += IDS_A_REQUEST) {
      command(name, "ack", { shown: Object.fromEntries(alarms.slice(first, first + IDS_A_REQUEST)) });
    }
    if (alarms.length === due.length) return;
    this.keepAnswers([...this.answers, ...due.filter(({ own }) => own).map(({ id }) => id)]);
    this.states.clear();
    this.update();
  }

  keepAnswers(ids) {
    this.answers = new Set(ids);
    const text = JSON.stringify(ids);
    if (text !== this.stored) sessionStorage.setItem("answers", (this.stored = text));
  }
}
