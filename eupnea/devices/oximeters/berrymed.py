"""The `berrymed` driver: BerryMed oximeters that speak the BCI protocol."""

import math
from typing import Self

from pydantic import model_validator

from eupnea.devices import Driver, Link, SerialDevice, SerialSettings
from eupnea.devices.framing import Row
from eupnea.devices.gatt import Address, Gatt, GattDecoder, GattEmulator
from eupnea.devices.oximeters import NO_READING, OximeterEmulator, oximeter_channels
from eupnea.devices.oximeters.bci import BciDecoder, BciFrame
from eupnea.devices.transports.bluetooth import BluetoothDevice

RATE_HZ = 100.0
CHANNELS = oximeter_channels(RATE_HZ)
GATT = Gatt(
    "49535343-fe7d-4ae5-8fa9-9fafd205e455",
    notify=("49535343-1e4d-4bd9-ba61-23c647249616",),
    names=("BerryMed",),
)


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


class BluetoothDecoder(BerryMedDecoder, GattDecoder):
    """Decodes the same frames from notifications."""

    gatt = GATT
    first_patience_s = 5.0
    advice = "BerryMed's 20-byte protocol is not supported"
    silence_advice = ""


class BerryMedEmulator(OximeterEmulator, GattEmulator):
    """A BerryMed oximeter, which streams unasked on either link."""

    gatt = GATT
    name = "BerryMed"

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


class BerryMedSettings(SerialSettings):
    """The keys of the `berrymed` driver: `port` for a cable, or `address` for Bluetooth."""

    port: str = ""
    address: Address | None = None

    @model_validator(mode="after")
    def _one_link(self) -> Self:
        if self.port and self.address:
            raise ValueError("give port or address, not both")
        if "port" not in self.model_fields_set and not self.address:
            raise ValueError("give port for a cable, or address for Bluetooth")
        return self


def berrymed(settings: BerryMedSettings) -> SerialDevice | BluetoothDevice:
    """Make the device on the link that the settings name."""
    if settings.address:
        return BluetoothDevice(settings.address, CHANNELS, BluetoothDecoder)
    return SerialDevice(settings.port, CHANNELS, BerryMedDecoder, link=Link(115200))


DRIVER = Driver(
    BerryMedSettings,
    berrymed,
    lambda _: BerryMedEmulator(RATE_HZ, largest_pleth=100),
    "BerryMed oximeter: PPG, SpO2 and pulse",
)
