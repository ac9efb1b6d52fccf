// The one rule of lost contact, and of what a page sounds. Losing a bed is an alarm that only the page can give.

import { sound } from "./sound.js";

const SERVER = Symbol("server"); // no bed can have this name

export class Contact {
  /** What is lost now (a bed's name, or SERVER), and whether that has been acknowledged. */
  losses = new Map();
  seenOnline = new Set();

  constructor(link) {
    this.link = link;
  }

  /**
   * Sounds the worst alarm of `beds`, and returns whether a loss waits to be acknowledged.
   * A loss sounds at medium priority, or at high if the bed was sounding high when last heard.
   */
  update(beds) {
    const { stale, opening, trouble, ownBeds } = this.link;
    const live = (bed) => bed.online && !stale;
    for (const bed of beds.filter(live)) this.seenOnline.add(bed.bed);
    // A broker also lists beds that were switched off long ago. A daemon's own beds should all be online.
    const lost = beds.filter((bed) => !live(bed) && (ownBeds || this.seenOnline.has(bed.bed))).map(({ bed }) => bed);
    if ((stale && !opening) || trouble) lost.push(SERVER);
    this.losses = new Map(lost.map((key) => [key, this.losses.get(key) ?? false]));
    const unanswered = [...this.losses.values()].includes(false);
    const due = beds.filter((bed) => live(bed) || this.losses.get(bed.bed) === false).map((bed) => bed.sounding);
    sound(due.includes("high") ? "high" : due.includes("medium") || unanswered ? "medium" : null);
    return unanswered;
  }

  /** Silences the present losses. A further one sounds again. */
  acknowledge() {
    for (const key of this.losses.keys()) this.losses.set(key, true);
  }
}
