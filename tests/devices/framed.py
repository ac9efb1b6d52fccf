"""The protocols with frames of one size, and their streams without a port."""

from functools import cache
from itertools import islice

import numpy as np

from eupnea.devices.drivers import find_driver
from tests.devices.contract import emulator_of, joined, patient_for

PROTOCOLS = {
    "cms50-legacy": ("cms50", {"protocol": "legacy"}),
    "cms50-v7": ("cms50", {"protocol": "v7"}),
    "berrymed": ("berrymed", {}),
    "nonin-2": ("nonin", {"format": 2}),
    "nonin-7": ("nonin", {"format": 7}),
    "bitalino": ("bitalino", {}),
    "bitalino-belts": (
        "bitalino",
        {"rate_hz": 100, "inputs": {"A6": "thorax", "A2": "ecg", "A3": "ppg", "A4": "abdomen"}},
    ),
    "healthypi": ("healthypi", {}),
}
OXIMETERS = ["cms50-legacy", "cms50-v7", "berrymed", "nonin-2", "nonin-7"]


def device_for(protocol, port=""):
    name, settings = PROTOCOLS[protocol]
    driver = find_driver(name)
    return driver.make(driver.settings(port=port, **settings))


def decoder_for(protocol):
    (make,) = device_for(protocol).decoders
    return make()


def emulator_for(protocol):
    name, settings = PROTOCOLS[protocol]
    return emulator_of(name, **settings)


def rate_hz(protocol):
    return round(device_for(protocol).channels[0].rate_hz)


def started(protocol):
    """An emulator that has heard its driver's opening commands."""
    emulator, decoder = emulator_for(protocol), decoder_for(protocol)
    for now_s in np.arange(0, 0.9, 0.01):
        decoder.decode(emulator.answer(decoder.poll(now_s)))
    return emulator


@cache
def patient_stream(protocol, duration_s=4):
    """The simulated patient's signals, and the bytes that they become."""
    emulator = started(protocol)
    seconds = list(islice(patient_for(emulator), duration_s))
    signals = {kind: np.concatenate([s[kind] for s in seconds]) for kind in emulator.rates_hz}
    return signals, b"".join(map(emulator.encode, seconds))


def steady_stream(protocol, duration_s=1, **levels):
    """The bytes for signals that stand still at `levels`."""
    emulator = started(protocol)
    levels = {"spo2": 97, "pulse": 72} | levels
    count = duration_s * rate_hz(protocol)
    return emulator.encode({k: np.full(count, levels.get(k, 0.3)) for k in emulator.rates_hz})


def decode(protocol, *parts):
    decoder = decoder_for(protocol)
    return joined(piece for part in parts for piece in decoder.decode(part))


def last_row(protocol, data):
    return [samples[-1] for samples in decode(protocol, data).values()]
