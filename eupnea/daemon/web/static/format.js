// Numbers and times as words.

export const number = (value, digits = 0) => (value == null ? "–" : value.toFixed(digits));

/** No line breaks between a number and its unit. */
export function duration(seconds) {
  const s = Math.max(Math.round(seconds), 0);
  if (s < 100) return `${s}\xa0s`;
  const minutes = Math.round(s / 60);
  return minutes < 60 ? `${minutes}\xa0min` : `${Math.floor(minutes / 60)}\xa0h ${minutes % 60}\xa0min`;
}

export const clockTime = (date) => date.toLocaleTimeString([], { hourCycle: "h23" });
