"""Sources of samples: serial devices, recordings played back, and the simulated patient."""

from eupnea.devices.decoder import Decoder
from eupnea.devices.device import Device, Driver, Emulator, Pieces
from eupnea.devices.drivers import make_devices
from eupnea.devices.transports.serial_port import Link, SerialDevice, SerialSettings
from eupnea.errors import DeviceError

__all__ = [
    "Decoder",
    "Device",
    "DeviceError",
    "Driver",
    "Emulator",
    "Link",
    "Pieces",
    "SerialDevice",
    "SerialSettings",
    "make_devices",
]
