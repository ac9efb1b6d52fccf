"""A decoder wired straight to an emulator, on a clock that the test turns."""

import numpy as np
from hypothesis import strategies as st

from eupnea.devices.calibration import AirflowSettings, Calibration
from eupnea.devices.drivers import find_driver
from tests.devices.contract import emulator_of, joined, patient_for

STEPS_A_SECOND = 50
AS_IS = Calibration(AirflowSettings(port=""), 250)

chunk_sizes = st.lists(st.integers(1, 200), min_size=1, max_size=20)


def decoder_of(name, **settings):
    driver = find_driver(name)
    return driver.make(driver.settings(port="", **settings)).decoders[0]()


def decode_in_chunks(decoder, data, sizes):
    pieces, at, turn = [], 0, 0
    while at < len(data):
        size = sizes[turn % len(sizes)]
        pieces += decoder.decode(data[at : at + size])
        at, turn = at + size, turn + 1
    return pieces


def talk(decoder, emulator, signal, sizes=(10**6,), wire=lambda now_s, data: data):
    """What `decoder` makes of `signal`. `wire` may change what the device sends."""
    ((kind, rate_hz),) = emulator.rates_hz.items()
    pieces = []
    for step in range(int(len(signal) / rate_hz * STEPS_A_SECOND)):
        now_s = step / STEPS_A_SECOND
        first, stop = (int(s * rate_hz / STEPS_A_SECOND) for s in (step, step + 1))
        data = emulator.answer(decoder.poll(now_s)) + emulator.encode({kind: signal[first:stop]})
        pieces += decode_in_chunks(decoder, wire(now_s, data), sizes)
    return next(iter(joined(pieces).values()), np.empty(0))


def wave(duration_s, rate_hz, hz=0.5):
    return np.sin(2 * np.pi * hz * np.arange(round(duration_s * rate_hz)) / rate_hz)


def foreign_streams(but):
    """Noise, and a few seconds of each other device that speaks unasked."""
    yield np.random.default_rng(0).bytes(200_000)
    for name in {"berrymed", "cms50", "healthypi", "lines", "nonin", "sfm3x00"} - {but}:
        emulator = emulator_of(name)
        emulator.answer(bytes.fromhex("01 1E 00 45"))
        seconds = patient_for(emulator)
        yield b"".join(emulator.encode(next(seconds)) for _ in range(5))


def bytes_held(thing, seen=None):
    """The length of all the buffers and lists within one of our objects."""
    seen = set() if seen is None else seen
    if id(thing) in seen:
        return 0
    seen.add(id(thing))
    if type(thing).__module__.startswith("eupnea") and hasattr(thing, "__dict__"):
        return sum(bytes_held(part, seen) for part in vars(thing).values())
    return len(thing) if hasattr(thing, "__len__") else 0
