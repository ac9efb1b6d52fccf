import numpy as np
import pytest

from eupnea.devices import Link
from eupnea.devices.lines.driver import DRIVER
from eupnea.setup.printout import Printout
from tests.devices.contract import joined
from tests.setup.boards import wave

BOOT = b"\xfe\x00\x91\nrst:0x1 (POWERON_RESET),boot:0x13\r\nSFM3300 init OK\r\nserial: 1234\r\n"


@pytest.mark.parametrize(
    ("start", "form", "channels", "guessed"),
    [
        (b"", "{x}\r\n", ["flow"], True),
        (BOOT, "{x}\r\n", ["flow"], True),
        (b"", "{ms},{x},97,\r\n", ["time", "flow", "skip"], True),
        (b"ms\tcannula\tspo2\n", "{ms}\t{x}\t97\n", ["time", "cannula", "spo2"], False),
        (BOOT, "micros:{us},cannula:{x}\r\n", ["time", "cannula"], False),
        (b"", '{{"t": {ms}, "flow": {x}}}\n', ["time", "flow"], False),
        (b"", "flow:{x}\nspo2:97\n", ["flow", "spo2"], False),
        (b"", "temp:21.5 dp:{x}\n", ["skip", "cannula"], True),
    ],
)
def test_the_driver_reads_the_signal_with_the_settings_found(start, form, channels, guessed):
    values = wave(np.arange(600)).round(4)
    lines = [form.format(x=x, ms=4 * n, us=4000 * n).encode() for n, x in enumerate(values)]
    printout = Printout()
    for number, data in enumerate([start, *lines]):
        printout.add(data, number / 250)
    heard = printout.heard(Link(115200))
    assert (heard.keys["channels"], heard.keys["rate_hz"]) == (channels, 250)
    assert bool(heard.guesses) == guessed

    device = DRIVER.make(DRIVER.settings(port="", **heard.keys))
    read = joined(device.decoders[0]().decode(start + b"".join(lines)))
    np.testing.assert_allclose(read[device.channels[0].name][-400:], values[-400:])
