"""The manual's driver in the first release. It must keep working, so never edit it."""

# eupnea_belt.py
import numpy as np

from eupnea import Block, Channel, Kind
from eupnea.devices import Decoder, Driver, Link, SerialDevice, SerialSettings


class BeltSettings(SerialSettings):  # has `port`; an unknown key is an error
    gain: float = 0.001


class BeltDecoder(Decoder):  # one is made for each connection
    link = Link(baud=57600)

    def __init__(self, gain):
        self.gain, self.rest = gain, b""

    def decode(self, data):
        data, values, at = self.rest + data, [], 0
        while len(frame := data[at : at + 4]) == 4:
            if frame[0] == 0xA5 and sum(frame[:3]) % 256 == frame[3]:
                values.append(int.from_bytes(frame[1:3], "little", signed=True))
                at += 4
            else:
                at += 1  # out of step: try the next byte
        self.rest = data[at:]
        return [Block("thorax", self.gain * np.array(values))] if values else []


def make(settings):
    channels = [Channel(Kind.THORAX, rate_hz=50)]
    return SerialDevice(settings.port, channels, lambda: BeltDecoder(settings.gain))


DRIVER = Driver(BeltSettings, make, summary="Example chest belt")
