"""Sources of samples, and the parts from which a driver is written."""

from eupnea.devices.decoder import Decoder
from eupnea.devices.device import Device, Driver, Emulator, Pieces
from eupnea.devices.drivers import make_devices
from eupnea.devices.gatt import BluetoothSettings, Gatt, GattDecoder
from eupnea.devices.transports.bluetooth import BluetoothDevice
from eupnea.devices.transports.serial_port import Link, SerialDevice, SerialSettings
from eupnea.errors import DeviceError

__all__ = [
    "BluetoothDevice",
    "BluetoothSettings",
    "Decoder",
    "Device",
    "DeviceError",
    "Driver",
    "Emulator",
    "Gatt",
    "GattDecoder",
    "Link",
    "Pieces",
    "SerialDevice",
    "SerialSettings",
    "make_devices",
]
