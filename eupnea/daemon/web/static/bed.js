import { Contact } from "./contact.js";
import { Link } from "./link.js";
import { $, command, duration, number, onKey, setList, setText, showState } from "./page.js";
import { alarmsOf, bedState, describe, linkState, needsAnswer } from "./state.js";
import { Traces, Trends } from "./traces.js";

const VITALS = ["since_breath_s", "breathing_rate_bpm", "spo2", "pulse_bpm"];
const OTHERS_IN_VIEW = 4; // more are counted, and scroll
const MOST_LATCHED = 100; // the daemon sends only the newest
const SENSOR_SIGNS = { ok: "✓", starting: "…", poor: "!", lost: "✕" };

const traces = new Traces($("traces"));
const trends = new Trends($("trends"));
const wanted = new URLSearchParams(location.search).get("bed") ?? "";
const link = new Link(`?bed=${encodeURIComponent(wanted)}`, take, show);
const contact = new Contact(link);
let bed = null;

function take(message, first) {
  if (first) for (const part of [traces, trends]) part.clear();
  bed = message.beds.find((view) => view.bed === message.bed) ?? bed;
  $("to-ward").hidden = message.own_beds < 2;
  if (message.traces) {
    traces.add(message.traces);
    trends.add(message.trend);
  }
  $("traces").classList.toggle("shed", !message.traces);
}

const isLost = () => link.stale || !bed.online;

function show() {
  const lost = isLost();
  const lossSounds = contact.update(bed ? [bed] : []);
  document.body.classList.toggle("stale", lost);
  const standby = !lost && bed.standby;
  document.body.classList.toggle("standby", standby);
  showState(link.stale ? linkState(link, bed) : bedState(bed), bed?.bed ?? "eupnea");
  for (const key of VITALS) setText($(key), number(lost || standby ? null : bed.vitals[key]));
  const others = lost ? [] : alarmsOf(bed).slice(1).map((alarm) => describe(alarm, bed));
  const count = `${!lost && bed.latched.length >= MOST_LATCHED ? "At least " : ""}${others.length} more alarms:`;
  setText($("count"), others.length > OTHERS_IN_VIEW ? count : "");
  setList($("others"), others.map(({ sign, headline, subline }) => ["", `${sign} ${headline}: ${subline}`]));
  setList($("sensors"), lost ? [] : bed.sensors.map(sensorItem));
  setText($("notes"), lost ? "" : bed.notes.join(" "));
  if (bed) {
    setText($("title"), bed.bed);
    $("to-nights").href = `/nights?bed=${encodeURIComponent(bed.bed)}`;
  }
  $("ack").hidden = lost ? !lossSounds : !needsAnswer(bed);
  $("pause").hidden = lost || !(bed.sounding || bed.paused_s);
  if (!lost) setText($("pause"), bed.paused_s ? `Sound paused ${duration(bed.paused_s)} · resume` : "Pause sound 2 min");
  $("standby").hidden = lost;
  setText($("standby"), standby ? "End standby" : "Standby");
}

function sensorItem({ name, state, detail }) {
  return [state, `${SENSOR_SIGNS[state] ?? "?"} ${name}: ${state}${detail ? ` (${detail})` : ""}`];
}

function acknowledge() {
  if (isLost()) contact.acknowledge();
  else command(bed.bed, "ack");
}

function pause() {
  if (!isLost()) command(bed.bed, "pause", bed.paused_s ? { duration_s: 0 } : {});
}

$("ack").onclick = acknowledge;
$("pause").onclick = pause;
// It has no key, and lies away from Acknowledge: a slip must not switch the alarms off.
$("standby").onclick = () => command(bed.bed, "standby", { on: !bed.standby });
onKey("a", acknowledge);
onKey("p", pause);
