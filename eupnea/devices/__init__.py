"""Sources of samples: serial devices, recordings played back, and the simulated patient."""

from eupnea.devices.device import Device, Driver, Emulator, Pieces
from eupnea.devices.drivers import make_devices
from eupnea.devices.transports.serial_port import Decoder, Link, SerialDevice, SerialSettings

__all__ = [
    "Decoder",
    "Device",
    "Driver",
    "Emulator",
    "Link",
    "Pieces",
    "SerialDevice",
    "SerialSettings",
    "make_devices",
]
