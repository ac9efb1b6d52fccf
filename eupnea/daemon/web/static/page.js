// What every page has. Text from the daemon only ever goes into textContent.

import { clockTime } from "./format.js";

export { duration, number } from "./format.js";

const REPEAT_MS = 1000;
const REPEAT_PX = 30;

export const $ = (id) => document.getElementById(id);

export function element(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

/** Leaves unchanged text alone, so that a screen reader does not repeat it. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Also tells the style sheet how long the text and its longest word are, so that it can shrink the type to fit. */
export function setWords(node, text) {
  if (node.textContent === text) return;
  node.textContent = text;
  node.style.setProperty("--letters", Math.max(...text.split(/(?<=[ -])/).map((word) => word.length)));
  node.style.setProperty("--length", text.length);
}

export function setList(list, items) {
  const key = JSON.stringify(items);
  if (list.shown === key) return;
  list.shown = key;
  list.replaceChildren(...items.map(([className, text]) => element("li", className, text)));
}

export const bedPath = (bed) => `/api/beds/${encodeURIComponent(bed)}`;
export const bedPage = (bed) => `/?bed=${encodeURIComponent(bed)}`;

/** Sends a command. A failure stays on the page until it is pressed, or a later command to that bed works. */
export async function command(bed, verb, body = {}) {
  let failure = "";
  try {
    const options = { method: "POST", body: JSON.stringify(body), signal: AbortSignal.timeout(10_000) };
    const reply = await fetch(`${bedPath(bed)}/${verb}`, options);
    if (!reply.ok) failure = (await reply.json().catch(() => ({}))).error ?? `the monitor refused it (${reply.status})`;
  } catch {
    failure = "the monitor did not answer";
  }
  const notice = $("failure");
  if (!failure && notice.bed !== bed) return;
  Object.assign(notice, { bed, hidden: !failure, onclick: () => (notice.hidden = true) });
  setText(notice, `That did not work for ${bed}: ${failure}.`);
}

// The second half of a double click or tap would undo a command, or hit what has taken its button's place.
let lastPress = null;

function dropRepeat(event) {
  if (lastPress && event.timeStamp - lastPress.timeStamp < REPEAT_MS) {
    const near = event.detail && Math.hypot(event.clientX - lastPress.clientX, event.clientY - lastPress.clientY) < REPEAT_PX;
    if (near || event.target === lastPress.target) {
      event.preventDefault();
      event.stopPropagation();
      return;
    }
  }
  lastPress = event.target.closest("[data-verb]") ? event : null;
}

export function onKey(key, action) {
  addEventListener("keydown", (event) => {
    const plain = !(event.ctrlKey || event.metaKey || event.altKey) && !event.target.matches("select, input");
    if (plain && event.key.toLowerCase() === key.toLowerCase()) action(event);
  });
}

export function showState({ level, sign, headline, subline }, name) {
  $("banner").dataset.level = level;
  setText($("sign"), sign);
  setWords($("headline"), headline);
  setText($("subline"), subline);
  document.title = `${sign} ${headline} · ${name}`;
}

/** Shows `label` as a link to the bed called `name`, or hides `link` without one. */
export function showLink(link, label, name) {
  link.hidden = !label;
  if (!label) return;
  link.dataset.level = label.level;
  if (link.getAttribute("href") !== bedPage(name)) link.href = bedPage(name);
  setText(link.querySelector(".sign"), label.sign);
  setWords(link.querySelector("strong"), label.headline);
}

function setDim(dim) {
  document.body.classList.toggle("dim", dim);
  $("dim").setAttribute("aria-pressed", dim);
  localStorage.setItem("dim", dim);
}

function showClock() {
  setText($("clock"), clockTime(new Date()));
}

/** Keeps the screen on where the browser allows it, and says whether it does. */
async function keepAwake() {
  const say = (text, locked = false) => {
    if ($("awake")) Object.assign($("awake"), { textContent: text, className: locked ? "" : "warning" });
  };
  const risk = "This screen may switch off, and the page then stops sounding";
  if (!navigator.wakeLock) return say(`${risk}: ${isSecureContext ? "this browser cannot keep it on" : "keeping it on needs HTTPS"}.`);
  if (document.hidden || keepAwake.lock?.released === false) return;
  const refused = () => say(`${risk}: the browser refuses to keep it on.`);
  try {
    keepAwake.lock = await navigator.wakeLock.request("screen");
    keepAwake.lock.onrelease = refused;
    say("This screen stays on while the page is in view.", true);
  } catch {
    refused();
  }
}

addEventListener("click", dropRepeat, { capture: true });
setDim(localStorage.getItem("dim") === "true");
$("dim").onclick = () => setDim(!document.body.classList.contains("dim"));
onKey("d", () => $("dim").click());
showClock();
setInterval(showClock, 500);
keepAwake();
// Some browsers grant the lock only after a touch.
for (const type of ["visibilitychange", "click"]) document.addEventListener(type, keepAwake);
