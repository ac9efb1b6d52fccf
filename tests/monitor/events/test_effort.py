"""An apnea has a type only where effort is plainly there or plainly absent."""

import pytest

from tests.monitor.events.test_scoring import flow, types


@pytest.mark.parametrize(
    ("belts", "duration_s", "effort", "expected"),
    [
        (("thorax", "abdomen"), 25, 0.6, "obstructive_apnea"),
        (("thorax", "abdomen"), 25, 0.2, "apnea"),
        (("thorax", "abdomen"), 25, 0.03, "central_apnea"),
        (("thorax", "abdomen"), 11, 0.03, "central_apnea"),
        (("thorax",), 25, 0.03, "central_apnea"),
        (("thorax",), 11, 0.03, "apnea"),
        (("thorax",), 11, 0.6, "obstructive_apnea"),
    ],
)
def test_the_type_needs_clear_evidence(belts, duration_s, effort, expected):
    signals = {belt: flow((100, duration_s, effort)) for belt in belts}
    assert types({"flow": flow((100, duration_s, 0)), **signals}) == [expected]
