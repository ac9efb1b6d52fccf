"""A stand-in for BlueZ on a private D-Bus, with emulators as the devices in range.

It shows nothing of pairing, range or a real adapter's faults.
"""

import asyncio
import os
import shutil
import tempfile
import threading
import time
from pathlib import Path

import pytest
from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from eupnea.devices.gatt import BATTERY_LEVEL, BATTERY_SERVICE
from eupnea.devices.simulator import SimulatedPatient
from eupnea.devices.transports.emulation import patient_seconds
from tests.rig import PATIENCE_S, Process, wait_for

HCI = "/org/bluez/hci0"
ADAPTER, DEVICE = "org.bluez.Adapter1", "org.bluez.Device1"
SERVICE, CHARACTERISTIC = "org.bluez.GattService1", "org.bluez.GattCharacteristic1"
MANAGER, PROPERTIES = "org.freedesktop.DBus.ObjectManager", "org.freedesktop.DBus.Properties"
STEPS_A_SECOND = 10
SIGNATURES = {bool: "b", int: "n", str: "s", list: "as", bytes: "ay"}
BUS_SETTINGS = """<busconfig><listen>{}</listen><auth>EXTERNAL</auth><policy context="default">
<allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>"""


class RefusedError(Exception):
    """The name and text of a D-Bus error."""


