"""The `berrymed` driver: BerryMed oximeters that speak the BCI protocol."""

import math
from collections.abc import Mapping

from eupnea.devices.device import Driver, Emulator
from eupnea.devices.framing import Row
from eupnea.devices.oximeters.bci import BciDecoder, BciFrame
from eupnea.devices.oximeters.common import NO_READING, UNITS, measurements, oximeter_channels
from eupnea.devices.transports.serial_port import Link, SerialDevice, SerialSettings
from eupnea.signals import Kind, Samples

RATE_HZ = 100.0


class BerryMedDecoder(BciDecoder):
    link = Link(115200)
    advice = 'try the driver "cms50" or "nonin". BerryMed\'s 20-byte protocol is not supported'
    silence_advice = 'A Contec CMS50 needs the driver "cms50".'

    def __init__(self) -> None:
        super().__init__(RATE_HZ)

    def values(self, frame: bytes, number: int) -> Row:
        fields = BciFrame.parse(frame)
        pleth, spo2, pulse = NO_READING if fields.falling_or_unplugged else fields.row()
        return pleth or math.nan, spo2, pulse


class BerryMedEmulator(Emulator):
    rates_hz = dict.fromkeys(UNITS, RATE_HZ)

    def encode(self, samples: Mapping[Kind, Samples]) -> bytes:
        return b"".join(
            BciFrame(
                pleth,
                spo2 or 127,
                pulse or 255,
                strength=5 if pleth else 0,
                bar=math.ceil(pleth / 7),
                probe_error_or_no_finger=not (pleth or spo2 or pulse),
            ).pack()
            for pleth, spo2, pulse in measurements(samples, largest_pleth=100)
        )


DRIVER = Driver(
    SerialSettings,
    lambda settings: SerialDevice(settings.port, oximeter_channels(RATE_HZ), BerryMedDecoder),
    lambda _: BerryMedEmulator(),
    "BerryMed oximeter: PPG, SpO2 and pulse",
)
