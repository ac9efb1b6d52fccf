"""The `cms50` driver: Contec CMS50 oximeters, whose one name covers two protocols."""

import math
import re
from typing import Literal, NamedTuple, Self

from eupnea.devices import Driver, Emulator, Link, SerialDevice, SerialSettings
from eupnea.devices.framing import FrameDecoder, Row
from eupnea.devices.oximeters import NO_READING, OximeterEmulator, oximeter_channels, oximeter_row
from eupnea.devices.oximeters.bci import BciDecoder, BciFrame

RATE_HZ = 60.0
LINKS = {"legacy": Link(19200, "O"), "v7": Link(115200)}
RESTING_PLETH, LARGEST_PLETH = 64, 127

START, STOP, STOP_DOWNLOAD, KEEP_ALIVE = 0xA1, 0xA2, 0xA7, 0xAF
DRAIN_S = 0.1
KEEP_ALIVE_EVERY_S = 5.0
START_AGAIN_AFTER_S = 1.0
STOPS_BY_ITSELF_AFTER_S = 30.0

# There is no checksum, so only the start of the next packet shows that this one was whole.
_LIVE_PACKET = re.compile(rb"\x01[\x80-\xff]{8}[\x00-\x7f]")
_OTHER_PACKET = re.compile(rb"[\x02-\x7f][\x80-\xff]{1,7}(?![\x80-\xff])")
_COMMAND = re.compile(rb"\x7d\x81([\x80-\xff])[\x80-\xff]{6}")

_ADVICE = 'try protocol = "auto" if you chose one, or else the driver "berrymed" or "nonin"'
_SILENCE_ADVICE = 'If you chose a protocol, try protocol = "auto".'


class Cms50Settings(SerialSettings):
    """The keys of the `cms50` driver. With "auto", both protocols are tried."""

    protocol: Literal["auto", "legacy", "v7"] = "auto"


class LegacyDecoder(BciDecoder):
    """Decodes the older CMS50's BCI frames, which come unasked."""

    protocol = "legacy"
    rate_hz = RATE_HZ
    first_patience_s = 0.7
    advice, silence_advice = _ADVICE, _SILENCE_ADVICE

    def values(self, frame: bytes, number: int) -> Row:
        """Pleth, SpO2 and pulse, or NaN while the oximeter flags its signal."""
        return BciFrame.parse(frame).row()


class LegacyEmulator(OximeterEmulator):
    """An older CMS50, which streams unasked."""

    def frame(self, pleth: int, spo2: int, pulse: int) -> bytes:
        """A BCI frame, flagged "no signal" if all three values are missing."""
        no_finger = not (pleth or spo2 or pulse)
        return BciFrame(*_emulated_fields(pleth, spo2, pulse), no_signal=no_finger).pack()


def _emulated_fields(pleth: int, spo2: int, pulse: int) -> tuple[int, int, int, int, int]:
    """Pleth, SpO2, pulse, signal strength and bar graph, with which both protocols begin."""
    return pleth or RESTING_PLETH, spo2, pulse, 5 if pleth else 0, pleth >> 3


def command(code: int) -> bytes:
    """The nine bytes of a V7 command."""
    return bytes((0x7D, 0x81, code)) + b"\x80" * 6


class V7Frame(NamedTuple):
    """The fields of a V7 live packet."""

    pleth: int
    spo2: int
    pulse: int
    strength: int = 0
    bar: int = 0
    beat: bool = False
    finger_out: bool = False
    searching: bool = False
    perfusion_percent: float | None = None

    @classmethod
    def parse(cls, frame: bytes) -> Self:
        """Read the fields from nine bytes, of which the second holds the later ones' top bits."""
        top_bits = frame[1]
        head, wave, graph, pulse, spo2, low, high = (
            byte & 0x7F | (top_bits >> place & 1) << 7 for place, byte in enumerate(frame[2:])
        )
        perfusion = high << 8 | low
        return cls(
            wave & 0x7F,
            spo2,
            pulse,
            strength=min(head & 0x0F, 8),
            bar=graph & 0x0F,
            beat=bool(head & 0x40),
            finger_out=bool(head & 0x80),
            searching=bool(head & 0x10 or wave & 0x80),
            perfusion_percent=None if graph & 0x10 or perfusion == 0xFFFF else perfusion / 100,
        )

    def pack(self) -> bytes:
        """The nine bytes that carry these fields."""
        percent = self.perfusion_percent
        data = (
            self.finger_out << 7 | self.beat << 6 | self.strength,
            self.searching << 7 | self.pleth,
            (percent is None) << 4 | self.bar,
            self.pulse,
            self.spo2,
            *(0xFFFF if percent is None else round(100 * percent)).to_bytes(2, "little"),
        )
        top_bits = sum((byte >> 7) << place for place, byte in enumerate(data))
        return bytes((0x01, *(byte | 0x80 for byte in (top_bits, *data))))


