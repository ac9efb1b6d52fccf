// The connection to the daemon. It reconnects by itself, and says when its data is old.

const STALE_MS = 2000;
const GIVE_UP_MS = 5000;

export class Link {
  /** `onMessage` gets each message; `onTick` is called after it, and also when nothing comes. */
  constructor(query, onMessage, onTick) {
    Object.assign(this, { query, onMessage, onTick, socket: null, heardMs: -Infinity, trouble: null, ownBeds: 0 });
    /** Why the server turns this page away, as `{headline, why}`; null if it does not. */
    this.refusal = null;
    this.startedMs = performance.now();
    this.connect();
    setInterval(() => this.tick(), 250);
  }

  get stale() {
    return performance.now() - this.heardMs > STALE_MS;
  }

  /** Nothing has been heard yet, and it is too early to worry. */
  get opening() {
    return this.heardMs < 0 && performance.now() - this.startedMs < STALE_MS;
  }

  get silentS() {
    return (performance.now() - Math.max(this.heardMs, this.startedMs)) / 1000;
  }

  connect() {
    const scheme = location.protocol === "https:" ? "wss" : "ws";
    const socket = (this.socket = new WebSocket(`${scheme}://${location.host}/live${this.query}`));
    let leastDelayMs = null;
    this.triedMs = performance.now();
    socket.onclose = () => leastDelayMs === null && this.askWhy();
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      const first = leastDelayMs === null;
      // A message that sat in a queue is as old as when it was sent. The creep follows clock drift.
      const delayMs = performance.now() - message.sent_ms;
      leastDelayMs = first ? delayMs : Math.min(leastDelayMs + 0.5, delayMs);
      this.heardMs = message.sent_ms + leastDelayMs;
      Object.assign(this, { refusal: null, trouble: message.trouble, ownBeds: message.own_beds });
      this.onMessage(message, first);
      this.onTick();
    };
  }

  /** A browser hides why a WebSocket was refused, so ask again in plain HTTP. */
  async askWhy() {
    const heardMs = this.heardMs;
    let refusal = null;
    try {
      const reply = await fetch(`/live${this.query}`, { signal: AbortSignal.timeout(GIVE_UP_MS) });
      const { error } = await reply.json();
      if (reply.status === 401) refusal = { headline: "Signed out", why: `${error} Reload this page to sign in.` };
      if (reply.status === 404) refusal = { headline: "No such bed", why: error[0].toUpperCase() + error.slice(1) };
    } catch {
      // The server is away, or gives no reason.
    }
    if (heardMs === this.heardMs) this.refusal = refusal;
  }

  tick() {
    const waitedMs = performance.now() - Math.max(this.heardMs, this.triedMs);
    const closed = this.socket.readyState === WebSocket.CLOSED;
    if (waitedMs > (closed ? 700 : GIVE_UP_MS)) {
      this.socket.onmessage = null;
      this.socket.close();
      this.connect();
    }
    this.onTick();
  }
}
