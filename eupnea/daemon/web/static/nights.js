import { $, bedPage, bedPath, duration, element, number, onKey, setList, setText, showState } from "./page.js";
import { extent, plot, strip } from "./plot.js";
import { named } from "./state.js";
import { Watch } from "./watch.js";

const AROUND_S = 40;
const LONGEST_CLOSE_UP_S = 600;

const wanted = new URLSearchParams(location.search).get("bed");
let bedName = null;
let night = null;
let marks = [];
let chosen = -1;
const redraws = {};

// Looking at last night must not hide an alarm tonight, in any bed.
const watch = new Watch("", take, showAlarms);

function take(message) {
  if (bedName === null) listNights(wanted || message.beds[0].bed);
}

function showAlarms({ states, sounding, outage }) {
  const worst = (!states[0]?.label.urgency && states.find(({ name }) => name === bedName)) || states[0];
  const name = sounding?.name ?? worst?.name;
  showState(outage ?? named(sounding ?? worst.label, `${name}, live`), "Nights");
  if (name) $("banner").href = bedPage(name);
  $("ack").hidden = !watch.losses.length;
}

async function get(path) {
  const reply = await fetch(path).catch(() => null);
  if (reply?.ok) return reply.json();
  const isJson = reply?.headers.get("Content-Type").includes("json");
  setText($("progress"), isJson ? (await reply.json()).error : reply ? await reply.text() : "The monitor does not answer.");
  return null;
}

async function listNights(name) {
  bedName = name;
  setText($("title"), `${name}: nights`);
  $("to-bed").href = `/?bed=${encodeURIComponent(name)}`;
  const nights = await get(`${bedPath(name)}/nights?summaries=false`);
  if (!nights) return;
  const names = nights.flatMap(({ recordings }) => recordings.reverse());
  const label = (file) => file.replace(/^(.{10})_(\d\d)(\d\d).*/, "$1, from $2:$3");
  $("night").replaceChildren(...names.map((file) => new Option(label(file), file)));
  if (names.length) showNight();
  else setText($("progress"), "Nothing has been recorded yet.");
}

const nightPath = () => `${bedPath(bedName)}/nights/${encodeURIComponent($("night").value)}`;

function clockAt(timeS, withSeconds = false) {
  const time = new Date(new Date(night.summary.start).getTime() + timeS * 1000);
  return time.toLocaleTimeString([], { hourCycle: "h23", timeStyle: withSeconds ? "medium" : "short" });
}

async function showNight() {
  const path = nightPath();
  setText($("progress"), "Scoring the night…");
  for (const id of ["timeline", "close-up", "report"]) $(id).hidden = true;
  for (const id of ["figures", "warnings"]) Object.assign($(id), { shown: null }).replaceChildren();
  const found = await get(path);
  if (!found || path !== nightPath()) return;
  night = found;
  setText($("progress"), "Click an event, or anywhere on the time line, to see its signals.");
  Object.assign($("report"), { hidden: false, href: `${path}/report` });
  showFigures(night.summary);
  showTimeline();
}

function showFigures(summary) {
  const figures = {
    "Events an hour": number(summary.events_per_hour, 1),
    Severity: summary.severity,
    Monitored: duration(summary.valid_s),
    ...(summary.standby_s ? { "On standby, not counted": duration(summary.standby_s) } : {}),
    "Lowest SpO₂, %": number(summary.spo2_min),
    ...(summary.spo2_min_raw < summary.spo2_min && summary.spo2_glitch_s ? { "With glitches, %": number(summary.spo2_min_raw) } : {}),
    "Oxygen dips an hour": number(summary.odi3, 1),
    ...(summary.periodic_breathing_s ? { "Periodic breathing, %": number(summary.periodic_breathing_percent, 1) } : {}),
    ...(summary.cheyne_stokes_s ? { "Cheyne-Stokes, %": number(summary.cheyne_stokes_percent, 1) } : {}),
  };
  for (const [title, value] of Object.entries(figures)) {
    const card = element("div", "card");
    card.append(element("dt", "", title), element("dd", "", value));
    $("figures").append(card);
  }
  setList($("warnings"), summary.warnings.map((warning) => ["", warning]));
}

function place(node, { onset_s: onsetS, duration_s: durationS }, [fromS, untilS]) {
  node.style.left = `${(100 * (onsetS - fromS)) / (untilS - fromS)}%`;
  node.style.width = `${(100 * durationS) / (untilS - fromS)}%`;
  return node;
}

