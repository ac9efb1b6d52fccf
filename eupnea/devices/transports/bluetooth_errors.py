"""Turns what bleak, BlueZ and D-Bus raise into one line that says what to do."""

from collections.abc import Iterator
from contextlib import contextmanager

from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError, BleakGATTProtocolError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason
from bleak.exc import BleakGATTProtocolErrorCode as GattCode

from eupnea.errors import DeviceError

IN_PROGRESS = "org.bluez.Error.InProgress"

NO_BUS = "there is no system D-Bus; install and start dbus and bluez"
NO_BLUEZ = "BlueZ is not running; install bluez, and run `sudo systemctl start bluetooth`"
NO_ADAPTER = "there is no adapter for Bluetooth LE; plug one in"
POWERED_OFF = "the adapter is off; run `rfkill unblock bluetooth` and `bluetoothctl power on`"
DENIED = "this user may not use it; add the user to the group bluetooth"
UNPAIRED = "it must be paired first; run `bluetoothctl pair ADDRESS`, then `trust`"

_ADVICE: dict[object, str] = {
    Reason.NO_BLUETOOTH: NO_ADAPTER,
    Reason.NO_BLE_CENTRAL_ROLE: NO_ADAPTER,
    Reason.POWERED_OFF: POWERED_OFF,
    Reason.DENIED_BY_SYSTEM: DENIED,
    GattCode.INSUFFICIENT_AUTHENTICATION: UNPAIRED,
    GattCode.INSUFFICIENT_AUTHORIZATION: UNPAIRED,
    GattCode.INSUFFICIENT_ENCRYPTION: UNPAIRED,
    "org.bluez.Error.NotPermitted": UNPAIRED,
    "org.bluez.Error.NotReady": POWERED_OFF,
    IN_PROGRESS: "the adapter is busy; if that lasts, run `sudo systemctl restart bluetooth`",
    "org.freedesktop.DBus.Error.AccessDenied": DENIED,
    "org.freedesktop.DBus.Error.NameHasNoOwner": NO_BLUEZ,
    "org.freedesktop.DBus.Error.NoReply": NO_BLUEZ,
    "org.freedesktop.DBus.Error.ServiceUnknown": NO_BLUEZ,
    "org.freedesktop.DBus.Error.TimedOut": NO_BLUEZ,
    "org.freedesktop.systemd1.NoSuchUnit": NO_BLUEZ,
}


@contextmanager
def explained(what: str | None = None) -> Iterator[None]:
    """Raise any failure as a `DeviceError` that starts with `what`, or is about the adapter."""
    try:
        yield
    except Exception as error:  # D-Bus fails with its own errors, EOFError and OSError too
        reason = _reason(error)
        if what is None and isinstance(error, TimeoutError):
            reason = "BlueZ does not answer; is there an adapter, and is bluetooth.service running?"
        raise DeviceError(f"{what or 'Bluetooth cannot be used'}: {reason}") from error


def _reason(error: Exception) -> str:
    code: object = None
    if isinstance(error, BleakBluetoothNotAvailableError):
        code = error.reason
    elif isinstance(error, BleakDBusError):
        code = error.dbus_error
    elif isinstance(error, BleakGATTProtocolError):
        code = error.code
    elif isinstance(error, TimeoutError):
        return "it does not answer"
    elif isinstance(error, PermissionError):
        return DENIED
    elif isinstance(error, FileNotFoundError | ConnectionError | EOFError):
        return NO_BUS
    return _ADVICE.get(code) or " ".join(str(error).split()) or type(error).__name__
