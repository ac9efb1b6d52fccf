import contextlib
import ctypes.util
import os
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from eupnea.config.validation import validate
from eupnea.devices.audio import inputs as audio
from eupnea.devices.audio import portaudio
from eupnea.devices.audio.stethoscope import (
    SoundConverter,
    Stethoscope,
    StethoscopeSettings,
)
from eupnea.errors import ConfigError, DeviceError
from eupnea.signals import Gap
from tests.devices.bench import chunk_sizes, wave
from tests.devices.contract import joined

TONE = (0.5 * wave(2, 48_000, hz=203)).astype(np.float32)
EXPECTED = 0.5 * wave(2, 4000, hz=203)
ROOM, STETHOSCOPE = "Webcam: USB Audio (hw:{},0)", "USB Audio: - (hw:{},0)"


class FakeSoundDevice:
    """sounddevice with cards that come and go. Like PortAudio, it lists them only as it starts."""

    PortAudioError = RuntimeError

    def __init__(self, *cards):
        self.cards = list(cards)
        self.opened = []
        self.lost_blocks = ()

    def _terminate(self):
        self._listed = []

    def _initialize(self):
        self._listed = [card.format(number) for number, card in enumerate(self.cards)]

    def query_devices(self):
        common = {"max_input_channels": 1, "default_samplerate": 48_000}
        return [common | {"name": name} for name in [*self._listed, "default"]]

    def InputStream(self, device, blocksize, callback, **_):
        def start():
            reused = np.empty((blocksize, 1), np.float32)
            for i, block in enumerate(TONE.reshape(-1, blocksize, 1)):
                if i not in self.lost_blocks:
                    reused[:] = block
                    clock = SimpleNamespace(inputBufferAdcTime=5 + i * blocksize / 48_000)
                    status = SimpleNamespace(input_overflow=i - 1 in self.lost_blocks)
                    callback(reused, blocksize, clock, status)

        self.opened.append(self._listed[device])
        return SimpleNamespace(start=start, close=lambda: None)


@pytest.fixture
def cards(monkeypatch):
    fake = FakeSoundDevice(STETHOSCOPE, ROOM)
    monkeypatch.setitem(sys.modules, "sounddevice", fake)
    monkeypatch.setattr(audio, "PATIENCE_S", 0.1)
    return fake


def stream_of(name):
    return Stethoscope(StethoscopeSettings(device=name)).stream(threading.Event())


def until_error(match, name="usb audio"):
    deliveries = []
    with pytest.raises(DeviceError, match=match):
        deliveries.extend(stream_of(name))
    return [piece for pieces in deliveries for piece in pieces]


def test_an_overflow_is_a_counted_gap_and_no_crackle(cards):
    cards.lost_blocks = (40, 41, 42)
    pieces = until_error("no sound arrives")
    sound = joined(pieces)["sound"]
    assert sum(p.count for p in pieces if isinstance(p, Gap)) == pytest.approx(4 * 80 + 200, abs=2)
    heard = np.isfinite(sound) & (np.arange(len(sound)) > 100)
    assert heard[4000:7000].all()
    assert_allclose(sound[heard], EXPECTED[: len(sound)][heard], atol=1e-3)


def test_it_is_reopened_by_name_and_the_room_microphone_never_stands_in(cards):
    assert until_error("was it unplugged")
    cards.cards = [ROOM]
    assert not until_error("no audio input is called 'usb audio'.*'Webcam: USB Audio'")
    cards.cards = [ROOM, STETHOSCOPE]
    assert until_error("was it unplugged", STETHOSCOPE.format(0))
    assert cards.opened == [STETHOSCOPE.format(0), STETHOSCOPE.format(1)]


