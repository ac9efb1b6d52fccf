"""`init` and `doctor` see to it that an alarm reaches someone."""

import contextlib
import json

import pytest

from eupnea.config import load_settings
from eupnea.errors import DeviceError
from tests.daemon.outputs.notify.services import SECRET, Service, table
from tests.rig import simulator


def plug_speaker(monkeypatch, is_there):
    def open_output(_):
        if not is_there:
            raise DeviceError("no default output")
        return contextlib.nullcontext()

    monkeypatch.setattr("eupnea.setup.services.open_output", open_output)


def test_init_turns_on_a_speaker_and_names_each_bed_differently_but_for_good(
    rig, eupnea, monkeypatch
):
    def init(name, has_speaker):
        plug_speaker(monkeypatch, has_speaker)
        eupnea("init", rig.folder / "absent", "--force", "-c", rig.folder / name)
        settings = load_settings(rig.folder / name)
        assert bool(settings.speaker) == has_speaker
        return settings.beds[0].name

    assert init("a.toml", True) == init("a.toml", False) != init("b.toml", True)


@pytest.mark.parametrize(
    ("speaker", "target", "warning"),
    [
        (None, None, "an alarm would reach nobody"),
        (False, None, "an alarm would reach nobody"),
        (None, {"priority": "high"}, "a medium alarm, such as a lost sensor, would reach nobody"),
        (None, {"after_s": 60}, "a medium alarm would reach nobody for 60 s"),
        (None, {}, None),
        (True, None, None),
    ],
)
def test_doctor_warns_when_an_alarm_would_reach_nobody(
    rig, eupnea, monkeypatch, speaker, target, warning
):
    plug_speaker(monkeypatch, speaker)
    service = rig.keep(Service())
    more = "" if speaker is None else "[speaker]\n"
    more += "" if target is None else table(service.ntfy, **target)
    done = eupnea("doctor", "-c", rig.settings(simulator(), more=more), "--json", "--seconds", 1)
    found = [f for f in json.loads(done.stdout)["findings"] if f["check"] == "reach"]
    said = [(f["level"], f["message"].partition(", unless")[0]) for f in found]
    assert said == ([("warning", warning)] if warning else [])
    assert SECRET not in done.stdout + done.stderr
    assert service.requests == []
