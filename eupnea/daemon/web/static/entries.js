// A list of a bed's alarms, which knows what a person has had the chance to read.

import { element, setText, setWords } from "./page.js";

export class EntryList {
  entries = [];
  /** The id and priority of each entry that has been scrolled past. */
  passed = new Set();

  constructor(list) {
    this.list = list;
    list.onscroll = () => this.inView().forEach(({ id, priority }) => this.passed.add(id + priority));
  }

  draw(entries) {
    const { list } = this;
    this.entries = entries;
    while (list.children.length > entries.length) list.lastChild.remove();
    while (list.children.length < entries.length) {
      list.appendChild(element("li")).append(element("span", "sign"), element("strong"), element("span", "detail"));
    }
    entries.forEach(({ level, sign, headline, subline }, place) => {
      const line = list.children[place];
      if (line.dataset.level !== level) line.dataset.level = level;
      setText(line.children[0], sign);
      setWords(line.children[1], headline);
      setText(line.children[2], subline);
    });
    if (entries.length < 2) this.passed.clear();
  }

  /** The entries whose title is within the list's box. */
  inView() {
    const box = this.list.getBoundingClientRect();
    return this.entries.filter((_, place) => {
      const { top, bottom } = this.list.children[place].children[1].getBoundingClientRect();
      return top >= box.top - 2 && bottom <= box.bottom + 2;
    });
  }

  /** The entries that have been shown. If none of those waits for an answer, the next that does is brought into view. */
  shown() {
    const inView = this.inView();
    const shown = this.entries.filter((entry) => inView.includes(entry) || this.passed.has(entry.id + entry.priority));
    const next = this.entries.findIndex(({ answered }) => !answered);
    if (next >= 0 && shown.every(({ answered }) => answered)) {
      this.list.scrollTop += this.list.children[next].getBoundingClientRect().top - this.list.getBoundingClientRect().top;
    }
    return shown;
  }
}
