// Places the ward's tiles. All have one size, so a tile moves only when it is given another place.

const SETTLE_MS = 3000;
const TILE_EM = { width: 17.6, height: 15.6 }; // with the gap, as in the style sheet
const LEAST_PX = 12;
const MOST_SCALE = 2;

export class Grid {
  /** The tile under the mouse or a finger. */
  pointed = null;
  usedMs = -Infinity;

  /** `above` is what lies over the tiles, and would push them if it grew. */
  constructor(parent, above) {
    Object.assign(this, { parent, above });
    for (const type of ["pointerdown", "pointermove", "keydown"]) {
      parent.addEventListener(type, () => (this.usedMs = performance.now()));
    }
    parent.onpointerover = ({ target }) => (this.pointed = target.closest(".tile"));
    parent.onpointerleave = ({ pointerType }) => {
      this.pointed = null;
      this.usedMs = pointerType === "mouse" ? -Infinity : performance.now(); // a finger may come down again
    };
    addEventListener("resize", () => this.scale());
  }

  /**
   * Puts `nodes` in order as far as is safe, and returns whether they all are.
   * While someone is at work no tile moves. After that only those under the pointer or the keyboard's focus
   * stay, so that a mouse left lying cannot keep an alarm off the screen.
   */
  arrange(nodes) {
    const { parent, above } = this;
    const added = nodes.filter((node) => !node.isConnected);
    parent.append(...added);
    const placed = [...parent.children];
    const inUse = performance.now() - this.usedMs < SETTLE_MS;
    const focused = document.activeElement.matches(":focus-visible") && document.activeElement.closest(".tile");
    const pinned = [this.pointed, focused].filter(Boolean);
    const held = inUse || pinned.length > 0;
    above.style.height = held ? above.style.height || `${above.getBoundingClientRect().height}px` : "";
    if (!held && nodes.length !== this.scaledFor) this.scale();
    const free = nodes.filter((node) => !pinned.includes(node)).values();
    const wanted = inUse ? placed : placed.map((node) => (pinned.includes(node) ? node : free.next().value));
    this.move(placed, wanted, pinned);
    return wanted.every((node, place) => node === nodes[place]);
  }

  /** Moves few tiles, and never a pinned one, which would lose the focus or a click under way. */
  move(placed, wanted, pinned) {
    const places = new Map(placed.map((node, place) => [node, place]));
    const shifts = new Map(wanted.map((node, place) => [node, Math.abs(place - places.get(node))]));
    let next = this.parent.firstElementChild;
    for (const node of wanted) {
      // Of two tiles in each other's way, the one that has further to go is moved.
      while (node !== next && node.isConnected && !pinned.includes(next) && (pinned.includes(node) || shifts.get(next) > shifts.get(node))) {
        next = next.nextElementSibling;
        next.previousElementSibling.remove();
      }
      if (node === next) next = next.nextElementSibling;
      else this.parent.insertBefore(node, next);
    }
  }

  /** Makes the tiles as large as lets them all be seen, within what can be read. A phone just scrolls. */
  scale() {
    const { parent, above } = this;
    const count = (this.scaledFor = parent.children.length);
    const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
    const [width, height] = [parent.clientWidth / rem, (innerHeight - above.offsetHeight) / rem - 6];
    const fitting = (scale) => Math.floor(width / scale / TILE_EM.width) * Math.floor(height / scale / TILE_EM.height);
    let scale = MOST_SCALE;
    while (scale * rem > LEAST_PX && fitting(scale) < count) scale -= 0.05;
    parent.style.setProperty("--scale", width < 2 * TILE_EM.width ? 1 : scale);
  }
}
