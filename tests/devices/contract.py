"""What every serial driver must do. Each driver's tests call these with its settings."""

import contextlib
import threading
from collections import defaultdict
from itertools import islice

import numpy as np

from eupnea.devices.drivers import find_driver
from eupnea.devices.simulator import SimulatedPatient
from eupnea.devices.transports.emulation import EmulatedPort, patient_seconds
from eupnea.signals import Gap


def joined(pieces):
    """Each channel's samples, with NaN for gaps."""
    parts = defaultdict(list)
    for p in pieces:
        parts[p.channel].append(np.full(p.count, np.nan) if isinstance(p, Gap) else p.samples)
    return {name: np.concatenate(samples) for name, samples in parts.items()}


def emulator_of(name, **settings):
    driver = find_driver(name)
    return driver.emulate(driver.settings(port="", **settings))


def patient_for(emulator, script=()):
    return patient_seconds(SimulatedPatient(rates_hz=emulator.rates_hz, script=script))


@contextlib.contextmanager
def emulated(emulator, link=None, speed=1.0, seconds=None):
    """The path of a pseudo-terminal on which `emulator` plays."""
    stop = threading.Event()
    with EmulatedPort(emulator, link) as port:
        arguments = seconds or patient_for(emulator), stop, speed
        thread = threading.Thread(target=port.play, args=arguments)
        thread.start()
        try:
            yield port.path
        finally:
            stop.set()
            thread.join()


def read_device(name, duration_s, **settings):
    """At least `duration_s` of each channel, through the driver's own transport."""
    driver = find_driver(name)
    device = driver.make(driver.settings(**settings))
    pieces = []
    with contextlib.closing(device.stream(threading.Event())) as stream:
        for delivery in islice(stream, 100_000):
            pieces += delivery
            got = joined(pieces)
            if all(len(got.get(c.name, ())) >= duration_s * c.rate_hz for c in device.channels):
                return got
    raise AssertionError("the stream ended early")