def test_a_sound_system_that_does_not_start_is_a_device_error(cards, monkeypatch, tmp_path):
    def fail():
        raise cards.PortAudioError("Unanticipated host error")

    monkeypatch.setattr(cards, "_initialize", fail)
    until_error("does not start: Unanticipated host error")
    (tmp_path / "sounddevice.py").write_text("raise Exception('already on import')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "sounddevice")
    until_error("does not start: already on import")


def test_twins_and_the_system_default_are_refused(cards, tmp_path):
    assert audio.audio_inputs() == [("USB Audio: -", 48_000), ("Webcam: USB Audio", 48_000)]
    cards.cards = [STETHOSCOPE, STETHOSCOPE]
    until_error("several audio inputs")
    with pytest.raises(ConfigError, match="could be any microphone"):
        validate(StethoscopeSettings, {"device": "default"}, tmp_path)


def test_a_second_input_makes_way_when_the_cards_change(cards, monkeypatch, tmp_path):
    monkeypatch.setattr(portaudio, "CARDS", tmp_path / "cards")
    with contextlib.closing(stream_of("webcam")) as other:
        next(other)
        cards.cards.reverse()
        portaudio.CARDS.write_text("changed")
        until_error("cards have changed")
        with pytest.raises(DeviceError, match="cards have changed"):
            next(other)
    until_error("was it unplugged")
    assert cards.opened == [ROOM.format(1), STETHOSCOPE.format(1)]


def test_a_reader_that_falls_behind_loses_a_counted_gap():
    capture = audio.InputBuffer(audio.AudioInput("x", 48_000))
    block = np.ones((10, 1)), 10, SimpleNamespace(inputBufferAdcTime=0)
    fine, items = SimpleNamespace(input_overflow=False), capture.read(threading.Event())
    for _ in range(audio.QUEUED_BLOCKS + 3):
        capture.callback(*block, fine)
    assert all(len(next(items)) == 10 for _ in range(audio.QUEUED_BLOCKS))
    capture.callback(*block, fine)
    assert next(items) == 30


@given(chunk_sizes)
def test_a_muted_input_is_invalid_however_it_is_split(sizes):
    tone, converter = TONE.copy(), SoundConverter(48_000)
    tone[24_000:48_000] = 0
    parts = np.split(tone, 23_000 + 20 * np.cumsum(sizes))
    sound = joined(piece for part in parts for piece in converter.push(part))["sound"]
    assert np.flatnonzero(np.isnan(sound)).tolist() == list(range(1899, 4100))
    assert_allclose(sound[4100:7000], EXPECTED[4100:7000], atol=1e-3)


def python(code, **environment):
    command, environment = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)


LISTEN = """
import sys, threading, numpy
from eupnea.devices.audio.inputs import audio_inputs
from eupnea.devices.audio.stethoscope import DRIVER
from eupnea.signals import Block
device = DRIVER.make(DRIVER.settings(device="stetho"))
assert "sounddevice" not in sys.modules
print(dict(audio_inputs())["stetho"])
for _ in range(2):
    sound = []
    for pieces in device.stream(threading.Event()):
        sound += [x for piece in pieces if isinstance(piece, Block) for x in piece.samples]
        if len(sound) >= 4000:
            break
    spectrum = abs(numpy.fft.rfft(sound[:4000])) / 2000
    print(spectrum.argmax(), spectrum.max())
"""


def test_without_portaudio_the_package_is_named():
    result = python("import ctypes.util; ctypes.util.find_library = lambda name: None" + LISTEN)
    assert "DeviceError: live audio needs the PortAudio library" in result.stderr
    assert "libportaudio2" in result.stderr


def test_real_portaudio_on_an_alsa_file(tmp_path):
    if sys.platform != "linux" or not ctypes.util.find_library("portaudio"):
        pytest.skip("needs ALSA and the PortAudio library (libportaudio2)")
    (0.5 * wave(10, 44_100, hz=203)).astype("<f4").tofile(tmp_path / "in.raw")
    (tmp_path / ".asoundrc").write_text(
        'pcm.stetho { type file; slave.pcm "null"; file "/dev/null"; '
        f'infile "{tmp_path}/in.raw"; format "raw" }}'
    )
    result = python(LISTEN, HOME=str(tmp_path))
    assert result.returncode == 0, result.stderr
    assert_allclose(list(map(float, result.stdout.split())), [44_100, *[203, 0.5] * 2], atol=0.01)
