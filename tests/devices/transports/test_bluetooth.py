"""The drivers through bleak's real Linux back end, against the stand-in for BlueZ."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import numpy as np
import pytest

from eupnea.devices import DeviceError
from eupnea.devices.capture import capture
from eupnea.devices.drivers import find_driver
from eupnea.devices.transports import bluetooth_radio, bluetooth_session
from tests.devices.wireless import PROTOCOLS, parts_of, steady
from tests.rig import PATIENCE_S, wait_for


def in_range(bluez, protocol, levels=None, keys=None, **options):
    emulator = parts_of(protocol, **keys or {})[2]
    return bluez.add(emulator, seconds=steady(emulator, 1000, **levels or {}), **options)


def device_at(address, name, **keys):
    driver = find_driver(name)
    return driver.make(driver.settings(address=address, **keys))


def read(device, duration_s=2):
    """The last valid sample of each channel. It tries again, as the daemon does."""

    def enough(taken):
        valid = (np.isfinite(taken.samples(channel)).any() for channel in taken.channels)
        return taken.signal_s >= duration_s and all(valid)

    taken = wait_for(lambda: enough(taken := capture(device, enough, PATIENCE_S)) and taken)
    return {c.name: (x := taken.samples(c))[np.isfinite(x)][-1] for c in taken.channels}


def complaint(device):
    with pytest.raises(DeviceError) as raised:
        for _ in device.stream(threading.Event()):
            pass
    assert "\n" not in str(raised.value)
    return str(raised.value)


def test_every_driver_is_read_at_once_beside_a_missing_device(bluez):
    devices, levels = {}, {}
    for number, protocol in enumerate([*PROTOCOLS, "lines"]):
        keys = {"rate_hz": 50} if protocol == "lines" else {}
        levels[protocol] = {"spo2": 90 + number, "pulse": 60 + number, "flow": 0.25}
        peripheral = in_range(bluez, protocol, levels[protocol], keys)
        # No protocol is named: a ring's service must tell it.
        name = PROTOCOLS.get(protocol, [protocol])[0]
        devices[protocol] = device_at(peripheral.address.lower(), name, **keys)
    stop = threading.Event()

    def seek():
        while not stop.is_set():
            with suppress(DeviceError):
                list(device_at("not here", "viatom").stream(stop))

    with ThreadPoolExecutor(len(devices) + 1) as pool:
        pool.submit(seek)
        try:
            got = dict(zip(devices, pool.map(read, devices.values()), strict=True))
        finally:
            stop.set()
    strap = got.pop("polar_h10")
    assert strap == pytest.approx({"ecg": 1, "position": 1})
    assert got.pop("heart_rate")["rr"] == pytest.approx(800, abs=1)
    for protocol, last in got.items():
        last.pop("ppg", None)
        assert last
        assert last == {name: levels[protocol][name] for name in last}, protocol
    wait_for(lambda: not bluez.scanners and not any(p.is_connected for p in bluez.peripherals))


def test_a_name_finds_its_device_and_no_other_is_touched(bluez):
    other = in_range(bluez, "o2ring", {"spo2": 80}, name="O2Ring 00012")
    in_range(bluez, "o2ring", name="O2Ring 0001 ")
    assert read(device_at("o2ring 0001", "viatom"))["spo2"] == 97
    assert (other.connections, other.writes) == (0, [])


def test_namesakes_are_refused_unless_one_was_read_before(bluez):
    ours, device = in_range(bluez, "berrymed"), device_at("BerryMed", "berrymed")
    read(device)
    theirs = in_range(bluez, "berrymed", {"spo2": 80})
    assert read(device)["spo2"] == 97
    said = complaint(device_at("BerryMed", "berrymed"))
    assert ours.address in said
    assert theirs.address in said
    assert theirs.connections == 0


def test_a_device_of_another_driver_is_never_written_to(bluez):
    strap = in_range(bluez, "polar_h10")
    assert "no Bluetooth service that this driver" in complaint(device_at(strap.address, "viatom"))
    assert (strap.writes, strap.is_connected) == ([], False)


def test_a_device_in_use_is_left_to_its_bed(bluez):
    ring = in_range(bluez, "o2ring")
    with closing(device_at(ring.address, "viatom").stream(threading.Event())) as stream:
        next(stream)
        assert "another program or bed" in complaint(device_at(ring.address, "viatom"))
        next(stream)
        assert (ring.connections, ring.is_connected) == (1, True)


def test_a_stop_ends_the_straps_streams_and_disconnects(bluez):
    strap, stop = in_range(bluez, "polar_h10"), threading.Event()
    for _ in device_at(strap.address, "polar_h10").stream(stop):
        stop.set()
    wait_for(lambda: not strap.is_connected)
    assert set(strap.writes[-2:]) == {b"\x03\x00", b"\x03\x02"}


@pytest.mark.parametrize("call", ["StartDiscovery", "Connect", "StartNotify", "WriteValue"])
def test_a_stop_does_not_wait_for_an_answer(bluez, monkeypatch, call):
    ring, stop = in_range(bluez, "o2ring"), threading.Event()
    monkeypatch.setattr(bluetooth_session, "CALL_S", 1000)
    for limit in "CALL_S", "CONNECT_S", "CLOSING_S":
        monkeypatch.setattr(bluetooth_radio, limit, 1000)
    bluez.unanswered = {call}
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(list, device_at(ring.address, "viatom").stream(stop))
        wait_for(lambda: not bluez.unanswered)
        stop.set()
        reading.result(PATIENCE_S)
    wait_for(lambda: not ring.is_connected)


@pytest.mark.parametrize(
    "calls",
    [
        ["StartDiscovery"],
        ["StopDiscovery"],
        ["Connect", "Disconnect"],
        ["StartNotify", "WriteValue"],
    ],
)
def test_no_call_that_is_never_answered_stops_the_reading_for_good(bluez, calls):
    oximeter = in_range(bluez, "o2ring")
    bluez.unanswered = set(calls)
    assert read(device_at(oximeter.address, "viatom"), 1)["spo2"] == 97
    assert not bluez.unanswered


def test_a_ring_that_is_taken_off_is_left_alone_to_save_its_night(bluez):
    ring = in_range(bluez, "o2ring-s", {"spo2": np.nan, "pulse": np.nan})
    device, stop = device_at(ring.address, "viatom"), threading.Event()
    assert "not on a finger" in complaint(device)
    threading.Timer(1, stop.set).start()
    assert list(device.stream(stop)) == []
    assert (ring.connections, ring.is_connected) == (1, False)


def test_the_standard_battery_service_is_read(bluez):
    strap = in_range(bluez, "heart_rate", has_battery_service=True)
    strap.emulator.battery_percent = 17
    device = device_at(strap.address, "heart_rate")
    read(device)
    assert device.battery_percent == 17


def refuse(call, error):
    return lambda bluez: bluez.refusals.update({call: (error, "No")})


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda bluez: bluez.kill_bus(), "no system D-Bus"),
        (lambda bluez: bluez.crash(), "BlueZ is not running"),
        (lambda bluez: bluez.unplug(), "no adapter"),
        (lambda bluez: bluez.power(False), "adapter is off"),
        (refuse("GetManagedObjects", "org.freedesktop.DBus.Error.AccessDenied"), "group bluetooth"),
        (refuse("StartDiscovery", "org.bluez.Error.InProgress"), "adapter is busy"),
        (refuse("StartNotify", "org.bluez.Error.NotAuthorized"), "must be paired"),
        (lambda bluez: bluez.peripherals.clear(), "not connected to a phone"),
    ],
)
def test_what_is_missing_is_said_in_one_line(bluez, fault, words):
    device = device_at(in_range(bluez, "polar_h10").address, "polar_h10")
    fault(bluez)
    assert words in complaint(device)


def test_bleak_is_not_imported_until_a_device_is_read():
    program = (
        "import sys, eupnea.setup.doctor, eupnea.setup.survey\n"
        "from eupnea.devices.oximeters.viatom import DRIVER\n"
        "DRIVER.make(DRIVER.settings(address='O2Ring'))\n"
        "assert not {'bleak', 'dbus_fast'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
