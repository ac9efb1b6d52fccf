import { Contact } from "./contact.js";
import { Link } from "./link.js";
import { $, command, duration, number, setText, showState } from "./page.js";
import { alarmsOf, bedState, linkState, needsAnswer, staleState, STANDBY } from "./state.js";

const byName = new Intl.Collator([], { numeric: true }).compare;
const tiles = new Map();
const link = new Link("", take, show);
const contact = new Contact(link);
let wasStale = true;
let pressing = false;

function take(message, first) {
  if (first) {
    const names = new Set(message.beds.map(({ bed }) => bed));
    // A bed that a restarted server has not heard of stays here, as offline.
    for (const [name, tile] of tiles) if (!names.has(name)) update(tile, { ...tile.bed, online: false });
  }
  for (const bed of message.beds) update(tiles.get(bed.bed) ?? addTile(bed.bed), bed);
}

function addTile(name) {
  const node = $("tile").content.firstElementChild.cloneNode(true);
  const title = node.querySelector("a");
  const tile = { node };
  title.textContent = name;
  if (link.ownBeds) title.href = `/?bed=${encodeURIComponent(name)}`;
  for (const button of node.querySelectorAll("button")) {
    const { verb } = button.dataset;
    button.setAttribute("aria-label", `${button.textContent} ${name}`);
    button.onclick = () => command(name, verb, verb === "pause" && tile.bed.paused_s ? { duration_s: 0 } : {});
  }
  tiles.set(name, tile);
  return tile;
}

function update(tile, bed) {
  tile.bed = bed;
  draw(tile);
}

function draw(tile) {
  const { node, bed } = tile;
  const live = bed.online && !link.stale;
  const state = (tile.state = link.stale ? staleState("No data", "", bed) : bedState(bed));
  const more = alarmsOf(bed).length - 1;
  if (node.dataset.level !== state.level) node.dataset.level = state.level;
  setText(node.querySelector(".sign"), state.sign);
  setText(node.querySelector("strong"), state.headline + (live && more > 0 ? ` +${more}` : ""));
  setText(node.querySelector(".detail"), state.urgency ? state.subline : (state.caveat ?? ""));
  const vitals = live && !bed.standby ? bed.vitals : {};
  for (const cell of node.querySelectorAll("dd")) setText(cell, number(vitals[cell.dataset.vital]));
  const [ack, pause] = node.querySelectorAll("button");
  ack.hidden = !(live && needsAnswer(bed));
  pause.hidden = !(live && (bed.sounding || bed.paused_s));
  setText(pause, bed.paused_s ? `Paused ${duration(bed.paused_s)}` : "Pause");
}

/** The worst first. Nothing moves under a finger, and the keyboard keeps its place. */
function arrange(sorted) {
  if (pressing) return;
  const focused = document.activeElement;
  // Taken out first, or a tile that sinks would have every other moved past it.
  for (const tile of sorted) {
    if (tile.placedAs !== tile.state.urgency) tile.node.remove();
    tile.placedAs = tile.state.urgency;
  }
  let place = $("tiles").firstElementChild;
  for (const { node } of sorted) {
    if (node === place) place = place.nextElementSibling;
    else $("tiles").insertBefore(node, place);
  }
  if (document.activeElement !== focused) focused.focus({ preventScroll: true });
}

function wardState(sorted) {
  if (link.stale) return linkState(link);
  if (link.trouble) return staleState("No data", `${link.trouble}. Reconnecting.`);
  if (!sorted.length) return { level: "waiting", sign: "…", headline: "No beds yet", subline: "" };
  const online = sorted.filter(({ bed }) => bed.online);
  const alarming = online.filter(({ state }) => state.urgency).length;
  const onStandby = online.filter(({ bed }) => bed.standby).length;
  const counts = [`${online.length} online`, `${alarming} in alarm`, `${sorted.length - online.length} offline`];
  const subline = [...counts, ...(onStandby ? [`${onStandby} on standby`] : [])].join(" · ");
  const [{ bed, state }] = sorted;
  if (!state.urgency && onStandby) return { ...STANDBY, headline: `${onStandby} on standby, not monitored`, subline };
  if (!state.urgency) return { level: "ok", sign: "✓", headline: "No alarms", subline };
  return { ...state, headline: `${bed.bed}: ${state.headline.toLowerCase()}`, subline };
}

function show() {
  if (link.stale !== wasStale) tiles.forEach(draw);
  wasStale = link.stale;
  const sorted = [...tiles.values()].sort(
    (a, b) => b.state.urgency - a.state.urgency || b.bed.standby - a.bed.standby || byName(a.bed.bed, b.bed.bed),
  );
  arrange(sorted);
  showState(wardState(sorted), "Ward");
  $("ack").hidden = !contact.update(sorted.map(({ bed }) => bed));
}

$("ack").onclick = () => contact.acknowledge();
$("tiles").onpointerdown = () => {
  pressing = true;
  setTimeout(() => (pressing = false), 700);
};
