"""Each Bluetooth decoder's samples, through a bed's time line and into its monitor."""

from itertools import islice

import numpy as np
import pytest

from eupnea import Monitor
from eupnea.daemon.acquisition.delays import delay_channels
from eupnea.daemon.acquisition.timeline import Timeline
from tests.devices.contract import joined, patient_for
from tests.devices.wireless import PROTOCOLS, exchanges, parts_of

DURATION_S = 300


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_quiet_patient_on_a_jittery_link_has_no_gap_and_no_alarm(protocol):
    device, decoder, emulator = parts_of(protocol)
    (named,) = delay_channels([{c.name: c for c in device.channels}], [device.latency_s])
    channels, rng = list(named.values()), np.random.default_rng(0)
    timeline, pieces, now_s = Timeline([(channels, None)], [device.latency_s]), [], 0.0
    seconds = islice(patient_for(emulator), DURATION_S)
    for sent_s, uuid, data in exchanges(decoder, emulator, seconds):
        now_s = max(now_s, sent_s + rng.uniform(0, 0.3))
        pieces += timeline.tick(now_s)
        if delivery := decoder.notified(uuid, data, now_s):
            pieces += timeline.receive(0, delivery, now_s)
    got = joined(pieces)
    for channel in channels:
        samples = got[channel.name]
        assert len(samples) / channel.rate_hz > DURATION_S - 5
        assert not np.isnan(samples[round(10 * channel.rate_hz) :]).any(), channel.name
    assert Monitor(channels).push(pieces).alerts == []
