import { EntryList } from "./entries.js";
import { Grid } from "./grid.js";
import { $, bedPage, command, duration, number, setText, setWords, showLink, showState } from "./page.js";
import { alsoSounding, wardLabel } from "./state.js";
import { Watch } from "./watch.js";

const tiles = new Map();
const grid = new Grid($("tiles"), $("top"));
const watch = new Watch("", (message) => ($("sign-out").hidden = !message.signed_in), draw);

class Tile {
  constructor(name) {
    const node = (this.node = $("tile").content.firstElementChild.cloneNode(true));
    const title = node.querySelector("a");
    [this.ack, this.pause] = node.querySelectorAll("button");
    this.list = new EntryList(node.querySelector("ul"));
    setWords(title, name);
    title.href = bedPage(name);
    for (const button of [this.ack, this.pause]) button.setAttribute("aria-label", `${button.textContent} ${name}`);
    node.onclick = ({ target }) => target.closest("a, button") || title.click();
    this.ack.onclick = () => watch.acknowledge(this.list.shown(), name);
    this.pause.onclick = () => command(name, "pause", this.state.bed.paused_s ? { duration_s: 0 } : {});
  }

  draw(state) {
    if (state === this.state) return;
    this.state = state;
    const { node, ack, pause } = this;
    const { bed, label, entries, live } = state;
    if (node.dataset.level !== label.level) node.dataset.level = label.level;
    this.list.draw(entries.length ? entries : [{ ...label, subline: label.caveat ?? "" }]);
    setText(node.querySelector(".count"), entries.length > 1 ? `${entries.length} alarms` : "");
    const vitals = live && !bed.standby ? bed.vitals : {};
    for (const cell of node.querySelectorAll("dd")) setText(cell, number(vitals[cell.dataset.vital]));
    const focused = document.activeElement;
    ack.hidden = entries.every(({ answered }) => answered);
    pause.hidden = !(live && (bed.sounding || bed.paused_s));
    if (focused.hidden && node.contains(focused)) node.focus({ preventScroll: true });
    setText(pause, bed.paused_s ? `Paused ${duration(bed.paused_s)}` : "Pause");
  }
}

function draw({ states, sounding, outage }) {
  for (const state of states) {
    if (!tiles.has(state.name)) tiles.set(state.name, new Tile(state.name));
    tiles.get(state.name).draw(state);
  }
  const inOrder = grid.arrange(states.map(({ name }) => tiles.get(name).node));
  const label = outage ?? wardLabel(states);
  showState(inOrder ? label : { ...label, subline: `${label.subline} · order held while you point` }, "Ward");
  showLink($("sounding"), alsoSounding(label, sounding), sounding?.name);
  $("ack").hidden = !watch.losses.length;
}

$("ack").onclick = () => watch.acknowledge(watch.losses);
