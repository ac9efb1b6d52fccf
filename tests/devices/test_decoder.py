"""A decoder works the same whatever carries its bytes."""

import socket
import subprocess
import sys
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from eupnea import Channel, Kind
from eupnea.devices import DeviceError, Link, SerialDevice
from eupnea.devices.oximeters.berrymed import BerryMedDecoder
from eupnea.devices.oximeters.cms50 import V7Decoder, V7Emulator
from tests.devices.bench import decode_in_chunks
from tests.devices.contract import joined
from tests.devices.framed import device_for, patient_stream


def test_a_decoder_starts_and_reads_an_oximeter_over_tcp():
    decoder, emulator, pieces = V7Decoder(), V7Emulator(), []
    assert not hasattr(decoder, "link")
    second = {kind: np.full(60, x) for kind, x in {"ppg": 0.5, "spo2": 97, "pulse": 72}.items()}
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        socket.create_connection(server.getsockname(), timeout=10) as host,
        server.accept()[0] as device,
    ):
        host.sendall(decoder.poll(0.0) + decoder.poll(0.2))
        host.shutdown(socket.SHUT_WR)
        for data in iter(lambda: device.recv(64), b""):
            device.sendall(emulator.answer(data))
        device.sendall(emulator.encode(second))
        device.shutdown(socket.SHUT_WR)
        for data in iter(lambda: host.recv(64), b""):
            pieces += decoder.decode(data)
    # The last frame waits for the start of the next.
    assert_equal(joined(pieces)["spo2"], np.full(59, 97))


def test_notifications_of_20_bytes_give_the_same_samples():
    sent, data = patient_stream("berrymed")
    got = joined(decode_in_chunks(BerryMedDecoder(), data, [20]))
    assert_equal(got, joined(BerryMedDecoder().decode(data)))
    assert_allclose(got["spo2"], sent["spo2"][:-1])


def test_no_driver_imports_pyserial_before_it_opens_a_port():
    program = """
import sys
from eupnea.devices.drivers import BUILT_IN, find_driver
for name in BUILT_IN:
    find_driver(name)
assert "eupnea.devices.oximeters.nonin" in sys.modules and "serial" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_the_serial_transport_gives_each_protocol_its_line_settings():
    links = [device_for(name).decoders[0]().link for name in ("cms50-legacy", "cms50-v7")]
    assert links == [Link(19200, "O"), Link(115200)]


def test_a_serial_device_without_line_settings_says_so(tmp_path):
    device = SerialDevice(str(tmp_path / "port"), [Channel(Kind.SPO2, 60)], V7Decoder)
    with pytest.raises(DeviceError, match="V7Decoder has no baud rate"):
        next(device.stream(threading.Event()))
