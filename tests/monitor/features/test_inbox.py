from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eupnea.errors import SignalError
from eupnea.monitor.features.inbox import Inbox
from eupnea.signals import Block, Channel, Gap

CUTS = st.lists(st.floats(0, 1), min_size=6, max_size=6)


def new_inbox(flow_hz=10, spo2_hz=1):
    return Inbox([Channel("flow", flow_hz), Channel("spo2", spo2_hz)])


def test_time_waits_for_the_slowest_channel():
    inbox = new_inbox()
    inbox.put([Block("flow", np.arange(35.0))])
    assert inbox.ready_s == 0
    inbox.put([Block("spo2", [97]), Gap("spo2", 1)])
    assert inbox.ready_s == 2
    taken = inbox.take(2)
    np.testing.assert_array_equal(taken["flow"], np.arange(20))
    np.testing.assert_array_equal(taken["spo2"], [97, np.nan])
    assert inbox.shortfalls() == [Gap("flow", 0), Gap("spo2", 1)]


@given(st.sampled_from([12.8, 25, 487.5, 100 / 3]), st.sampled_from([0.25, 1, 1 / 3]), CUTS, CUTS)
def test_any_split_at_any_rates_loses_nothing(flow_hz, spo2_hz, flow_cuts, spo2_cuts):
    inbox = new_inbox(flow_hz, spo2_hz)
    whole = {"flow": np.arange(round(60 * flow_hz)), "spo2": np.arange(round(60 * spo2_hz))}
    pieces = [
        [Block(name, x[round(a * len(x)) : round(b * len(x))]) for a, b in pairwise(edges)]
        for (name, x), cuts in zip(whole.items(), (flow_cuts, spo2_cuts), strict=True)
        for edges in [[0, *sorted(cuts), 1]]
    ]
    taken = []
    for blocks in zip(*pieces, strict=True):
        inbox.put(blocks)
        taken.append(inbox.take(inbox.ready_s))
    assert inbox.taken_s == 60
    for name, samples in whole.items():
        np.testing.assert_array_equal(np.concatenate([part[name] for part in taken]), samples)


def test_the_callers_array_is_never_shared():
    inbox, flow = new_inbox(), np.ones(10)
    inbox.put([Block("flow", flow), Gap("spo2", 1)])
    flow[:] = 0
    assert inbox.take(1)["flow"].all()


@pytest.mark.parametrize(
    ("piece", "cause"),
    [
        (Block("ecg", [1]), "no channel is named 'ecg': there are flow, spo2"),
        (Block("flow", ["high"]), "must be numbers"),
        (Block("flow", [[1, 2]]), "one row"),
        (Gap("flow", -1), "cannot be -1 samples"),
        (Gap("flow", 2.5), "cannot be 2.5 samples"),
    ],
)
def test_one_unfit_piece_refuses_the_whole_push(piece, cause):
    inbox = new_inbox()
    with pytest.raises(SignalError, match=cause):
        inbox.put([Gap("flow", 10), Gap("spo2", 1), piece])
    assert inbox.ready_s == 0
