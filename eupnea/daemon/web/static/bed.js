import { EntryList } from "./entries.js";
import { $, command, duration, number, onKey, setList, setText, setWords, showLink, showState } from "./page.js";
import { elsewhereOf } from "./state.js";
import { Tonight } from "./tonight.js";
import { Traces, Trends } from "./traces.js";
import { Watch } from "./watch.js";

const VITALS = ["since_breath_s", "breathing_rate_bpm", "spo2", "pulse_bpm"];
const MOST_LATCHED = 100; // the daemon sends only the newest
const SENSOR_SIGNS = { ok: "✓", starting: "…", poor: "!", lost: "✕" };
const LIMITS = {
  apnea_medium_s: (s) => `No breath for ${s} s`,
  apnea_high_s: (s) => `No breath for ${s} s: high priority`,
  slow_breathing_bpm: (rate) => `${rate} breaths a minute or fewer`,
  fast_breathing_bpm: (rate) => `Over ${rate} breaths a minute`,
  low_spo2: (spo2) => `SpO₂ under ${spo2} %`,
  critical_spo2: (spo2) => `SpO₂ under ${spo2} %: high priority`,
  high_spo2: (spo2) => `SpO₂ over ${spo2} %`,
  bradycardia_bpm: (rate) => `Pulse under ${rate}`,
  tachycardia_bpm: (rate) => `Pulse over ${rate}`,
  delay_s: (s) => `SpO₂ and pulse: after ${s} s past the limit`,
  lost_oximeter_s: (s) => `Oximeter lost for ${s} s`,
};

const traces = new Traces($("traces"));
const trends = new Trends($("trends"));
const others = new EntryList($("others"));
const tonight = new Tonight();
let name = new URLSearchParams(location.search).get("bed") ?? "";
const watch = new Watch(`?bed=${encodeURIComponent(name)}`, take, draw);
/** What is drawn now: the banner's label, and the bed while it has numbers and takes commands. */
let label = null;
let bed = null;

function take(message, first) {
  if (first) for (const part of [traces, trends]) part.clear();
  name = message.bed;
  $("to-ward").hidden = message.own_beds === 1;
  $("to-nights").hidden = $("tonight").hidden = !message.own_beds; // a ward keeps no nights
  $("to-nights").href = `/nights?bed=${encodeURIComponent(name)}`;
  $("sign-out").hidden = !message.signed_in;
  if (message.traces) traces.add(message.traces);
  if (message.trend) trends.add(message.trend);
  $("traces").classList.toggle("shed", !message.traces);
  setText($("no-traces"), message.traces ? "" : (message.no_traces ?? "The monitor is too busy to draw traces."));
  if (message.own_beds) tonight.follow(watch.beds.get(name));
}

function draw({ states, sounding, outage }) {
  const state = outage ? null : states.find((state) => state.name === name);
  label = outage ?? state.label;
  const elsewhere = state && elsewhereOf(states, name, sounding);
  bed = state?.live ? state.bed : null;
  setWords($("title"), name || "eupnea");
  drawBanner(state?.entries ?? [label]);
  showLink($("elsewhere"), elsewhere, elsewhere?.name);
  $("ack-losses").hidden = !elsewhere || watch.losses.every((loss) => loss === label);
  if (elsewhere?.tone && !label.tone) document.title = `${elsewhere.sign} ${elsewhere.headline}`;
  drawReadings(state?.bed.limits ?? {});
}

function drawBanner(entries) {
  showState(label, name || "eupnea");
  others.draw(entries.slice(1));
  const atLeast = bed?.latched.length >= MOST_LATCHED ? "At least " : "";
  setText($("count"), entries.length > 2 ? `${atLeast}${entries.length - 1} more alarms:` : "");
  $("ack").hidden = !entries.some(({ id, answered }) => id && !answered);
  $("pause").hidden = !(bed?.sounding || bed?.paused_s);
  setText($("pause"), bed?.paused_s ? `Sound paused ${duration(bed.paused_s)} · resume` : "Pause sound 2\xa0min");
  $("standby").hidden = !bed;
  setText($("standby"), bed?.standby ? "End standby" : "Standby");
}

function drawReadings(limits) {
  document.body.classList.toggle("stale", !bed);
  document.body.classList.toggle("standby", Boolean(bed?.standby));
  for (const key of VITALS) setText($(key), number(bed?.standby ? null : bed?.vitals[key]));
  const position = bed?.vitals.position && !bed.standby ? [["ok", `Body position: ${bed.vitals.position}`]] : [];
  setList($("sensors"), [...position, ...(bed?.sensors.map(sensorItem) ?? [])]);
  setText($("notes"), bed?.notes.join(" ") ?? "");
  const inForce = Object.keys(LIMITS).filter((key) => limits[key] != null);
  setList($("limits"), inForce.length ? inForce.map((key) => ["", LIMITS[key](limits[key])]) : [["", "Not known"]]);
}

function sensorItem({ name, state, detail, battery_percent: charge }) {
  const battery = charge == null ? "" : `, battery ${Math.round(charge)} %`;
  return [state, `${SENSOR_SIGNS[state] ?? "?"} ${name}: ${state}${detail ? ` (${detail})` : ""}${battery}`];
}

$("ack").onclick = () => watch.acknowledge([label, ...others.shown()], name);
$("ack-losses").onclick = () => watch.acknowledge(watch.losses);
$("pause").onclick = () => command(name, "pause", bed.paused_s ? { duration_s: 0 } : {});
// It has no key, and lies away from Acknowledge: a slip must not switch the alarms off.
$("standby").onclick = () => command(name, "standby", { on: !bed.standby });
for (const [key, button] of [["a", $("ack")], ["p", $("pause")]]) {
  onKey(key, ({ repeat }) => repeat || button.hidden || button.click());
}
