"""The Bluetooth protocols, each wired straight to its emulator on a clock that the test turns."""

from functools import cache
from itertools import islice

import numpy as np

from eupnea.devices.drivers import find_driver
from tests.devices.contract import joined, patient_for

PROTOCOLS = {
    "o2ring": ("viatom", {"protocol": "o2ring"}),
    "o2ring-s": ("viatom", {"protocol": "o2ring-s"}),
    "pc60fw": ("pc60fw", {}),
    "berrymed": ("berrymed", {}),
    "plx": ("plx", {}),
    "heart_rate": ("heart_rate", {}),
    "polar_h10": ("polar_h10", {}),
}
STEPS_A_SECOND = 10


def parts_of(protocol, **more):
    """The protocol's device, a new decoder, and a new emulator."""
    name, keys = PROTOCOLS.get(protocol, (protocol, {}))
    driver = find_driver(name)
    settings = driver.settings(address="AA:BB:CC:DD:EE:FF", **keys, **more)
    device = driver.make(settings)
    return device, device.decoders[0](), driver.emulate(settings)


def decoder_for(protocol):
    return parts_of(protocol)[1]


def steady(emulator, duration_s, **levels):
    """Seconds of signals that stand still at `levels`, but for a pulse wave that moves."""
    levels = {"spo2": 97, "pulse": 72, "rr": 800, "ppg": [0, 0.5]} | levels
    rates = emulator.rates_hz.items()
    second = {k: np.resize(np.array(levels.get(k, 1), float), round(hz)) for k, hz in rates}
    return [second] * duration_s


def exchanges(decoder, emulator, seconds):
    """Yield each notification after its time, while the decoder's writes reach the emulator."""
    for start_s, second in enumerate(seconds):
        for step in range(STEPS_A_SECOND):
            now_s = start_s + (step + 1) / STEPS_A_SECOND
            part = {
                kind: x[len(x) * step // STEPS_A_SECOND : len(x) * (step + 1) // STEPS_A_SECOND]
                for kind, x in second.items()
            }
            sent = emulator.notifications(part)
            for data in decoder.gatt.writes(decoder.poll(now_s)):
                sent += emulator.written(data)
            yield from ((now_s, *notification) for notification in sent)


def hear(decoder, notifications):
    """Each channel's samples, from notifications with their times."""
    return joined(
        piece
        for now_s, uuid, data in notifications
        for piece in decoder.notified(uuid, data, now_s)
    )


def hear_hex(protocol, *packets, every_s=1.0):
    decoder = decoder_for(protocol)
    uuid = decoder.gatt.notify[0]
    timed = [(i * every_s, uuid, bytes.fromhex(text)) for i, text in enumerate(packets)]
    return hear(decoder, timed), decoder


@cache
def patient_traffic(protocol, duration_s=20):
    """The simulated patient's signals, and the notifications that they become."""
    _, decoder, emulator = parts_of(protocol)
    seconds = list(islice(patient_for(emulator), duration_s))
    signals = {kind: np.concatenate([s[kind] for s in seconds]) for kind in emulator.rates_hz}
    traffic = []
    for notification in exchanges(decoder, emulator, seconds):
        traffic.append(notification)
        hear(decoder, [notification])
    return signals, traffic
