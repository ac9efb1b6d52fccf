// What every page has. Text from the daemon only ever goes into textContent.

export const $ = (id) => document.getElementById(id);

export function element(tag, className = "", text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

/** Leaves unchanged text alone, so that a screen reader does not repeat it. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function setList(list, items) {
  const key = JSON.stringify(items);
  if (list.shown === key) return;
  list.shown = key;
  list.replaceChildren(...items.map(([className, text]) => element("li", className, text)));
}

export const number = (value, digits = 0) => (value == null ? "–" : value.toFixed(digits));

export function duration(seconds) {
  const s = Math.max(Math.round(seconds), 0);
  if (s < 100) return `${s} s`;
  const minutes = Math.round(s / 60);
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export const bedPath = (bed) => `/api/beds/${encodeURIComponent(bed)}`;

export async function command(bed, verb, body = {}) {
  let failure = "";
  try {
    const options = { method: "POST", body: JSON.stringify(body), signal: AbortSignal.timeout(4000) };
    const reply = await fetch(`${bedPath(bed)}/${verb}`, options);
    if (!reply.ok) failure = (await reply.json()).error;
  } catch {
    failure = "the monitor did not answer";
  }
  $("failure").hidden = !failure;
  setText($("failure"), `That did not work: ${failure}.`);
  if (failure) setTimeout(() => ($("failure").hidden = true), 8000);
}

export function onKey(key, action) {
  addEventListener("keydown", (event) => {
    const plain = !(event.ctrlKey || event.metaKey || event.altKey) && event.target.tagName !== "SELECT";
    if (plain && event.key.toLowerCase() === key.toLowerCase()) action();
  });
}

export function showState({ level, sign, headline, subline }, name) {
  $("banner").dataset.level = level;
  setText($("sign"), sign);
  setText($("headline"), headline);
  setText($("subline"), subline);
  document.title = `${sign} ${headline} · ${name}`;
}

function setDim(dim) {
  document.body.classList.toggle("dim", dim);
  $("dim").setAttribute("aria-pressed", dim);
  localStorage.setItem("dim", dim);
}

function showClock() {
  setText($("clock"), new Date().toLocaleTimeString([], { hourCycle: "h23" }));
}

function keepAwake() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

setDim(localStorage.getItem("dim") === "true");
$("dim").onclick = () => setDim(!document.body.classList.contains("dim"));
onKey("d", () => $("dim").click());
showClock();
setInterval(showClock, 500);
keepAwake();
document.addEventListener("visibilitychange", keepAwake);
