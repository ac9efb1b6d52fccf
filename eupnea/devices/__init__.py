"""Sources of samples, and the parts from which a driver is written."""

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
