"""The oximeter and ECG drivers through pyserial and a pseudo-terminal.

Waiting for a port takes real time, so the cases of a test run side by side.
"""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from eupnea.devices.device import Emulator
from eupnea.devices.drivers import find_driver
from eupnea.errors import DeviceError
from tests.devices.contract import emulated, joined, read_device
from tests.devices.framed import PROTOCOLS, device_for, emulator_for, rate_hz
from tests.rig import wait_for


def side_by_side(check, cases):
    with ThreadPoolExecutor(len(cases)) as pool:
        return dict(zip(cases, pool.map(check, cases), strict=True))


def by_port_alone(name, port):
    driver = find_driver(name)
    return driver.make(driver.settings(port=str(port)))


def connect(device):
    return contextlib.closing(device.stream(threading.Event()))


def first_spo2(stream):
    samples = (joined(pieces)["spo2"][-1] for pieces in stream)
    return next(spo2 for spo2 in samples if not np.isnan(spo2))


class Switched(Emulator):
    """A device behind a power switch, on a port that stays."""

    def __init__(self, protocol):
        self._protocol = protocol
        self.switch_on()
        self.rates_hz = self._inner.rates_hz

    def switch_on(self):
        self._inner, self.last_words = emulator_for(self._protocol), None

    def encode(self, samples):
        if self.last_words is None:
            return self._inner.encode(samples)
        data, self.last_words = self.last_words, b""
        return data

    def answer(self, data):
        return self._inner.answer(data) if self.last_words is None else b""


def test_each_driver_reads_its_emulator_with_only_a_port_given():
    def read(protocol):
        name, settings = PROTOCOLS[protocol]
        with emulated(emulator_for(protocol), speed=5) as port:
            return read_device(name, 4, port=port, **(settings if "inputs" in settings else {}))

    for protocol, got in side_by_side(read, PROTOCOLS).items():
        settled = {name: samples[rate_hz(protocol) :] for name, samples in got.items()}
        assert all(np.isfinite(samples).all() for samples in settled.values()), protocol
        assert np.ptp(settled["ppg"]) > 10, protocol
        if "spo2" in settled:
            assert 90 < settled["spo2"].min() <= settled["spo2"].max() <= 100, protocol
        else:
            assert 1 < np.ptp(settled["ecg"]) < 3, protocol


def test_keep_alives_hold_a_v7_stream_past_its_30_seconds():
    with emulated(emulator_for("cms50-v7"), speed=40) as port:
        got = read_device("cms50", 40, port=port, protocol="v7")
    assert np.isfinite(got["spo2"]).all()


def test_the_wrong_oximeter_is_named_as_no_bytes_or_wrong_bytes_with_what_to_try():
    cases = {
        ("cms50-legacy", "cms50-v7"): 'no bytes arrive.*protocol = "auto"',
        ("cms50-v7", "cms50-legacy"): 'at 115200 8N1: wrong bytes arrive.*protocol = "auto"',
        ("cms50-legacy", "nonin-2"): 'at 19200 8O1: wrong bytes arrive.*"nonin"',
        ("nonin-2", "nonin-7"): 'wrong bytes arrive.*format = "auto"',
        ("berrymed", "cms50-v7"): 'no bytes arrive.*"cms50"',
        ("berrymed", "healthypi"): 'wrong bytes arrive.*"cms50"',
        ("bitalino", "berrymed"): "wrong bytes arrive.*firmware",
    }

    def check(case):
        expected, plugged_in = case
        with emulated(emulator_for(plugged_in)) as port, pytest.raises(DeviceError) as raised:
            next(device_for(expected, port).stream(threading.Event()))
        return raised

    for case, raised in side_by_side(check, cases).items():
        raised.match(cases[case])


def test_a_device_switched_off_is_silent_and_is_read_again_once_it_is_on():
    def check(protocol):
        emulator = Switched(protocol)
        with emulated(emulator) as port:
            device = device_for(protocol, port)
            with connect(device) as stream:
                next(stream)
                emulator.last_words = b"\x0d\x80\x81"
                with pytest.raises(DeviceError, match=r"no bytes arrive.*switched on"):
                    list(stream)
            emulator.switch_on()
            with connect(device) as stream:
                assert next(stream)

    side_by_side(check, ["cms50-legacy", "cms50-v7", "berrymed", "nonin-7", "bitalino"])


def test_a_link_is_followed_afresh_and_its_framing_checked(tmp_path):
    link = tmp_path / "by-id"
    device = by_port_alone("cms50", link)
    for protocol in "cms50-legacy", "cms50-v7":
        with connect(device) as stream:
            with emulated(emulator_for(protocol), link, speed=5):
                assert 90 < first_spo2(stream) <= 100
            with pytest.raises(DeviceError, match="unplugged"):
                list(stream)
    assert [make().protocol for make in device.decoders] == ["v7", "legacy"]
    with emulated(emulator_for("nonin-7"), link, speed=5), connect(device) as stream:  # noqa: SIM117
        with pytest.raises(DeviceError, match="wrong bytes arrive"):
            next(stream)


def test_a_stream_that_the_driver_started_is_stopped_when_it_leaves():
    class Recorded(Switched):
        heard = b""

        def answer(self, data):
            self.heard += data
            return super().answer(data)

    def check(protocol):
        emulator = Recorded(protocol)
        with emulated(emulator) as port:
            with connect(device_for(protocol, port)) as stream:
                next(stream)
            wait_for(lambda: emulator.heard.endswith(stops[protocol]), timeout_s=5)

    stops = {"cms50-v7": bytes.fromhex("7D 81 A2 80 80 80 80 80 80"), "bitalino": b"\xff"}
    side_by_side(check, stops)
