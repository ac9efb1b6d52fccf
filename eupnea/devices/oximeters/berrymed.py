"""The `berrymed` driver: BerryMed oximeters that speak the BCI protocol."""

import math

from eupnea.devices import Driver, Link, SerialDevice, SerialSettings
from eupnea.devices.framing import Row
from eupnea.devices.oximeters import NO_READING, OximeterEmulator, oximeter_channels
from eupnea.devices.oximeters.bci import BciDecoder, BciFrame

RATE_HZ = 100.0
CHANNELS = oximeter_channels(RATE_HZ)


class BerryMedDecoder(BciDecoder):
    """Decodes BerryMed's BCI frames, 100 a second."""

    rate_hz = RATE_HZ
    advice = 'try the driver "cms50" or "nonin". BerryMed\'s 20-byte protocol is not supported'
    silence_advice = 'A Contec CMS50 needs the driver "cms50".'

    def values(self, frame: bytes, number: int) -> Row:
        """Pleth, SpO2 and pulse. An unplugged probe gives NaN, and so does a pleth of 0."""
        fields = BciFrame.parse(frame)
        pleth, spo2, pulse = NO_READING if fields.falling_or_unplugged else fields.row()
        return pleth or math.nan, spo2, pulse


class BerryMedEmulator(OximeterEmulator):
    """A BerryMed oximeter, which streams unasked."""

    def frame(self, pleth: int, spo2: int, pulse: int) -> bytes:
        """A BCI frame, with 127 for a missing SpO2 and 255 for a missing pulse."""
        return BciFrame(
            pleth,
            spo2 or 127,
            pulse or 255,
            strength=5 if pleth else 0,
            bar=math.ceil(pleth / 7),
            probe_error_or_no_finger=not (pleth or spo2 or pulse),
        ).pack()


DRIVER = Driver(
    SerialSettings,
    lambda settings: SerialDevice(settings.port, CHANNELS, BerryMedDecoder, link=Link(115200)),
    lambda _: BerryMedEmulator(RATE_HZ, largest_pleth=100),
    "BerryMed oximeter: PPG, SpO2 and pulse",
)
