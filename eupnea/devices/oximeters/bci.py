"""The five-byte BCI frame, which BerryMed oximeters and the older CMS50 both send."""

import re
from typing import NamedTuple, Self

from eupnea.devices.framing import FrameDecoder, Row
from eupnea.devices.oximeters import NO_READING, oximeter_channels, oximeter_row

# There is no checksum, so only the start of the next frame shows that this one was whole.
_FRAME = re.compile(rb"[\x80-\xff][\x00-\x7f]{4}[\x80-\xff]")


class BciFrame(NamedTuple):
    """The fields of a BCI frame. Where the makers' flags differ, BerryMed's is named second."""

    pleth: int
    spo2: int
    pulse: int
    strength: int = 0
    bar: int = 0
    beat: bool = False
    no_signal: bool = False
    falling_or_unplugged: bool = False
    probe_error_or_no_finger: bool = False
    searching: bool = False

    @classmethod
    def parse(cls, frame: bytes) -> Self:
        """Read the fields from five bytes."""
        head, pleth, flags, pulse, spo2 = frame
        return cls(
            pleth,
            spo2,
            pulse=(flags & 0x40) << 1 | pulse,
            strength=head & 0x0F,
            bar=flags & 0x0F,
            beat=bool(head & 0x40),
            no_signal=bool(head & 0x10),
            falling_or_unplugged=bool(head & 0x20),
            probe_error_or_no_finger=bool(flags & 0x10),
            searching=bool(flags & 0x20),
        )

    def pack(self) -> bytes:
        """The five bytes that carry these fields."""
        head = self.beat << 6 | self.falling_or_unplugged << 5 | self.no_signal << 4 | self.strength
        flags = (self.pulse >> 7) << 6 | self.searching << 5 | self.probe_error_or_no_finger << 4
        return bytes((0x80 | head, self.pleth, flags | self.bar, self.pulse & 0x7F, self.spo2))

    def row(self) -> Row:
        """The samples, by the flags on which both makers agree."""
        if self.no_signal or self.probe_error_or_no_finger or self.searching:
            return NO_READING
        return oximeter_row(self.pleth, self.spo2, self.pulse)


class BciDecoder(FrameDecoder):
    """Finds BCI frames. A subclass gives `rate_hz`, and its maker's reading of the flags."""

    frame_size = 5
    lock_frames = 10
    lookahead = 1
    rate_hz: float

    def __init__(self) -> None:
        super().__init__(oximeter_channels(self.rate_hz))

    def well_formed(self, window: bytes) -> bool:
        """Whether only the first byte, and the next frame's first, have their top bit set."""
        return _FRAME.match(window) is not None

    def first_number(self, frames: list[bytes]) -> int | None:
        """0, since frames are not numbered; None if they are really a Nonin's."""
        # A Nonin's five bytes can show the same top bits for a while. Its checksum gives it away.
        format_2 = all(f[4] == 1 and (1 + sum(f[:3])) & 0xFF == f[3] for f in frames)
        format_7 = all(sum(f[:4]) & 0xFF == f[4] for f in frames)
        return None if format_2 or format_7 else 0
