"""The `plx` driver: oximeters with the Bluetooth SIG's Pulse Oximeter service."""

import math
import struct
from collections.abc import Mapping

from eupnea.devices import Driver, Pieces
from eupnea.devices.gatt import BluetoothSettings, Gatt, PacketEmulator, standard_uuid
from eupnea.devices.oximeters import NUMBER_CHANNELS, pulse_or_nan, spo2_or_nan, whole_readings
from eupnea.devices.readings import ArrivalDecoder, HeldReadings
from eupnea.devices.transports.bluetooth import BluetoothDevice
from eupnea.signals import Kind, Samples

CONTINUOUS_MEASUREMENT = standard_uuid(0x2A5F)
PULSE_OXIMETER = Gatt(standard_uuid(0x1822), notify=(CONTINUOUS_MEASUREMENT,))

OPTIONAL_FIELDS = {"fast": 4, "slow": 4, "measurement": 2, "sensor": 3, "amplitude": 2}
"""The size of each field that may follow SpO2 and pulse, in the order of their flags."""
BAD_MEASUREMENT = 0xFE40
"""An early estimate; stored, demonstration or test data; calibrating, unavailable or in doubt."""
BAD_SENSOR = 0xFFFF
"""Every state that the standard defines: a held display, a poor signal, or a fault."""
NOT_A_NUMBER = 0x07FF
HOLD_S = 5.0


def sfloat(word: int) -> float:
    """The value of a 16-bit medical float: a decimal exponent above a 12-bit mantissa."""
    if 0x07FE <= word <= 0x0802:
        return math.nan
    exponent, mantissa = (word >> 12 ^ 0x8) - 0x8, (word & 0xFFF ^ 0x800) - 0x800
    return float(f"{mantissa}e{exponent}")


class PlxDecoder(ArrivalDecoder):
    """Decodes continuous measurements, at whatever rate the oximeter sends them."""

    gatt = PULSE_OXIMETER
    latency_s = 4.0
    first_patience_s = 15.0  # some send nothing until they have found a pulse
    silence_advice = "An oximeter that only makes spot checks cannot be used."

    def __init__(self) -> None:
        self._readings = HeldReadings(NUMBER_CHANNELS, HOLD_S)

    def decode(self, data: bytes) -> Pieces:
        """Return the seconds up to this notification, which must be whole."""
        fields, end = {}, 5
        for bit, (name, size) in enumerate(OPTIONAL_FIELDS.items()):
            if data and data[0] >> bit & 1:
                fields[name] = int.from_bytes(data[end : end + size], "little")
                end += size
        if len(data) < end:
            return []
        spo2, pulse = map(sfloat, struct.unpack_from("<HH", data, 1))
        if fields.get("measurement", 0) & BAD_MEASUREMENT or fields.get("sensor", 0) & BAD_SENSOR:
            spo2 = pulse = math.nan
        return self._readings.take((spo2_or_nan(spo2), pulse_or_nan(pulse, 351)), self._arrival_s())


class PlxEmulator(PacketEmulator):
    """An oximeter that notifies once a second, with both status fields."""

    gatt = PULSE_OXIMETER
    name = "Pulse Oximeter"

    def __init__(self) -> None:
        self.rates_hz = {channel.kind: channel.rate_hz for channel in NUMBER_CHANNELS}

    def packets(self, samples: Mapping[Kind, Samples]) -> list[bytes]:
        """One ongoing measurement for each sample."""
        return [
            struct.pack("<BHHH3x", 0x0C, spo2 or NOT_A_NUMBER, pulse or NOT_A_NUMBER, 0x20)
            for spo2, pulse in whole_readings(samples)
        ]


DRIVER = Driver(
    BluetoothSettings,
    lambda settings: BluetoothDevice(settings.address, NUMBER_CHANNELS, PlxDecoder),
    lambda _: PlxEmulator(),
    "standard Bluetooth oximeter: SpO2 and pulse",
)
