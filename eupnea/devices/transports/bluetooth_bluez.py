"""Two faults of BlueZ from which bleak does not recover. Linux only.

Both need bleak's own connection to D-Bus, for which it has no public name.
"""

from bleak.backends.bluezdbus.manager import get_global_bluez_manager
from dbus_fast import Message
from dbus_fast.aio import MessageBus

BLUEZ, DBUS = "org.bluez", "org.freedesktop.DBus"

_first_owner: dict[MessageBus, str] = {}
"""For bleak's present connection: the bus name of the BlueZ process that it first spoke to."""


async def forget_earlier_bluez() -> None:
    """After BlueZ has crashed, make bleak drop the devices that it still takes for connected."""
    if bus := (await get_global_bluez_manager())._bus:
        question = Message(DBUS, "/", DBUS, "GetNameOwner", signature="s", body=[BLUEZ])
        reply = await bus.call(question)
        owner = "" if reply.error_name else reply.body[0]
        if bus not in _first_owner:
            _first_owner.clear()
        if _first_owner.setdefault(bus, owner) != owner:
            bus.disconnect()


async def stop_abandoned_scan() -> None:
    """End a scan that BlueZ began after we had given up on it, and which bars all later ones."""
    manager = await get_global_bluez_manager()
    if bus := manager._bus:
        adapter = manager.get_default_adapter()
        await bus.call(Message(BLUEZ, adapter, f"{BLUEZ}.Adapter1", "StopDiscovery"))