function axis([fromS, untilS]) {
  const row = element("div", "axis");
  for (let i = 0; i <= 4; i++) row.append(element("span", "", clockAt(fromS + (i * (untilS - fromS)) / 4, untilS - fromS < 900)));
  return row;
}

function strips(traces, spanS) {
  const drawn = traces.map((trace) => {
    const range = extent(trace.samples);
    const { unit } = trace;
    return { trace, range, ...strip(trace, !range ? "no signal" : unit ? `${number(range[0])} to ${number(range[1])} ${unit}` : "") };
  });
  const draw = () => drawn.forEach(({ canvas, trace, range }) => plot(canvas, trace, spanS, range));
  return [drawn.map(({ figure }) => figure), draw];
}

function showTimeline() {
  const spanS = [0, night.summary.duration_s];
  const faults = night.alarms.filter(({ technical }) => technical);
  marks = [
    ...night.events.map((event) => ({ ...event, title: event.type.replaceAll("_", " ") })),
    ...night.standby.map((span) => ({ ...span, title: "standby" })),
    ...faults.map((alarm) => ({
      onset_s: alarm.onset_s,
      duration_s: (alarm.state === "cleared" ? alarm.elapsed_s : spanS[1]) - alarm.onset_s,
      title: alarm.title.toLowerCase(),
    })),
  ].sort((a, b) => a.onset_s - b.onset_s);
  const rows = new Map();
  marks.forEach((mark, index) => {
    if (!rows.has(mark.title)) rows.set(mark.title, element("div", "marks"));
    mark.button = place(element("button", "mark"), mark, spanS);
    mark.label = `${mark.title} at ${clockAt(mark.onset_s, true)}, ${duration(mark.duration_s)}`;
    Object.assign(mark.button, { title: mark.label, tabIndex: index ? -1 : 0, onclick: () => choose(index) });
    rows.get(mark.title).append(mark.button);
  });
  const eventRows = [...rows.keys()].sort().map((title) => {
    const figure = element("figure", "strip events");
    figure.append(element("figcaption", "", `${title} (${rows.get(title).children.length})`), rows.get(title));
    return figure;
  });
  const [figures, draw] = strips(night.traces, spanS);
  $("timeline").replaceChildren(...(eventRows.length ? eventRows : [element("p", "", "No events.")]), ...figures, axis(spanS));
  $("timeline").hidden = false;
  (redraws.timeline = draw)();
  chosen = -1;
}

function choose(index) {
  if (!marks[index]) return;
  marks[chosen]?.button.classList.remove("chosen");
  marks[(chosen = index)].button.classList.add("chosen");
  showCloseUp(marks[index]);
}

async function showCloseUp(mark) {
  const fromS = Math.max(mark.onset_s - AROUND_S, 0);
  const spanS = [fromS, Math.min(mark.onset_s + mark.duration_s + AROUND_S, fromS + LONGEST_CLOSE_UP_S - 1)];
  const asked = (showCloseUp.latest = {});
  const traces = await get(`${nightPath()}/signals?from_s=${spanS[0]}&until_s=${spanS[1]}`);
  if (!traces || asked !== showCloseUp.latest) return;
  const [figures, draw] = strips(traces, spanS);
  setText($("event-title"), mark.label);
  $("signals").replaceChildren(place(element("div", "shade"), mark, spanS), ...figures, axis(spanS));
  $("close-up").hidden = false;
  (redraws.closeUp = draw)();
}

$("timeline").onclick = ({ target, clientX }) => {
  if (target.tagName === "BUTTON") return;
  const { left, width } = $("timeline").querySelector(".axis").getBoundingClientRect();
  const timeS = Math.min(Math.max((clientX - left) / width, 0), 1) * night.summary.duration_s;
  showCloseUp({ onset_s: timeS, duration_s: 0, label: `around ${clockAt(timeS, true)}` });
};
$("ack").onclick = () => watch.acknowledge(watch.losses);
$("night").onchange = showNight;
$("previous").onclick = () => choose(Math.max(chosen - 1, 0));
$("next").onclick = () => choose(chosen + 1);
onKey("ArrowLeft", $("previous").onclick);
onKey("ArrowRight", $("next").onclick);
addEventListener("resize", () => Object.values(redraws).forEach((draw) => draw()));
