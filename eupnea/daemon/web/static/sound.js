// The alarm sound. Both tones are loaded at the start, so they play with the daemon gone too.

import { $ } from "./page.js";

const PHRASE_S = 1.9; // a brief alarm still sounds one medium burst, or half a high one

const audio = new AudioContext();
const tones = {};
let playing = null;

async function load(priority) {
  try {
    const reply = await fetch(`/tones/${priority}.wav`);
    tones[priority] = await audio.decodeAudioData(await reply.arrayBuffer());
  } catch {
    setTimeout(load, 2000, priority);
  }
}

/** `priority` is "high", "medium" or null. */
export function sound(priority) {
  const able = audio.state === "running" && Boolean(tones.high && tones.medium);
  $("muted").hidden = able || performance.now() < 1000;
  const wanted = able ? priority : null;
  if ((playing?.priority ?? null) === wanted) return;
  playing?.source.stop(wanted === "high" ? 0 : playing.startS + PHRASE_S);
  playing = null;
  if (wanted) {
    const source = new AudioBufferSourceNode(audio, { buffer: tones[wanted], loop: true });
    source.connect(audio.destination);
    source.start();
    playing = { priority: wanted, source, startS: audio.currentTime };
  }
  document.body.dataset.sound = wanted ?? "";
}

for (const type of ["click", "keydown"]) addEventListener(type, () => audio.resume());
load("medium");
load("high");
