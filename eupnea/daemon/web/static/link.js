// The connection to the daemon. It reconnects by itself, and says when its data is old.

const STALE_MS = 2000;
const GIVE_UP_MS = 5000;

export class Link {
  /** `onMessage` gets each message; `onTick` is called after it, and also when nothing comes. */
  constructor(query, onMessage, onTick) {
    Object.assign(this, { query, onMessage, onTick, socket: null, heardMs: -Infinity, trouble: null, ownBeds: 0 });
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
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      const first = leastDelayMs === null;
      // A message that sat in a queue is as old as when it was sent. The creep follows clock drift.
      const delayMs = performance.now() - message.sent_ms;
      leastDelayMs = first ? delayMs : Math.min(leastDelayMs + 0.5, delayMs);
      this.heardMs = message.sent_ms + leastDelayMs;
      Object.assign(this, { trouble: message.trouble, ownBeds: message.own_beds });
      this.onMessage(message, first);
      this.onTick();
    };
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