class Peripheral:
    """An emulator with a radio. Tests switch its attributes while it plays."""

    def __init__(self, emulator, seconds=None, name=None, has_battery_service=False):
        self.emulator, self.gatt, self.name = emulator, emulator.gatt, name or emulator.name
        # The lock on an address is the whole machine's, and tests run side by side.
        self.address = os.urandom(6).hex(":").upper()
        self.path = f"{HCI}/dev_{self.address.replace(':', '_')}"
        self.services = {self.gatt.service: sorted({*self.gatt.notify, self.gatt.write} - {""})}
        if has_battery_service:
            self.services[BATTERY_SERVICE] = [BATTERY_LEVEL]
        self.is_present = True
        """False: switched off, or out of range."""
        self.is_taken = False
        """Connected to a phone: it does not advertise, and connecting to it hangs."""
        self.is_silent = False
        """It stays connected, but sends nothing until the next connection."""
        self.is_connected = False
        self.connections = 0
        self.writes = []
        self.subscribed = {}
        patient = seconds or patient_seconds(
            SimulatedPatient(rates_hz=emulator.rates_hz, script=[])
        )
        self.steps = (
            {
                kind: x[len(x) * step // STEPS_A_SECOND : len(x) * (step + 1) // STEPS_A_SECOND]
                for kind, x in second.items()
            }
            for second in patient
            for step in range(STEPS_A_SECOND)
        )


class Bluez:
    """Starts a bus at `address`, and serves `org.bluez` on it from a thread."""

    def __init__(self):
        if not shutil.which("dbus-daemon"):
            pytest.skip("needs dbus-daemon (the dbus package)")
        self._folder = Path(tempfile.mkdtemp())  # a socket's path must be short
        self.address = f"unix:path={self._folder}/bus"
        (self._folder / "bus.conf").write_text(BUS_SETTINGS.format(self.address))
        self.peripherals = []
        self.calls = []
        self.unanswered = set()
        """Methods whose next call is carried out, but never answered."""
        self.refusals = {}
        """The error for every call of a method."""
        self.scanners = set()
        self._objects, self._bus = {}, None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.start_bus()
        self.start()
        self._playing = asyncio.run_coroutine_threadsafe(self._play(), self._loop)

    def add(self, emulator, **options):
        self.peripherals.append(Peripheral(emulator, **options))
        return self.peripherals[-1]

    def start_bus(self):
        command = ["dbus-daemon", "--nofork", "--print-address", "--config-file=bus.conf"]
        (log := self._folder / "log").unlink(missing_ok=True)
        self._daemon = Process(command, log, cwd=self._folder)
        wait_for(lambda: "guid=" in self._daemon.log)

    def kill_bus(self):
        self.crash()
        self._daemon.close()

    def start(self):
        async def start():
            bus = await MessageBus(self.address).connect()
            bus.add_message_handler(self._handle)
            await bus.request_name("org.bluez")
            self._bus = bus
            self._add_adapter()

        asyncio.run_coroutine_threadsafe(start(), self._loop).result(PATIENCE_S)

    def crash(self):
        """End without a word to the clients, and forget every device."""

        def crash():
            bus, self._bus = self._bus, None
            self._remove_adapter()
            if bus:
                bus.disconnect()

        self._call(crash)

    def power(self, on):
        def power():
            self._drop_all()
            self._change(HCI, Powered=on)

        self._call(power)

    def unplug(self):
        self._call(self._remove_adapter)

    def plug(self):
        self._call(self._add_adapter)

    def close(self):
        failure = self._playing.done() and self._playing.exception()
        self._playing.cancel()
        self.kill_bus()
        self._call(lambda: None)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        shutil.rmtree(self._folder)
        assert not failure

    def _call(self, function):
        async def call():
            function()

        asyncio.run_coroutine_threadsafe(call(), self._loop).result(PATIENCE_S)

    async def _play(self):
        due_s = time.monotonic()
        while True:
            due_s += 1 / STEPS_A_SECOND
            await asyncio.sleep(due_s - time.monotonic())
            for device in list(self.peripherals):
                if device.is_connected and (device.is_taken or not device.is_present):
                    self._drop(device)
                self._notify(device, device.emulator.notifications(next(device.steps)))
                if self.scanners and self._is_free(device):
                    self._advertise(device)

    def _is_free(self, device):
        return device.is_present and not (device.is_taken or device.is_connected)

    def _advertise(self, device):
        if device.path in self._objects:
            self._change(device.path, RSSI=-60)
            return
        names = {"Address": device.address, "Name": device.name, "Alias": device.name}
        state = {"Connected": False, "ServicesResolved": False, "Paired": False, "RSSI": -60}
        advertised = [] if device.gatt.names else [device.gatt.service]
        self._export(device.path, DEVICE, Adapter=HCI, UUIDs=advertised, **names, **state)

    def _notify(self, device, notifications):
        for uuid, data in notifications:
            if uuid in device.subscribed and not device.is_silent:
                self._change(device.subscribed[uuid], Value=bytes(data))

    def _connect(self, device):
        device.is_connected, device.is_silent = True, False
        device.connections += 1
        self._change(device.path, Connected=True)
        for number, (service, uuids) in enumerate(device.services.items(), 1):
            path = f"{device.path}/service{16 * number:04x}"
            self._export(path, SERVICE, UUID=service, Device=device.path, Primary=True)
            for handle, uuid in enumerate(uuids, 16 * number + 1):
                flags = ["read", "notify", "write", "write-without-response"]
                fields = {"UUID": uuid, "Service": path, "Flags": flags, "Value": b""}
                self._export(f"{path}/char{handle:04x}", CHARACTERISTIC, **fields)
        self._change(device.path, UUIDs=list(device.services), ServicesResolved=True)

    def _drop(self, device):
        if device.is_connected:
            device.is_connected, device.subscribed = False, {}
            device.emulator.disconnected()
            self._change(device.path, ServicesResolved=False, Connected=False)
            self._remove(f"{device.path}/")

    def _drop_all(self):
        self._end_scans()
        for device in self.peripherals:
            self._drop(device)

    def _end_scans(self):
        self.scanners.clear()
        for path, (interface, fields) in self._objects.items():
            if fields.pop("RSSI", None):
                body = [interface, {}, ["RSSI"]]
                self._signal(path, PROPERTIES, "PropertiesChanged", "sa{sv}as", body)

    def _add_adapter(self):
        self._export(HCI, ADAPTER, Powered=True, Roles=["central"])

    def _remove_adapter(self):
        self._drop_all()
        self._remove(HCI)

    def _handle(self, call):
        if call.message_type is not MessageType.METHOD_CALL:
            return None
        self.calls.append(call.member)
        try:
            if call.member in self.refusals:
                raise RefusedError(*self.refusals[call.member])
            result = self._carry_out(call)
        except RefusedError as error:
            return Message.new_error(call, *error.args)
        if result is None or call.member in self.unanswered:
            self.unanswered.discard(call.member)
            return True
        return Message.new_method_return(call, *result)

    def _carry_out(self, call):
        """The reply's signature and body, or None for a call that hangs."""
        if call.member == "GetManagedObjects":
            tree = {path: {name: variants(f)} for path, (name, f) in self._objects.items()}
            return "a{oa{sa{sv}}}", [tree]
        if call.path not in self._objects:
            raise RefusedError("org.freedesktop.DBus.Error.UnknownObject", call.path)
        if not self._objects[HCI][1]["Powered"]:
            raise RefusedError("org.bluez.Error.NotReady", "Resource Not Ready")
        device = next((d for d in self.peripherals if call.path.startswith(d.path)), None)
        uuid = self._objects[call.path][1].get("UUID")
        match call.member:
            case "StartDiscovery" if call.sender in self.scanners:
                raise RefusedError("org.bluez.Error.InProgress", "Operation already in progress")
            case "StartDiscovery":
                self.scanners.add(call.sender)
            case "StopDiscovery" if self.scanners == {call.sender}:
                self._end_scans()
            case "StopDiscovery":
                self.scanners.discard(call.sender)
            case "Connect" if not self._is_free(device):
                return None
            case "Connect":
                self._connect(device)
            case "Disconnect":
                self._drop(device)
            case "StartNotify":
                device.subscribed[uuid] = call.path
            case "ReadValue":
                return "ay", [bytes([device.emulator.battery_percent])]
            case "WriteValue":
                data, options = call.body
                is_confirmed = options["type"].value == "request"
                if (uuid, is_confirmed) != (device.gatt.write, device.gatt.write_with_response):
                    raise RefusedError("org.bluez.Error.NotSupported", "Operation is not supported")
                device.writes.append(bytes(data))
                self._notify(device, device.emulator.written(bytes(data)))
        return "", []

    def _export(self, path, interface, **fields):
        self._objects[path] = interface, fields
        body = [path, {interface: variants(fields)}]
        self._signal("/", MANAGER, "InterfacesAdded", "oa{sa{sv}}", body)

    def _remove(self, prefix):
        for path in sorted((p for p in self._objects if p.startswith(prefix)), reverse=True):
            interface, _ = self._objects.pop(path)
            self._signal("/", MANAGER, "InterfacesRemoved", "oas", [path, [interface]])

    def _change(self, path, **changes):
        interface, fields = self._objects[path]
        fields.update(changes)
        body = [interface, variants(changes), []]
        self._signal(path, PROPERTIES, "PropertiesChanged", "sa{sv}as", body)

    def _signal(self, *message):
        if self._bus:
            self._bus.send(Message.new_signal(*message))


def variants(fields):
    paths = "Adapter", "Device", "Service"
    return {k: Variant("o" if k in paths else SIGNATURES[type(v)], v) for k, v in fields.items()}