class V7Decoder(FrameDecoder):
    """Starts a newer CMS50's stream, keeps it alive, and decodes its live packets."""

    protocol = "v7"
    first_patience_s = 1.0
    advice, silence_advice = _ADVICE, _SILENCE_ADVICE
    farewell = command(STOP)
    frame_size = 9
    lock_frames = 4
    lookahead = 1

    def __init__(self) -> None:
        super().__init__(oximeter_channels(RATE_HZ))
        self._start_at_s = math.inf
        self._heard_s = -math.inf
        self._heard_count = 0
        self._kept_alive_s, self._kept_alive_count = 0.0, 0

    def well_formed(self, window: bytes) -> bool:
        """Whether `window` is a live packet and the first byte of another packet."""
        return _LIVE_PACKET.match(window) is not None

    def frame_bytes_in(self, skipped: bytes) -> int:
        """Count the skipped bytes, but not the replies to commands among them."""
        return len(_OTHER_PACKET.sub(b"", skipped))

    def values(self, frame: bytes, number: int) -> Row:
        """Pleth, SpO2 and pulse, or NaN while the finger is out or the oximeter searches."""
        fields = V7Frame.parse(frame)
        if fields.finger_out or fields.searching:
            return NO_READING
        return oximeter_row(fields.pleth, fields.spo2, fields.pulse)

    def poll(self, now_s: float) -> bytes:
        """Stop and start the stream when it is silent, and otherwise send keep-alives."""
        if self.frame_count > self._heard_count:
            self._heard_s, self._heard_count = now_s, self.frame_count
        if now_s >= self._start_at_s:
            self._start_at_s, self._heard_s = math.inf, now_s
            return command(START)
        if now_s - self._heard_s >= START_AGAIN_AFTER_S:
            self._start_at_s, self._heard_s = now_s + DRAIN_S, now_s
            return command(STOP_DOWNLOAD) + command(STOP)
        # The oximeter's clock counts too, as an emulator's may run faster than ours.
        signal_s = (self.frame_count - self._kept_alive_count) / RATE_HZ
        if max(now_s - self._kept_alive_s, signal_s) >= KEEP_ALIVE_EVERY_S:
            self._kept_alive_s, self._kept_alive_count = now_s, self.frame_count
            return command(KEEP_ALIVE)
        return b""


class V7Emulator(OximeterEmulator):
    """A newer CMS50. It is silent until started, and again after 30 s without a keep-alive."""

    def __init__(self) -> None:
        super().__init__(RATE_HZ, LARGEST_PLETH)
        self._frames_left = 0
        self._rest = b""

    def frame(self, pleth: int, spo2: int, pulse: int) -> bytes:
        """A live packet, or nothing while the stream is stopped."""
        if not self._frames_left:
            return b""
        self._frames_left -= 1
        no_finger = not (pleth or spo2 or pulse)
        return V7Frame(*_emulated_fields(pleth, spo2, pulse), finger_out=no_finger).pack()

    def answer(self, data: bytes) -> bytes:
        """Carry out the commands that `data` completes, and return their replies."""
        *parts, rest = _COMMAND.split(self._rest + data)
        self._rest = rest[-8:]
        return b"".join(self._execute(code[0]) for code in parts[1::2])

    def _execute(self, code: int) -> bytes:
        if code in (START, KEEP_ALIVE):
            if code == START or self._frames_left:
                self._frames_left = round(STOPS_BY_ITSELF_AFTER_S * RATE_HZ)
            return b""
        if code == STOP:
            self._frames_left = 0
        return b"\x0c\x80" if code in (STOP, STOP_DOWNLOAD) else bytes((0x0B, 0x81, code, 0x85))


def cms50(settings: Cms50Settings) -> SerialDevice:
    """Make the serial device, with a decoder for each protocol that the settings allow."""
    decoders = (d for d in (LegacyDecoder, V7Decoder) if settings.protocol in ("auto", d.protocol))
    return SerialDevice(settings.port, oximeter_channels(RATE_HZ), *decoders, link=LINKS)


def emulate(settings: Cms50Settings) -> Emulator:
    """Make an emulator of the chosen protocol, or of the legacy one for "auto"."""
    return V7Emulator() if settings.protocol == "v7" else LegacyEmulator(RATE_HZ, LARGEST_PLETH)


DRIVER = Driver(Cms50Settings, cms50, emulate, "Contec CMS50 oximeter: PPG, SpO2 and pulse")
