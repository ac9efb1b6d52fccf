"""Holds damaged lines back until good ones follow, so that noise alone gives no samples."""

from eupnea.devices.lines.clock import Item

GOOD_LINES_AFTER_NOISE = 3


class DamageFilter:
    """A queue of items in which damaged lines count as lost samples only between good ones."""

    def __init__(self, most_held: int) -> None:
        self._most_held = most_held
        self._ready: list[Item] = []
        self._held: list[Item] = []
        self._started = False
        self._damaged = 0
        self._good_lines_due = 0
        """Good lines in a row that must still come."""

    @property
    def is_open(self) -> bool:
        """Whether a good line would pass at once."""
        return self._started and not (self._held or self._good_lines_due or self._damaged)

    def open_mid_line(self, numbers: bool, line: bytes) -> None:
        """Take the first line, which may be cut off. `numbers` says that it reads as numbers."""
        if numbers:
            self._held.append(None)  # it may have lost its first digits
        elif not line.isascii():
            self.push(None)

    def push(self, item: Item) -> None:
        """Add an item. After much damage, several good lines must come before any is released."""
        if item is None:
            self._damaged += 1
            if len(self._held) >= self._most_held:
                self._started = False
            if self._started:
                self._held.append(None)
            else:
                self._held.clear()
            self._good_lines_due = (
                GOOD_LINES_AFTER_NOISE if self._damaged > 2 or not self._started else 1
            )
        elif self._good_lines_due > 1:
            self._good_lines_due -= 1
            self._held.append(item)
        else:
            if self._held:
                self._ready += self._held
                self._held.clear()
            self._ready.append(item)
            self._started, self._damaged, self._good_lines_due = True, 0, 0

    def forget(self) -> None:
        """Drop the items that are held back."""
        self._held.clear()
        self._good_lines_due = 0

    def take(self) -> list[Item]:
        """Remove and return the items that have been released."""
        ready, self._ready = self._ready, []
        return ready
