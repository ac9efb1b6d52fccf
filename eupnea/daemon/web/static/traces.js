// The scrolling signals and the trends of the bed view.

import { element, number, setText } from "./page.js";
import { extent, plot, strip } from "./plot.js";

const WINDOW_S = { ecg: 8, ppg: 8 };
const BREATHING_WINDOW_S = 30;
const BEHIND_S = 0.3; // room for uneven deliveries
const TREND_S = 600;
const TRENDS = {
  apnea_probability: { title: "Apnea probability", digits: 2, range: [0, 1] },
  energy: { title: "Airflow energy", digits: 2, range: [0, 4] }, // fixed, or one sigh would flatten it
  fuzzy_entropy: { title: "Airflow entropy", digits: 2 },
  ptt_ms: { title: "PTT, ms", digits: 0 },
  sound_energy: { title: "Breath sound", digits: 2 },
  sound_rate_bpm: { title: "Breaths heard, /min", digits: 0 },
  snore: { title: "Snoring", digits: 2, range: [0, 1] },
  wheeze_probability: { title: "Wheeze probability", digits: 2, range: [0, 1] },
};

class Trace {
  constructor(parent, channel) {
    this.windowS = WINDOW_S[channel.kind] ?? BREATHING_WINDOW_S;
    Object.assign(this, strip(channel, `${this.windowS} s`), { samples: [], first: 0, shownS: 0, span: 0 });
    parent.append(this.figure);
  }

  add({ samples, first, rate_hz }) {
    if (first !== this.first + this.samples.length) Object.assign(this, { samples: [], first });
    const kept = this.samples.concat(samples).slice(-Math.ceil((this.windowS + 2) * rate_hz));
    Object.assign(this, { samples: kept, first: first + samples.length - kept.length, rate_hz });
  }

  draw(passedS) {
    const endS = (this.first + this.samples.length) / this.rate_hz;
    const aheadS = endS - BEHIND_S - this.shownS;
    this.shownS += Math.abs(aheadS) > 1.5 ? aheadS : passedS * Math.max(1 + aheadS, 0);
    const [low, high] = extent(this.samples) ?? [0, 0];
    // Breathing keeps its scale for minutes: blown up, the noise of an apnea would look like breaths.
    const keptS = this.windowS === BREATHING_WINDOW_S ? (high - low < 0.25 * this.span ? 1800 : 30) : 3;
    this.span = Math.max(high - low, this.span * Math.exp(-passedS / keptS));
    const range = [(low + high - this.span) / 2, (low + high + this.span) / 2];
    plot(this.canvas, this, [this.shownS - this.windowS, this.shownS], range);
  }
}

export class Traces {
  constructor(parent) {
    Object.assign(this, { parent, traces: new Map(), drawnMs: 0 });
    requestAnimationFrame((ms) => this.frame(ms));
  }

  clear() {
    for (const trace of this.traces.values()) trace.samples = [];
  }

  add(channels) {
    for (const channel of channels) {
      if (!this.traces.has(channel.name)) this.traces.set(channel.name, new Trace(this.parent, channel));
      this.traces.get(channel.name).add(channel);
    }
    this.parent.hidden = !channels.length;
  }

  frame(nowMs) {
    if (nowMs - this.drawnMs > 30) {
      for (const trace of this.traces.values()) trace.draw(Math.min(nowMs - this.drawnMs, 1000) / 1000);
      this.drawnMs = nowMs;
    }
    requestAnimationFrame((ms) => this.frame(ms));
  }
}

export class Trends {
  constructor(parent) {
    this.trends = Object.entries(TRENDS).map(([key, look]) => {
      const figure = element("figure", "trend card");
      const [caption, value, canvas] = [element("figcaption", "", look.title), element("b"), element("canvas")];
      const note = element("small");
      caption.append(note, value);
      figure.append(caption, canvas);
      figure.hidden = true; // until its first value: a bed shows only what its sensors can give
      parent.append(figure);
      return { key, ...look, figure, note, value, canvas, samples: [] };
    });
  }

  clear() {
    for (const trend of this.trends) trend.samples = [];
    this.draw();
  }

  add(columns) {
    if (!columns.time_s.length) return;
    for (const trend of this.trends) {
      trend.samples = trend.samples.concat(columns[trend.key]).slice(-TREND_S);
      trend.figure.hidden &&= columns[trend.key].every((value) => value === null);
    }
    this.draw();
  }

  draw() {
    for (const { samples, value, digits, canvas, range, note } of this.trends) {
      const spanS = Math.max(Math.ceil(samples.length / 120) * 120, 120);
      setText(note, `${spanS / 60} min`);
      setText(value, number(samples.at(-1), digits));
      plot(canvas, { samples, first: spanS - samples.length, rate_hz: 1 }, [0, spanS], range ?? extent(samples));
    }
  }
}
