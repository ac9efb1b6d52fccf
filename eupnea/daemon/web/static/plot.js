// Draws evenly spaced samples, with null for a gap, on a canvas of any size.

import { element } from "./page.js";

// A kind that is not listed takes the colour of effort.
const COLOURS = { flow: "breath", cannula: "breath", ecg: "heart", pulse: "heart", rr: "heart", ppg: "oxygen", spo2: "oxygen" };

/** A labelled canvas for a channel. Its title comes from the daemon's table of kinds. */
export function strip({ name, kind, title }, note = "") {
  const figure = element("figure", `strip ${COLOURS[kind] ?? "effort"} ${kind}`);
  const caption = element("figcaption", "", title.replace("O2", "O₂") + name.slice(kind.length).replace("-", " "));
  const canvas = element("canvas");
  caption.append(element("small", "", note));
  figure.append(caption, canvas);
  return { figure, canvas, note: caption.lastChild };
}

export function extent(samples) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of samples) {
    if (value === null) continue;
    if (value < low) low = value;
    if (value > high) high = value;
  }
  return low <= high ? [low, high] : null;
}

export function plot(canvas, { samples, first, rate_hz: rateHz }, [fromS, untilS], range) {
  const scale = devicePixelRatio;
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((size) => Math.round(size * scale));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.clearRect(0, 0, width, height);
  if (!range) return;
  const [low, high] = range;
  const margin = 3 * scale;
  const step = width / (untilS - fromS) / rateHz;
  const left = (first - fromS * rateHz) * step;
  pen.beginPath();
  let down = false;
  for (let i = Math.max(Math.floor(-left / step), 0); i < samples.length; i++) {
    if (samples[i] !== null) {
      const share = high > low ? Math.min(Math.max((samples[i] - low) / (high - low), 0), 1) : 0.5;
      pen[down ? "lineTo" : "moveTo"](left + i * step, height - margin - share * (height - 2 * margin));
    }
    down = samples[i] !== null;
  }
  const { color, fontSize } = getComputedStyle(canvas); // lines grow with the type, for a wall screen
  Object.assign(pen, { strokeStyle: color, lineWidth: 0.107 * parseFloat(fontSize) * scale, lineJoin: "round" });
  pen.stroke();
}
