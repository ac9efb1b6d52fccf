"""What must not change a monitor's alerts and events."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eupnea.devices.simulator import Episode, SimulatedPatient
from eupnea.monitor import Monitor, Update
from eupnea.recordings import choose_channels, open_recording
from eupnea.signals import Block
from tests.breathing import breathing, raised, watch
from tests.support import data_path

DURATION_S = 240
gains = st.builds(lambda power, sign: sign * 10**power, st.floats(-6, 6), st.sampled_from([-1, 1]))
offsets = st.floats(-1000, 1000)


@st.composite
def stories(draw):
    """Arguments of `breathing`: an apnea, then anything from a gap to shallow breaths."""
    left = draw(st.sampled_from([0, 0.1, 0.5, np.nan]))
    apnea = draw(st.floats(40, 60)), draw(st.floats(11, 40)), 0
    return {
        "duration_s": DURATION_S,
        "per_minute": draw(st.floats(9, 25)),
        "pauses": [apnea, (140, draw(st.sampled_from([1, 6, 13, 45])), left)],
        "noise": draw(st.sampled_from([0, 0.02])),
    }


def decisions(update):
    """Alerts and events, less the numbers that rounding may move."""
    return (
        [(a.elapsed_s, a.id, a.kind, a.state, a.priority, a.onset_s) for a in update.alerts],
        [(e.elapsed_s, e.type, e.onset_s, e.duration_s) for e in update.events],
    )


@given(stories(), st.sampled_from([12.8, 25, 250]), st.lists(st.floats(0, 1), max_size=40))
def test_any_split_into_blocks_gives_the_same(story, rate_hz, shares):
    flow = breathing(rate_hz=rate_hz, **story)
    whole = watch(flow, rate_hz)
    split = watch(flow, rate_hz, cuts=[int(share * len(flow)) for share in shares])
    assert whole.events
    assert (split.alerts, split.events) == (whole.alerts, whole.events)
    np.testing.assert_array_equal(split.frames.view(float), whole.frames.view(float))


@given(stories(), st.sampled_from(["flow", "cannula"]), gains, offsets)
def test_gain_offset_and_polarity_change_nothing(story, kind, gain, offset):
    flow = breathing(**story)
    plain = watch(flow, kind=kind)
    assert plain.events
    assert decisions(watch(gain * (flow + offset), kind=kind)) == decisions(plain)


@given(stories(), st.sampled_from([10, 12.8, 32, 100, 250, 1000]))
def test_the_sample_rate_moves_nothing_by_more_than_a_frame(story, rate_hz):
    usual, other = (watch(breathing(rate_hz=rate, **story), rate) for rate in (25, rate_hz))
    assert usual.events
    for first, second in zip(raised(usual), raised(other), strict=True):
        assert second.elapsed_s == pytest.approx(first.elapsed_s, abs=1)
    for first, second in zip(usual.events, other.events, strict=True):
        assert second.onset_s == pytest.approx(first.onset_s, abs=1)
        assert second.duration_s == pytest.approx(first.duration_s, abs=2)


@given(stories(), st.integers(1, DURATION_S * 25))
def test_cutting_a_recording_short_changes_nothing_earlier(story, count):
    flow = breathing(**story)
    whole, short, end_s = watch(flow), watch(flow[:count]), count // 25
    assert short.alerts == [alert for alert in whole.alerts if alert.elapsed_s <= end_s]
    final = [event for event in whole.events if event.elapsed_s <= end_s]
    assert short.events[: len(final)] == final
    assert len(short.events) <= len(final) + 1  # the one that the cut has ended


@pytest.fixture(scope="module")
def bed():
    script = [Episode(60, 22, "obstructive_apnea"), Episode(130, 14, "central_apnea")]
    patient = SimulatedPatient(seed=1, script=script)
    channels, blocks = patient.channels, patient.advance(DURATION_S)
    whole = run(channels, blocks)
    assert len(raised(whole)) == 2
    return channels, blocks, whole


def run(channels, *pushes):
    monitor = Monitor(channels)
    return Update.joined([*map(monitor.push, pushes), monitor.finish()])


@given(seed=st.integers(0, 1000))
def test_channels_may_arrive_in_any_pieces_and_order(bed, seed):
    channels, blocks, whole = bed
    rng = np.random.default_rng(seed)
    queues = {
        b.channel: iter(np.split(b.samples, np.sort(rng.integers(0, len(b.samples), 9))))
        for b in blocks
    }
    order = map(str, rng.permutation(list(queues) * 10))
    split = run(channels, *([Block(name, next(queues[name]))] for name in order))
    assert (split.alerts, split.events) == (whole.alerts, whole.events)


@given(gain=gains, offset=offsets)
def test_units_of_flow_and_ecg_change_nothing_on_a_full_bed(bed, gain, offset):
    channels, blocks, whole = bed
    changed = [
        Block(b.channel, gain * (b.samples + offset)) if b.channel in ("flow", "ecg") else b
        for b in blocks
    ]
    assert decisions(run(channels, changed)) == decisions(whole)


@pytest.mark.parametrize("name", ["cpap-flow/apneascore_02", "breath-holds/s01_4cm_hold20"])
def test_real_flow_is_scored_alike_in_other_units_and_blocks(name):
    tracks = choose_channels(open_recording(data_path(f"{name}.edf")), None)
    (track,) = (track for channel, track in tracks.items() if channel.kind == "flow")
    flow, rate_hz = track.read(), track.rate_hz
    plain = watch(flow, rate_hz)
    other = watch(512 - 60 * flow, rate_hz, cuts=range(0, len(flow), 4099))
    assert plain.events
    assert decisions(other) == decisions(plain)
