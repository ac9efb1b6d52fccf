"""A row in the table of kinds, and its spellings, are all that a kind of channel needs here."""

from datetime import datetime

import numpy as np
import pytest

from eupnea.recordings import Track, choose_channels, open_recording
from eupnea.recordings.bedside.writer import BedsideWriter
from eupnea.recordings.labels import recognise
from eupnea.recordings.recording import Origin
from eupnea.screening import score
from eupnea.screening.report import render_report
from eupnea.screening.report.labels import channel_name
from eupnea.signals import KINDS, Channel, Kind

SECONDS = 20


def channel_of(kind):
    info = KINDS[kind]
    return Channel(kind, 1 if info.is_reading else 2000, unit=info.unit)


def record(path, kinds):
    channels, samples = [channel_of(kind) for kind in kinds], {}
    for channel in channels:
        wave = np.sin(np.arange(SECONDS * channel.rate_hz) / channel.rate_hz).round(3)
        low, high = KINDS[channel.kind].valid_range or (-2, 2)
        samples[channel.name] = (low + high) / 2 + wave
        if channel.kind is Kind.POSITION:
            samples[channel.name] = samples[channel.name].round()
    writer = BedsideWriter(path, channels, Origin("0123456789ab", "adult", 0), datetime(2026, 3, 1))
    writer.append(SECONDS, samples)
    writer.close()
    return samples


@pytest.mark.parametrize("kind", [kind for kind in Kind if kind is not Kind.POSITION])
def test_every_kind_that_a_label_can_tell_has_spellings(kind):
    channel = channel_of(kind)
    track = Track(kind.value, channel.unit, channel.rate_hz, 0, lambda *_: np.empty(0))
    assert (recognise(track) or [None])[0] is kind


@pytest.mark.parametrize("kind", Kind)
def test_every_kind_comes_back_from_a_bedside_recording(kind, tmp_path):
    samples = record(tmp_path / "a.edf", [kind])
    ((channel, track),) = choose_channels(open_recording(tmp_path / "a.edf")).items()
    assert channel == channel_of(kind)
    np.testing.assert_allclose(track.read(), samples[kind], rtol=0, atol=1e-6)


def test_every_kind_is_scored_and_reported(tmp_path):
    record(tmp_path / "a.edf", Kind)
    night = score(tmp_path / "a.edf")
    assert set(night.summary["signals"]) == set(Kind)
    page = render_report(night)
    assert [kind for kind in Kind if f">{channel_name(kind)}<" not in page] == []
