import jsonschema
import numpy as np
import pytest

from eupnea import Block, Channel, Gap, Kind, Monitor
from eupnea.daemon.streams import LONGEST_S, BedStreams
from eupnea.daemon.web.traces import TraceBuffer
from eupnea.messages.envelope import MessageBuilder
from eupnea.messages.schemas import schemas
from tests.rig import breathing


class Source:
    def __init__(self):
        self.monitor = Monitor([Channel(name="flow", kind=Kind.FLOW, rate_hz=250)])
        self.traces = TraceBuffer(self.monitor.channels)
        self.streams = BedStreams(self.traces, MessageBuilder("bed-1", "r"))
        self.heard = []

    def feed(self, now_s, *pieces):
        frames = self.monitor.push(pieces).frames
        self.traces.push(pieces, frames)
        self.streams.push(frames)
        self.streams.send(now_s, self.monitor.elapsed_s)

    def bodies(self, kind):
        return [m.body for m in self.heard if m.topic == f"eupnea/bed-1/{kind}"]


@pytest.fixture
def source():
    return Source()


def test_the_streams_hold_every_sample_and_second_once_and_at_a_bounded_rate(source):
    flow = breathing(10)
    with source.streams.subscribed(source.heard.append):
        for index, block in enumerate(np.split(flow, 250)):
            source.feed((index + 1) / 25, Block("flow", block))
        source.feed(11)
    traces = [body["traces"][0] for body in source.bodies("waveforms")]
    assert 30 < len(traces) <= 51
    samples = [sample for trace in traces for sample in trace["samples"]]
    assert samples == pytest.approx(flow.reshape(-1, 10).mean(axis=1), abs=1e-6)
    assert [body["elapsed_s"] for body in source.bodies("features")] == list(range(1, 11))
    for message in source.heard:
        jsonschema.validate(message.body, schemas()[message.kind])
        message.to_json()


def test_a_burst_is_cut_to_its_newest_seconds_and_a_gap_is_null(source):
    with source.streams.subscribed(source.heard.append):
        source.feed(1, Block("flow", breathing(59)), Gap("flow", 250))
    ((trace,),) = (body["traces"] for body in source.bodies("waveforms"))
    assert trace["first"] / trace["rate_hz"] == 60 - LONGEST_S
    assert [sample is None for sample in trace["samples"]] == [False] * 75 + [True] * 25
    assert [body["elapsed_s"] for body in source.bodies("features")] == [57, 58, 59, 60]


def test_nothing_is_made_while_nobody_asks(source):
    source.feed(1, Block("flow", breathing(2)))
    with source.streams.subscribed(source.heard.append, ["features"]):
        source.feed(2, Block("flow", breathing(1)))
    source.feed(3, Block("flow", breathing(2)))
    with source.streams.subscribed(source.heard.append, ["waveforms"]):
        source.feed(4, Block("flow", breathing(1)))
    assert [(m.kind, m.body["seq"]) for m in source.heard] == [("features", 1), ("waveforms", 1)]


def test_a_receiver_that_fails_stops_nothing(source):
    subscribed = source.streams.subscribed
    with subscribed(lambda _: 1 / 0), subscribed(source.heard.append):
        source.feed(1, Block("flow", breathing(1)))
    assert len(source.heard) == 2
