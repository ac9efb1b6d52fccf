import contextlib
import ctypes.util
import os
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from eupnea.config.settings import SpeakerSettings
from eupnea.daemon.outputs import speaker as speaker_module
from eupnea.daemon.outputs.speaker import Speaker
from eupnea.devices.audio import portaudio
from eupnea.devices.audio.inputs import open_input
from eupnea.errors import DeviceError
from eupnea.monitor import Priority
from eupnea.setup.services import check_speaker
from tests.daemon.outputs.test_tones import pulses_s
from tests.devices.audio.test_stethoscope import STETHOSCOPE, FakeSoundDevice
from tests.rig import simulator, wait_for


class Cards(FakeSoundDevice):
    """With an output, whose stream dies as PortAudio's do when it starts again."""

    def __init__(self, *cards):
        super().__init__(*cards)
        self.played = []
        self.starts = 0
        self.responds = threading.Event()
        self.responds.set()

    def _initialize(self):
        super()._initialize()
        self.starts += 1

    def query_devices(self, words=None, kind=None):
        if kind is None:
            return [found | {"max_output_channels": 1} for found in super().query_devices()]
        return {"index": self._listed.index(words), "default_samplerate": 8000}

    def OutputStream(self, samplerate, **_):
        def write(sound):
            self.responds.wait()
            assert self.starts == starts, "PortAudio started again under an open stream"
            if "horn" not in self.cards:
                raise self.PortAudioError("unplugged")
            self.played.append(sound)

        starts = self.starts
        return SimpleNamespace(samplerate=samplerate, write=write, start=list, close=list)

    def pulses(self):
        return len(pulses_s(np.concatenate([[], *self.played]), 8000))


@pytest.fixture
def cards(monkeypatch, tmp_path):
    fake = Cards("horn")
    monkeypatch.setitem(sys.modules, "sounddevice", fake)
    monkeypatch.setattr(portaudio, "CARDS", tmp_path / "cards")
    for name in "RETRY_S", "PROVEN_S", "MAKE_WAY_S":
        monkeypatch.setattr(speaker_module, name, 0.05)
    return fake


@pytest.fixture
def faults():
    return []


@pytest.fixture
def speaker(cards, faults):
    with contextlib.closing(Speaker(SpeakerSettings(device="horn"), faults.append)) as speaker:
        yield speaker


def keep_setting(speaker, until, priority=None):
    wait_for(lambda: speaker.set(priority) or until(), 10)


def test_a_stalled_daemon_sounds_by_itself(cards, speaker, monkeypatch):
    monkeypatch.setattr(speaker_module, "STALLED_S", 0.5)
    speaker.start()
    keep_setting(speaker, lambda: len(cards.played) > 20)
    assert cards.pulses() == 0
    wait_for(cards.pulses, 10)


def test_a_lost_or_hung_output_is_a_fault_before_any_alarm(cards, speaker, faults, monkeypatch):
    cards.cards = []
    speaker.start()
    keep_setting(speaker, lambda: faults)
    assert "'horn' must match one audio output (outputs: 'default')" in faults[0]
    cards.cards = ["horn"]
    keep_setting(speaker, lambda: faults[-1] is None)
    cards.cards = []
    keep_setting(speaker, lambda: any("has failed: unplugged" in str(f) for f in faults))
    cards.cards = ["horn"]
    keep_setting(speaker, lambda: faults[-1] is None)
    monkeypatch.setattr(speaker_module, "HUNG_S", 0.3)
    cards.responds.clear()
    keep_setting(speaker, lambda: "does not respond" in str(faults[-1]))
    cards.responds.set()
    keep_setting(speaker, lambda: faults[-1] is None)


def can_listen():
    with contextlib.suppress(DeviceError), open_input("usb audio"):
        return True


@pytest.mark.parametrize("system_tells", [True, False])
def test_a_stethoscope_is_plugged_in_during_a_brief_alarm(cards, speaker, faults, system_tells):
    speaker.set(Priority.MEDIUM)
    speaker.set(None)
    speaker.start()
    wait_for(cards.pulses)
    cards.cards.append(STETHOSCOPE)
    if system_tells:
        portaudio.CARDS.write_text("changed")
    keep_setting(speaker, can_listen)
    assert (cards.pulses(), faults) == (3, [])


def test_a_speaker_is_found_while_a_stethoscope_listens(cards, speaker, faults, monkeypatch):
    monkeypatch.setattr(speaker_module, "INTERRUPT_S", 0.1)
    cards.cards = [STETHOSCOPE]
    with open_input("usb audio") as capture:
        cards.cards.append("horn")
        speaker.start()
        with pytest.raises(DeviceError, match="looking for them again"):
            list(capture.read(threading.Event()))
    keep_setting(speaker, lambda: faults[-1] is None)


def test_the_daemon_sounds_an_apnea_on_real_portaudio(rig, tmp_path):
    if sys.platform != "linux" or not ctypes.util.find_library("portaudio"):
        pytest.skip("needs ALSA and the PortAudio library (libportaudio2)")
    out, listener = tmp_path / "out.raw", rig.zmq()
    rig.daemon(
        simulator((150, 1000)),
        more='[speaker]\ndevice = "bedside"\nvolume = 0.5',
        env=os.environ | {"HOME": str(tmp_path)},
    )
    assert "must match one audio output" in listener.wait("alert", sensor="speaker")["message"]
    (tmp_path / ".asoundrc").write_text(
        f'pcm.bedside {{ type file; slave.pcm "null"; file "{out}"; format "raw" }}'
    )
    assert listener.wait("alert", sensor="speaker", state="cleared")["priority"] == "medium"
    listener.wait("alert", kind="apnea", priority="high")

    def has_a_high_burst():
        sound = np.fromfile(out, "<f4")
        onsets_s = pulses_s(sound, 44_100)[:, 0]
        rhythm = " ".join(f"{step_s:.2f}" for step_s in np.diff(onsets_s))
        return "0.25 0.25 0.50 0.25 0.75" in rhythm and abs(sound).max()

    assert wait_for(has_a_high_burst, 20) == pytest.approx(0.5)


def test_doctor_opens_the_output_without_a_sound(cards):
    assert check_speaker(SpeakerSettings(device="horn")).level == "ok"
    assert "(outputs: 'horn'" in check_speaker(SpeakerSettings(device="bell")).message
    assert not cards.played
